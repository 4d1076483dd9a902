"""What verification saw at points spread over the set. Pinching and the report's p-boxes reuse it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array, Columns

SYSTEM = "system"
"""The name of all requirements at once."""

_SLICES = 6  # of a history, as in the thesis's section 4.3.1
_MOST_OUTPUTS = 24


@dataclass(frozen=True)
class Survey:
    points: dict[str, Array]  # each unknown, (M,)
    scores: dict[str, Array]  # by requirement, (M,): normal indices with random variables, else margins
    quantiles: dict[str, Array]  # "margin:NAME" and "output:NAME", (M, levels); one level with no random variables
    governing: str  # the entry of `scores` that decides the verdict; empty with no requirements
    random: bool = True  # whether the study has random variables

    def to_tables(self) -> dict[str, dict[str, Array]]:
        about = {"governing": np.array([self.governing], object), "random": np.array([self.random])}
        tables = {"points": self.points, "scores": self.scores, "quantiles": self.quantiles, "about": about}
        return {f"survey-{name}": table for name, table in tables.items() if table}

    @classmethod
    def from_tables(cls, tables: Mapping[str, dict[str, Array]]) -> "Survey":
        points, scores, quantiles = (tables.get(f"survey-{name}", {}) for name in ("points", "scores", "quantiles"))
        about = tables["survey-about"]
        return cls(points, scores, quantiles, str(about["governing"][0]), bool(about["random"][0]))


def summarised_outputs(table: Columns, names: Sequence[str]) -> dict[str, Array]:
    """Scalar outputs as they are, and a few evenly spaced steps of each history."""
    columns = {name: table[name] for name in names if table[name].ndim == 1}
    for name in names:
        if name not in columns:
            steps = np.unique(np.linspace(0, table[name].shape[1] - 1, _SLICES + 1).round().astype(int)[1:])
            columns |= {f"{name}[{step}]": table[name][:, step] for step in steps}
    return dict(list(columns.items())[:_MOST_OUTPUTS])
