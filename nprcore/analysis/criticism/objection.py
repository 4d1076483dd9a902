"""What a check is given, and what it answers."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from nprcore.analysis.updating.rivals import RivalModel
from nprcore.analysis.verdict import Doubt
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.features.dataset import Dataset
from nprcore.sets.product import UncertaintySet

_MOST_NAMED = 3


@dataclass(frozen=True)
class Evidence:
    """What the updating started from and found."""

    datasets: Sequence[Dataset]
    as_tested: Mapping[str, float]  # the constants and design variables, before any design was sought
    prior: UncertaintySet
    at_edge: Collection[str]  # unknowns, as the summary flags them
    rivals: Sequence[RivalModel] = ()
    samples: Sequence[Dataset] = ()  # with no updating, those of each set that leaves some out


@dataclass(frozen=True)
class Claims:
    """What verification says of the requirements that pass, or that have no target to meet."""

    request: VerificationRequest
    probabilities: Mapping[str, float]  # the most that each is said to fail with; 0 where the whole set is safe

    @property
    def target(self) -> float | None:
        """The failure probability that each may have."""
        return self.request.target.failure_probability if self.request.target else None

    def among(self, flags: Collection[bool]) -> list[str]:
        """Those that are flagged, given a flag for every requirement of the study."""
        pairs = zip(self.request.problem.requirements, flags, strict=True)
        return [name for name, flagged in pairs if flagged and name in self.probabilities]


@dataclass(frozen=True)
class Objection:
    warning: str  # the evidence and the remedy
    doubts: Sequence[Doubt] = ()  # one for each requirement whose pass it withholds


def listed(names: Sequence[object]) -> str:
    *first, last = map(
        str, names if len(names) <= _MOST_NAMED + 1 else [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    )
    return f"{', '.join(first)} and {last}" if first else last


def chance(p_value: float) -> str:
    return "below 1e-9" if p_value < 1e-9 else f"{p_value:.0e}".replace("e-0", "e-")
