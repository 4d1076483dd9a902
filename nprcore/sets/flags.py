"""What a fit can find wrong with a set, short of refusing it. Each flag carries the facts that explain it."""

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Flag:
    code: ClassVar[str]  # its name in `FittedSet.flags`, which is public


@dataclass(frozen=True)
class SamplesOutside(Flag):
    """The set leaves out some of the samples."""

    code = "samples-outside"
    farthest: float  # the greatest gauge
    fitted: bool  # otherwise the set was given
    intervals_stated: bool  # all of them


@dataclass(frozen=True)
class FewSamples(Flag):
    """The samples cannot rule out a large chance that the next specimen falls outside."""

    code = "few-samples"
    chance: float  # its upper limit


@dataclass(frozen=True)
class BeyondIntervals(Flag):
    """The set reaches beyond the stated intervals of these variables."""

    code = "beyond-intervals"
    names: tuple[str, ...]


@dataclass(frozen=True)
class BeyondZero(Flag):
    """The set gives a variable the sign that none of its samples has."""

    code = "beyond-zero"
    name: str
    reach: float  # the set's end
    nearest: float  # the sample nearest to zero


@dataclass(frozen=True)
class Outlier(Flag):
    """One sample lies far from all the others."""

    code = "outlier"
    row: int  # counted from 0
    names: tuple[str, ...]  # the variables in which it stands out; none if only their combination does


@dataclass(frozen=True)
class Collinear(Flag):
    """The samples of these variables obey a linear relation that the shape ignores."""

    code = "collinear"
    names: tuple[str, ...]


@dataclass(frozen=True)
class NoConvexCorrelation(Flag):
    """No two-dimensional shape within the intervals encloses the samples of these pairs."""

    code = "no-convex-correlation"
    pairs: tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class CorrelationRepaired(Flag):
    """The convex correlation coefficients did not form a positive definite matrix."""

    code = "correlation-repaired"
    least_eigenvalue: float
    largest_change: float


@dataclass(frozen=True)
class CorrelationUnused(Flag):
    """A matrix was given for a shape that takes none."""

    code = "correlation-unused"


@dataclass(frozen=True)
class CorrelationWithoutSamples(Flag):
    """A correlation was to be estimated, and with no samples the identity took its place."""

    code = "correlation-unused"
    estimator: str


@dataclass(frozen=True)
class ArbitraryAxes(Flag):
    """The correlation matrix has a repeated eigenvalue, so its principal axes are not unique."""

    code = "arbitrary-axes"


@dataclass(frozen=True)
class MixtureNotConverged(Flag):
    code = "not-converged"


@dataclass(frozen=True)
class EllipsoidNotConverged(Flag):
    code = "not-converged"
