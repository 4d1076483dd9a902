"""A probability with its 95 % interval."""

import math
from dataclasses import dataclass

import scipy

from nprcore.numerics.statistics import clopper_pearson

TAIL = 0.025
"""The chance that the truth lies beyond one end of an interval."""

_NORMAL_WIDTH = 2 * 1.96  # of a 95 % interval, in standard errors
_GREATEST_EXPONENT = 50  # keeps the ends of a hopeless interval finite


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    seen: int  # the failures behind it

    @classmethod
    def of_share(cls, share: float, n: float, seen: int) -> "Estimate":
        """Clopper and Pearson's exact interval for a share of `n` independent points."""
        return cls(share, *clopper_pearson(share * n, n, TAIL), seen)

    @classmethod
    def of_mean(cls, mean: float, error: float, degrees_of_freedom: float, seen: int) -> "Estimate":
        """From a standard error. The interval is symmetric on the logarithmic scale, as such errors are skewed."""
        student = float(scipy.special.stdtrit(max(degrees_of_freedom, 1), 1 - TAIL))
        factor = math.exp(min(student * error / mean, _GREATEST_EXPONENT))
        return cls(min(mean, 1.0), min(mean / factor, 1.0), min(mean * factor, 1.0), seen)

    @classmethod
    def unseen(cls, limit: float) -> "Estimate":
        """No failure was seen, so there is only an upper limit."""
        return cls(0.0, 0.0, min(limit, 1.0), 0)

    @property
    def relative_error(self) -> float:
        """The relative standard error that the interval implies."""
        return (self.high - self.low) / (_NORMAL_WIDTH * self.value) if self.value else math.inf

    @property
    def interval(self) -> list[float]:
        return [self.low, self.high]

    @property
    def value_or_limit(self) -> float:
        """The value; or, where no failure was seen, the upper limit and never zero."""
        return self.value or self.high
