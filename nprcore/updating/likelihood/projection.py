"""Summary statistics: a few axes along which observed and simulated features are compared.

A model with r random inputs and e unknowns of its own can move its features in at most r + e directions. The rest
hold noise and model error, and comparing them would count the same information many times, or fit the error. The
projection keeps the best linear predictor of each input that the features determine, so its axes are close to the
inputs themselves. The predictors come from simulations near the data, so they are not selected by the data's own
chance scatter. The data only damp directions in which they scatter far more than the model can.

Positive, skewed features are compared by their logarithms. The thesis compares every feature, as it is.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset

# These numbers were chosen by trial.
MOST_AXES = 12
_SKEWED_SCALAR, _SKEWED_HISTORY = 0.12, 0.4  # from which logarithms are tried; a history's cost much more
_DISTINCT = 5e-3  # the angle below which two inputs have the same effect
_FLOOR = 1e-6  # of a standardised feature's variance
_SKEW_LEFT = 0.6  # logarithms are used if they leave less than this share of the skewness
_POSITIVE_SHARE = 0.999  # of the simulated values, for logarithms to be tried
_LOG_FLOOR_RATIO = 100  # the least observed value, over the value below which a logarithm is cut off
_EXCESS_VARIANCE = 2  # the data's variance over the model's, beyond which a direction is damped
_KNOWN_INPUT_WEIGHT = 0.5  # of the predictor of an input whose distribution has no unknown
_SPARE_WEIGHT = 1e-3  # of the principal directions, which are picked only when the predictors run out
_TRUST_MARGIN, _TRUST_FACTOR = 1, 1.5  # the trust radius, from the farthest pilot case that is near the data
_LEAST_SPREAD = 1e-2  # of a typical squared residual, when pilot cases are ranked


@dataclass(frozen=True, eq=False)
class Pilot:
    """Simulations at cases that roughly fit the data."""

    features: Array  # (features, cases, groups, runs)
    inputs: Array  # (random inputs, cases, groups, runs)
    wanted: Array  # (random inputs,), whether the input's distribution has unknowns
    stencil: Array  # (2, features, places, random inputs + direct unknowns), a small step each way in each


@dataclass(frozen=True, eq=False)
class Projection:
    floors: Array  # (features,); where not zero, the feature is taken as log(max(feature / floor, 1))
    matrix: Array  # (axes, features), or (features,) for a diagonal one
    scattered: int  # the leading axes, along which the model's random inputs give scatter
    centres: Array  # (features, groups), the data's means
    scales: Array  # (features,)
    trust_radius: float  # the standardised distance from `centres` within which the axes are to be trusted

    @classmethod
    def whole(cls, data: Dataset, *, scattered: bool) -> "Projection":
        """Every feature, in units of its observed standard deviation."""
        count, centres = len(data.scales), group_means(data.features, data)
        return cls(np.zeros(count), 1 / data.scales, count if scattered else 0, centres, data.scales, 0.0)

    def __call__(self, features: Array) -> Array:
        """`(features, ...)` to `(axes, ...)`."""
        return self._project(_log_transformed(features, self.floors))

    def compare(self, features: Array) -> tuple[Array, Array]:
        """Simulated features on the axes, and the square of how far each case's means lie beyond `trust_radius`.

        The second rules out distant cases that agree with the data along the axes alone.
        """
        features = _log_transformed(features, self.floors)
        if len(self.matrix) == len(features):
            return self._project(features), np.zeros(features.shape[1])
        means = features @ np.full(features.shape[3], 1 / features.shape[3])
        return self._project(features), np.maximum(
            _offsets(means, self.centres, self.scales) - self.trust_radius, 0
        ) ** 2

    def _project(self, features: Array) -> Array:
        if self.matrix.ndim == 1:
            return (features.T * self.matrix).T
        return (self.matrix @ features.reshape(len(features), -1)).reshape(-1, *features.shape[1:])

    def to_record(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Projection":
        fields: dict[str, Any] = {k: np.array(v, float) if isinstance(v, list) else v for k, v in record.items()}
        return cls(**fields)


def group_means(features: Array, data: Dataset) -> Array:
    """`(..., specimens)` to `(..., groups)`."""
    members = data.groups[1]
    order, counts = np.argsort(members, kind="stable"), np.bincount(members)
    return np.add.reduceat(features[..., order], np.cumsum(counts) - counts, axis=-1) / counts


def fit_projection(pilot: Pilot, data: Dataset, *, most_axes: int, most_unscattered: int) -> Projection:
    floors = _floors(pilot.features[:, _nearest(pilot.features, data.features, data)], data)
    observed, features = _log_transformed(data.features, floors), _log_transformed(pilot.features, floors)
    near = _nearest(features, observed, data)
    means = features[:, near].mean(axis=3)
    deviations = _deviations(features[:, near])
    residuals = observed - np.median(means, axis=1)[:, data.groups[1]]
    scales = _block_scales(np.mean(deviations**2, axis=1) + np.mean(residuals**2, axis=1), observed, data)
    deviations, residuals = deviations / scales[:, None], residuals / scales[:, None]

    slopes = (_log_transformed(pilot.stencil[1], floors) - _log_transformed(pilot.stencil[0], floors)) / scales[
        :, None, None
    ]
    random, most_axes = len(pilot.inputs), min(most_axes, MOST_AXES)
    scattered = min(_rank(slopes[:, :, :random]), most_axes)
    unscattered = min(_rank(slopes) - _rank(slopes[:, :, :random]), most_axes - scattered, most_unscattered)

    variances, directions = np.linalg.eigh(deviations @ deviations.T / deviations.shape[1])
    excess = np.maximum(np.mean((directions.T @ residuals) ** 2, axis=1) - _EXCESS_VARIANCE * variances, 0)
    minor = excess[: len(excess) - scattered]
    whitening = (
        directions.T / np.sqrt(variances + np.maximum(excess, minor.mean() if minor.size else 0) + _FLOOR)[:, None]
    )
    predictors = whitening @ deviations @ _unit(_deviations(pilot.inputs[:, near]).T) / np.sqrt(deviations.shape[1])
    predictors *= np.where(pilot.wanted, 1.0, _KNOWN_INPUT_WEIGHT) * slopes[:, :, :random].any(axis=(0, 1))
    spares = np.diag(_SPARE_WEIGHT * np.sqrt(np.maximum(variances, _FLOOR) / max(variances[-1], _FLOOR)))
    chosen = _pick(np.hstack([predictors, spares]), scattered, [])
    effects = _unit(whitening @ slopes[:, :, random:].reshape(len(slopes), -1))
    chosen = _pick(np.hstack([effects, spares]), max(unscattered, 1 - scattered), chosen)

    matrix = _unit(np.array(chosen).T).T @ whitening / scales
    centres = group_means(observed, data)
    trust_radius = _TRUST_MARGIN + _TRUST_FACTOR * float(_offsets(means, centres, scales).max())
    return Projection(floors, matrix, scattered, centres, scales, trust_radius)


def _log_transformed(features: Array, floors: Array) -> Array:
    if not floors.any():
        return features
    rows, features = np.flatnonzero(floors), features.copy()
    features[rows] = np.log(np.maximum(features[rows] / floors[rows].reshape(-1, *[1] * (features.ndim - 1)), 1))
    return features


def _deviations(values: Array) -> Array:
    """From each series' own mean, `(rows, cases * groups * runs)`."""
    return (values - values.mean(axis=3, keepdims=True)).reshape(len(values), math.prod(values.shape[1:]))


def _offsets(means: Array, centres: Array, scales: Array) -> Array:
    return np.sqrt(np.mean(((means - centres[:, None]) / scales[:, None, None]) ** 2, axis=(0, 2)))


def _block_scales(variances: Array, observed: Array, data: Dataset) -> Array:
    """One for each run of features that share a unit, so that a quiet window is not magnified."""
    scales = np.empty(len(variances))
    for rows in data.reducer.blocks:
        scales[rows] = max(np.sqrt(variances[rows].mean()), 1e-9 * np.abs(observed[rows]).max()) or 1.0
    return scales


def _nearest(features: Array, observed: Array, data: Dataset) -> Array:
    """The third of the cases whose mean and spread are most like the data's."""
    squares = np.mean((observed[:, None] - features.mean(axis=3)[:, :, data.groups[1]]) ** 2, axis=2)
    typical = _block_scales(np.median(squares, axis=1), observed, data)[:, None] ** 2
    spreads = features.var(axis=3).mean(axis=2) + _LEAST_SPREAD * typical
    misfit = np.mean(np.log(spreads) + squares / spreads, axis=0)
    return np.argsort(misfit, kind="stable")[: max(len(misfit) // 3, 1)]


def _floors(features: Array, data: Dataset) -> Array:
    def skewness(values: Array) -> float:
        centred = values - values.mean(axis=3, keepdims=True)
        standard = centred / np.maximum(centred.std(axis=3, keepdims=True), 1e-300)
        return float(np.mean(standard * standard * standard))

    floors = np.zeros(len(features))
    for rows in data.reducer.blocks:
        observed, sign = data.features[rows], np.sign(data.features[rows][0, 0])
        if (sign * observed > 0).all() and np.mean(sign * features[rows] > 0) > _POSITIVE_SHARE:
            candidate = sign * np.abs(observed).min(axis=1) / _LOG_FLOOR_RATIO
            raw, least = skewness(sign * features[rows]), _SKEWED_HISTORY if len(observed) > 1 else _SKEWED_SCALAR
            if raw > least and abs(skewness(_log_transformed(features[rows], candidate))) < _SKEW_LEFT * raw:
                floors[rows] = candidate
    return floors


def _unit(columns: Array) -> Array:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)


def _rank(slopes: Array) -> int:
    """The most directions in which the inputs move the features at any one place."""
    if not slopes.size:
        return 0
    slopes = np.where(np.linalg.norm(slopes, axis=0) > 1e-9, slopes, 0)
    return int((np.linalg.svd(_unit(slopes).transpose(1, 0, 2), compute_uv=False) > _DISTINCT).sum(axis=1).max())


def _pick(candidates: Array, count: int, chosen: list[Array]) -> list[Array]:
    """Add, one at a time, the column that has most left once the chosen ones are taken out."""
    chosen = list(chosen)
    for _ in range(count):
        basis = np.linalg.qr(np.array(chosen).T)[0] if chosen else np.zeros((len(candidates), 0))
        chosen.append(candidates[:, np.linalg.norm(candidates - basis @ (basis.T @ candidates), axis=0).argmax()])
    return chosen
