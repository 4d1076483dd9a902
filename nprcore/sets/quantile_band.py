"""Limits on the quantiles of a random variable: a p-box, to which an updated set confines the variable's parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nprcore.arrays import Array


@dataclass(frozen=True, eq=False)
class QuantileBand:
    variable: str
    scores: Array  # (k,), the standard normal scores of the quantiles
    lower: Array  # (k,)
    upper: Array  # (k,)

    def holds(self, quantiles: Array) -> Array:
        """For each row of `(n, k)`. A distribution that does not exist has NaN for quantiles, and is outside."""
        return np.all((self.lower <= quantiles) & (quantiles <= self.upper), axis=1)

    def to_record(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "QuantileBand":
        return cls(record["variable"], *(np.array(record[name], float) for name in ("scores", "lower", "upper")))
