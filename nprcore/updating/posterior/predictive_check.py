"""Whether the updated model can reproduce the data at all: a posterior predictive test on every feature.

The directions tested are the features, their principal components under the model, and the length of all components
together. The minor components are what a `View` leaves out, and where a wrong law shows. Along each direction values
become normal scores by their rank among the replicas, so that no tail is assumed. The scores' mean, spread, shape and
trend with each test condition are set against those of the replicas, and the least p-value is multiplied by the number
of tests (Bonferroni).

Data and replicas are both blurred by the data's last digit or 2 % of the scatter, so that neither rounding nor a misfit
too small to matter raises the alarm. Where neither the model nor a given noise makes scatter, the residuals' mean and
trends get t-tests instead, at the particle that suits them best.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.updating.posterior.prediction import Prediction

ALARM = 1e-3
_BLUR = 0.02
_LEAST_SCATTER = 2e-3  # of a feature's scale
_BEYOND = 2.5  # the score added as a value's distance from the median grows by e, once past every replica
_FEWEST_FOR_SHAPE = 20


@dataclass(frozen=True)
class Fit:
    p_value: float
    worst: str  # what fits least, such as "the scatter of f1"

    @property
    def reproduces(self) -> bool:
        return self.p_value >= ALARM


def assess_fit(data: Dataset, prediction: Prediction, rng: np.random.Generator) -> Fit:
    observed, replicas = data.features[:, prediction.specimens], prediction.replicas
    outputs = np.array(data.reducer.outputs)
    scattered = np.isin(outputs, outputs[np.ptp(replicas, axis=1).any(axis=(0, 2))])
    trends = dict(_trends(data, prediction.specimens))
    tests: list[tuple[float, str]] = []
    if scattered.any():
        blur = _blur(data, replicas)[scattered, None]
        own, simulated = (
            x + blur * rng.standard_normal(x.shape) for x in (observed[scattered], replicas[:, :, scattered])
        )
        tests += _against_replicas(own, simulated, outputs[scattered].tolist(), trends, data)
    if not scattered.all() and observed.shape[1] > 1:
        residuals = (observed - replicas[:, 0])[:, ~scattered] / data.scales[~scattered, None]
        tests += _of_residuals(residuals, outputs[~scattered].tolist(), trends)
    least, worst = min(tests, default=(1.0, ""))
    return Fit(min(least * max(len(tests), 1), 1.0), worst)


def _trends(data: Dataset, specimens: Array) -> Iterator[tuple[str, Array]]:
    """For each condition, orthonormal linear and quadratic contrasts of its ranks, `(specimens, 1 or 2)`."""
    for name, values in data.conditions.items():
        distinct, ranks = np.unique(values[specimens], return_inverse=True)
        if len(distinct) > 1:
            yield name, np.linalg.qr(np.vander(ranks / len(distinct), min(len(distinct), 3), increasing=True))[0][:, 1:]


def _blur(data: Dataset, replicas: Array) -> Array:
    spreads = np.median(replicas.std(axis=1).mean(axis=2), axis=0)
    for rows in data.reducer.blocks:
        spreads[rows] = max(np.sqrt(np.mean(spreads[rows] ** 2)), 1e-9 * data.scales[rows].max())
    digits = {name: _last_digit(values) for name, values in data.outputs.items()}
    return np.maximum(_BLUR * spreads, np.minimum([digits[name] for name in data.reducer.outputs], spreads / 2))


def _last_digit(values: Array) -> float:
    """The greatest power of ten of which the larger values are all multiples, or zero."""
    sizes = np.abs(values.ravel()[:100_000])
    if not sizes.any():
        return 0.0
    sizes = sizes[sizes >= np.quantile(sizes, 0.75)]
    for unit in 10.0 ** (np.floor(np.log10(sizes.max())) - np.arange(7)):
        if np.allclose(sizes / unit, np.round(sizes / unit), rtol=0, atol=1e-6):
            return float(unit)
    return 0.0


def _against_replicas(
    observed: Array, replicas: Array, outputs: list[str], trends: dict[str, Array], data: Dataset
) -> Iterator[tuple[float, str]]:
    """A quarter of the cases settle the directions, and the others stand beside the data."""
    cases, count, features, n = replicas.shape
    series = np.concatenate([observed[None], replicas.reshape(-1, features, n)])
    axes = (0,) if data.group_count > 1 else (0, 2)
    series = (series - series[1:].mean(axis=axes, keepdims=True)) / series[1:].std(axis=axes, keepdims=True)
    kept = 1 + (cases - cases // 4) * count
    settling, series = np.hstack(series[kept:]), series[:kept].transpose(1, 0, 2)
    directions = list(zip(series, (f"of {output}" for output in outputs), strict=True))
    if features > 1:
        variances, vectors = np.linalg.eigh(settling @ settling.T / settling.shape[1])
        components = np.tensordot((vectors / np.sqrt(np.maximum(variances, 1e-8))).T, series, axes=1)
        names = list(dict.fromkeys(outputs))
        joint = f"in the course of {names[0]}" if len(names) == 1 else f"in how {', '.join(names[:6])} go together"
        directions += [(values, joint) for values in (*components, np.linalg.norm(components, axis=0))]
    for values, place in directions:
        for what, statistic in _statistics(_scores(values), trends):
            excess = (statistic[0] - statistic[1:].mean()) / max(statistic[1:].std(), 1e-12)
            excess = max(excess, 0) if what == "the scatter" and data.noise else abs(excess)  # noise may be overstated
            yield float(2 * special.stdtr(cases - cases // 4 - 1, -excess)), f"{what} {place}"


def _scores(values: Array) -> Array:
    """Of `(1 + replicas, specimens)` values, by their place among those of the replicas."""
    ordered = np.sort(values[1:], axis=None)
    reach = -special.ndtri(0.5 / len(ordered))
    grid = np.linspace(-reach, reach, 41)
    knots = ordered[(special.ndtr(grid) * len(ordered)).astype(int)]
    scores, offsets = np.interp(values, knots, grid), values[0] - knots[20]
    ends = np.where(offsets > 0, knots[-1] - knots[20], knots[20] - knots[0])
    scores[0] += np.sign(offsets) * _BEYOND * np.log(np.maximum(np.abs(offsets) / np.maximum(ends, 1e-300), 1))
    return scores


def _statistics(scores: Array, trends: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    yield "the mean", scores.mean(axis=1)
    yield "the scatter", np.cbrt(np.mean(scores**2, axis=1))
    if scores.shape[1] >= _FEWEST_FOR_SHAPE:
        u = 2 * special.ndtr(scores) - 1
        yield "the skew", np.mean(u * (5 * u * u - 3), axis=1)
        yield "the shape", np.mean(u * u * (35 * u * u - 30), axis=1)
    for name, contrasts in trends.items():
        for contrast in contrasts.T:
            yield f"the effect of {name} on the mean", scores @ contrast


def _of_residuals(residuals: Array, outputs: list[str], trends: dict[str, Array]) -> list[tuple[float, str]]:
    """`residuals` are `(cases, features, specimens)`."""
    _, features, n = residuals.shape
    level = np.full((n, 1), n**-0.5)
    bases = {"the mean": level} | {f"the effect of {k} on the mean": np.hstack([level, v]) for k, v in trends.items()}
    tests, names = [], []
    for what, basis in bases.items():
        if (freedom := n - basis.shape[1]) < 1:
            continue
        effects = residuals @ basis
        rest = residuals - effects @ basis.T
        ratios = np.mean(effects**2, axis=2) / (np.sum(rest**2, axis=2) / freedom + _LEAST_SCATTER**2)
        tests += list(special.fdtrc(basis.shape[1], freedom, ratios).T)
        names += [f"{what} of {output}" for output in outputs]
        if 1 < features < freedom and basis is level:
            covariances = rest @ rest.transpose(0, 2, 1) / freedom + _LEAST_SCATTER**2 * np.eye(features)
            hotelling = np.sum(effects * np.linalg.solve(covariances, effects), axis=(1, 2))
            tests.append(special.fdtrc(features, n - features, hotelling * (n - features) / (features * freedom)))
            names.append(f"the means of {', '.join(list(dict.fromkeys(outputs))[:6])} together")
    p_values = np.array(tests)
    return list(zip(p_values[:, p_values.min(axis=0).argmax()].tolist(), names, strict=True))
