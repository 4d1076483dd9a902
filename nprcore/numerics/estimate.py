"""A probability with its 95 % interval."""

import math
from dataclasses import dataclass

from scipy.special import betaincinv, stdtrit


@dataclass(frozen=True)
class Estimate:
    value: float
    low: float
    high: float
    seen: int  # the failures behind it

    @classmethod
    def of_share(cls, share: float, n: float, seen: int) -> "Estimate":
        """Clopper and Pearson's exact interval for a share of `n` independent points."""
        k = share * n
        low = float(betaincinv(k, n - k + 1, 0.025)) if k > 0 else 0.0
        high = float(betaincinv(k + 1, n - k, 0.975)) if k < n else 1.0
        return cls(share, low, high, seen)

    @classmethod
    def of_mean(cls, mean: float, error: float, degrees_of_freedom: float, seen: int) -> "Estimate":
        """From a standard error. The interval is even on the logarithmic scale, as such errors are skewed."""
        factor = math.exp(min(float(stdtrit(max(degrees_of_freedom, 1), 0.975)) * error / mean, 50))
        return cls(min(mean, 1.0), min(mean / factor, 1.0), min(mean * factor, 1.0), seen)

    @classmethod
    def unseen(cls, limit: float) -> "Estimate":
        return cls(0.0, 0.0, min(limit, 1.0), 0)

    @property
    def relative_error(self) -> float:
        return (self.high - self.low) / (2 * 1.96 * self.value) if self.value else math.inf

    @property
    def interval(self) -> list[float]:
        return [self.low, self.high]

    @property
    def value_or_limit(self) -> float:
        """The value; or, where no failure was seen, the upper limit and never zero."""
        return self.value or self.high
