"""What a measurement says beyond doubt. A noisy, censored or missing one stands for a range of values."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from nprcore.arrays import Array, Columns
from nprcore.features.dataset import Dataset

_NOISE_RISK = 0.005  # that noise carries any value of a series beyond the allowance made for it


def specimen_of(data: Dataset) -> Array:
    """For each row."""
    return np.arange(data.rows) if data.readings_of is None else data.readings_of


def first_rows(data: Dataset) -> Array:
    """Of each test condition."""
    return np.unique(data.groups[1], return_index=True)[1]


def resolution(values: Array) -> float:
    """The least gap between two different values, which is no less than the step to which they were rounded."""
    gaps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(gaps.min()) if gaps.size else 0.0


def noise_allowances(data: Dataset) -> dict[str, float]:
    count = sum(data.outputs[name].size for name in data.outputs if name in data.noise)
    return {name: -special.ndtri(_NOISE_RISK / count) * data.noise[name] for name in data.outputs if name in data.noise}


def nearest_to(typical: Columns, data: Dataset, allowances: Mapping[str, float]) -> dict[str, Array]:
    """Of the values that each measurement stands for, the nearest to a typical one. NaN where nothing was measured."""
    nearest = {}
    for name, values in data.outputs.items():
        sides, allowance = data.censoring.get(name, 0), allowances.get(name, 0.0)
        low, high = np.where(sides < 0, -np.inf, values - allowance), np.where(sides > 0, np.inf, values + allowance)
        nearest[name] = np.clip(typical[name], low, high)
    return nearest
