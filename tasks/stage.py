"""A stage declares what it reads, once. Its place in the graph and its cache key both follow from that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.study.study import Study
from nprpipe.tasks.artifact import Artifact


@dataclass(frozen=True)
class Context:
    """What a stage gets when it has to compute."""

    study: Study
    upstream: Mapping[str, Artifact]
    runner: Callable[[Problem], Runner]  # every runner of one stage writes to the same ledger

    @property
    def seed(self) -> Seed:
        return Seed(self.study.spec.seed)

    @property
    def space(self) -> UncertaintySet:
        """The latest set upstream, wherever it came from."""
        records = [artifact.record["space"] for artifact in self.upstream.values() if "space" in artifact.record]
        return UncertaintySet.from_record(records[-1]) if records else UncertaintySet(())


@dataclass(frozen=True)
class Stage:
    name: str
    title: str
    compute: Callable[[Context], Artifact]
    reads: Mapping[str, Any]  # parts of the study, and hashes of files
    after: tuple[str, ...] = ()  # the stages whose artifacts it reads, earliest first
    calls: int = 0  # a guess, for `npr check` and progress bars


def sections(study: Study, *names: str) -> dict[str, Any]:
    return study.spec.model_dump(include=set(names), warnings=False)


def simulation(study: Study) -> dict[str, Any]:
    """What every stage that runs the model reads. Units are labels, so they change no number.

    The cap on calls is the session's business, since what it leaves depends on the stages before.
    """
    variables = {name: v.model_dump(exclude={"unit"}, warnings=False) for name, v in study.spec.variables.items()}
    return {
        "variables": variables,
        "model": study.problem.model.fingerprint,
        "failed_share": study.spec.limits.failed_share,
        **sections(study, "correlations", "seed"),
    }
