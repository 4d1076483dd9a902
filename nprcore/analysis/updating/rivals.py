"""Rival families that the data prefer, as an entry of the summary and as what verification needs to try them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nprcore.sets.product import UncertaintySet

_GREATEST_LOG = 690.0  # whose exponential is still a number


@dataclass(frozen=True, eq=False)
class PreferredFamily:
    variable: str
    family: str
    log_ratio: float  # by which the data prefer it
    space: UncertaintySet  # the updated set, had it been declared

    @property
    def summary(self) -> dict[str, Any]:
        ratio = math.exp(min(self.log_ratio, _GREATEST_LOG))
        return {"variable": self.variable, "family": self.family, "ratio": ratio}

    @property
    def evidence(self) -> str:
        ratio = self.summary["ratio"]
        odds = f"{float(f'{ratio:.2g}'):,.0f}" if ratio < 1e6 else "over a million"
        return f"The data favour a {self.family} distribution for {self.variable} over the declared one, by {odds} to 1"

    def to_record(self) -> dict[str, Any]:
        return vars(self) | {"space": self.space.to_record()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "PreferredFamily":
        return cls(
            record["variable"], record["family"], record["log_ratio"], UncertaintySet.from_record(record["space"])
        )
