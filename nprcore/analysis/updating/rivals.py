"""Models that the data prefer to the declared one: their warnings, and what verification needs to try them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from nprcore.distributions.joint import Known
from nprcore.models.problem import Problem
from nprcore.sets.product import UncertaintySet
from nprcore.updating.families import with_family

_GREATEST_LOG = 690.0  # whose exponential is still a number


@dataclass(frozen=True, eq=False)
class PreferredFamily:
    variable: str
    family: str
    log_ratio: float  # by which the data prefer it
    space: UncertaintySet  # the updated set, had it been declared

    code = "rival-family"
    remedy = "Declare that family."

    @property
    def summary(self) -> dict[str, Any]:
        ratio = math.exp(min(self.log_ratio, _GREATEST_LOG))
        return {"variable": self.variable, "family": self.family, "ratio": ratio}

    @property
    def description(self) -> str:
        return f"a {self.family} distribution for {self.variable}"

    @property
    def warning(self) -> str:
        ratio = self.summary["ratio"]
        odds = f"{float(f'{ratio:.2g}'):,.0f}" if ratio < 1e6 else "over a million"
        return f"The data favour {self.description} over the declared one, by {odds} to 1. Consider declaring it."

    def bears_on(self, problem: Problem) -> bool:
        return self.variable in problem.reads

    def applied(self, problem: Problem) -> Problem:
        return with_family(problem, self.variable, self.family)


@dataclass(frozen=True, eq=False)
class PreferredCorrelations:
    pairs: Sequence[tuple[str, str, float]]  # variables that are declared independent, and their scores' correlation
    space: UncertaintySet

    code = "undeclared-correlation"

    @property
    def description(self) -> str:
        first, second, rho = max(self.pairs, key=lambda pair: abs(pair[2]))
        return f"a correlation of {rho:.2f} between {first} and {second}{', and others' * (len(self.pairs) > 1)}"

    @property
    def remedy(self) -> str:
        entries = ", ".join(f"{{between: [{first}, {second}], rho: [-1, 1]}}" for first, second, _ in self.pairs)
        return f"Add `correlations: [{entries}]`."

    def bears_on(self, problem: Problem) -> bool:
        return any({first, second} <= problem.reads for first, second, _ in self.pairs)

    def applied(self, problem: Problem) -> Problem:
        joint = problem.joint
        added = ((joint.names.index(first), joint.names.index(second), Known(rho)) for first, second, rho in self.pairs)
        return replace(problem, joint=replace(joint, correlations=(*joint.correlations, *added)))


RivalModel = PreferredFamily | PreferredCorrelations


def rival_record(rival: RivalModel) -> dict[str, Any]:
    return vars(rival) | {"space": rival.space.to_record()}


def rival_of(record: Mapping[str, Any]) -> RivalModel:
    fields: dict[str, Any] = {**record, "space": UncertaintySet.from_record(record["space"])}
    return PreferredCorrelations(**fields) if "pairs" in fields else PreferredFamily(**fields)
