"""Whether the updated model can reproduce the data at all: a posterior predictive test on every feature.

The directions tested are the features, their principal components under the model, and the length of all components
together. The minor components are what a `Projection` leaves out, and where a wrong law shows. Along each direction
values become normal scores by their rank among the replicas, so that no tail is assumed. The scores' mean, spread,
shape and trend with each test condition are set against those of the replicas, and the least p-value is multiplied by
the number of tests (Bonferroni).

Data and replicas are both blurred by the data's last digit or 2 % of the scatter, so that neither rounding nor a misfit
too small to matter raises the alarm. Where neither the model nor a given noise makes scatter, the residuals' mean and
trends get t-tests instead, at the particle that suits them best.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np
from scipy import special

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.updating.posterior.prediction import Prediction

SIGNIFICANCE = 1e-3  # the p-value below which the model is said not to reproduce the data

# These numbers were chosen by trial.
_BLUR = 0.02  # of the scatter
_LEAST_SCATTER = 2e-3  # of a feature's scale
_BEYOND = 2.5  # the score added as a value's distance from the median grows by e, once past every replica
_FEWEST_FOR_SHAPE = 20  # specimens
_FEWEST_SPARE = 5  # degrees of freedom from which the scatter about a trend is estimated
_KNOTS = 41  # of the map from values to normal scores; odd, so that one is the median
_DIGIT_VALUES, _MOST_DIGITS = 100_000, 7  # that are examined to find how the data were rounded


class Statistic(Enum):
    MEAN = auto()
    SCATTER = auto()
    SKEW = auto()
    SHAPE = auto()
    TREND = auto()  # of the mean with a test condition
    ALL_MEANS = auto()  # Hotelling's test
    NOISE = auto()  # what is left when each specimen is fitted on its own
    SUPPORT = auto()  # a reading that cannot occur


@dataclass(frozen=True)
class Discrepancy:
    """What one test compares."""

    statistic: Statistic
    outputs: tuple[str, ...]
    combined: bool = False  # whether along a combination of features, in place of one
    condition: str | None = None  # of a trend


@dataclass(frozen=True)
class PredictiveCheck:
    p_value: float
    worst: tuple[Discrepancy, ...]  # the test with the least p-value, or all that tie for it

    @classmethod
    def of(cls, tests: Sequence[tuple[float, Discrepancy]]) -> "PredictiveCheck":
        least = min((p_value for p_value, _ in tests), default=1.0)
        worst = tuple(discrepancy for p_value, discrepancy in tests if not p_value > least)
        return cls(min(least * max(len(tests), 1), 1.0), worst)

    @property
    def reproduces(self) -> bool:
        return self.p_value >= SIGNIFICANCE


def check_prediction(data: Dataset, prediction: Prediction, rng: np.random.Generator) -> PredictiveCheck:
    observed, replicas = data.features[:, prediction.specimens], prediction.replicas
    outputs = np.array(data.reducer.outputs)
    scattered = np.isin(outputs, outputs[np.ptp(replicas, axis=1).any(axis=(0, 2))])
    contrasts = dict(trends(data, prediction.specimens))
    tests: list[tuple[float, Discrepancy]] = []
    if scattered.any():
        blur = _blur(data, replicas)[scattered, None]
        own, simulated = (
            x + blur * rng.standard_normal(x.shape) for x in (observed[scattered], replicas[:, :, scattered])
        )
        tests += _against_replicas(own, simulated, outputs[scattered].tolist(), contrasts, data)
    if not scattered.all() and observed.shape[1] > 1:
        residuals = (observed - replicas[:, 0])[:, ~scattered] / data.scales[~scattered, None]
        tests += _of_residuals(residuals, outputs[~scattered].tolist(), contrasts)
    return PredictiveCheck.of(tests)


def trends(data: Dataset, specimens: Array) -> Iterator[tuple[str, Array]]:
    """For each condition, orthonormal linear and quadratic contrasts of its ranks, `(specimens, 1 or 2)`."""
    for name, values in data.conditions.items():
        distinct, ranks = np.unique(values[specimens], return_inverse=True)
        if len(distinct) > 1:
            yield name, np.linalg.qr(np.vander(ranks / len(distinct), min(len(distinct), 3), increasing=True))[0][:, 1:]


def _blur(data: Dataset, replicas: Array) -> Array:
    spreads = np.median(replicas.std(axis=1).mean(axis=2), axis=0)
    for rows in data.reducer.blocks:
        spreads[rows] = max(np.sqrt(np.mean(spreads[rows] ** 2)), 1e-9 * data.scales[rows].max())
    digits = {name: last_digit(values) for name, values in data.outputs.items()}
    return np.maximum(_BLUR * spreads, np.minimum([digits[name] for name in data.reducer.outputs], spreads / 2))


def last_digit(values: Array) -> float:
    """The greatest power of ten of which the larger values are all multiples, or zero."""
    sizes = np.abs(values.ravel()[:_DIGIT_VALUES])
    if not sizes.any():
        return 0.0
    sizes = sizes[sizes >= np.quantile(sizes, 0.75)]
    for unit in 10.0 ** (np.floor(np.log10(sizes.max())) - np.arange(_MOST_DIGITS)):
        if np.allclose(sizes / unit, np.round(sizes / unit), rtol=0, atol=1e-6):
            return float(unit)
    return 0.0


def _against_replicas(
    observed: Array, replicas: Array, outputs: list[str], trends: dict[str, Array], data: Dataset
) -> Iterator[tuple[float, Discrepancy]]:
    """A quarter of the cases settle the directions, and the others stand beside the data."""
    cases, count, features, n = replicas.shape
    series = np.concatenate([observed[None], replicas.reshape(-1, features, n)])
    axes = (0,) if data.group_count > 1 else (0, 2)
    series = (series - series[1:].mean(axis=axes, keepdims=True)) / series[1:].std(axis=axes, keepdims=True)
    kept = 1 + (cases - cases // 4) * count
    settling, series = np.hstack(series[kept:]), series[:kept].transpose(1, 0, 2)
    directions = [(values, False) for values in series]
    involved: list[tuple[str, ...]] = [(output,) for output in outputs]
    if features > 1:
        variances, vectors = np.linalg.eigh(settling @ settling.T / settling.shape[1])
        components = np.tensordot((vectors / np.sqrt(np.maximum(variances, 1e-8))).T, series, axes=1)
        directions += [(values, True) for values in (*components, np.linalg.norm(components, axis=0))]
        involved += [tuple(dict.fromkeys(outputs))] * (features + 1)
    for (values, combined), names in zip(directions, involved, strict=True):
        for kind, condition, statistic in statistics(_scores(values), trends):
            excess = (statistic[0] - statistic[1:].mean()) / max(statistic[1:].std(), 1e-12)
            one_sided = kind is Statistic.SCATTER and data.noise  # a given noise may be overstated
            excess = max(excess, 0) if one_sided else abs(excess)
            p_value = float(2 * special.stdtr(cases - cases // 4 - 1, -excess))
            yield p_value, Discrepancy(kind, names, combined, condition)


def _scores(values: Array) -> Array:
    """Of `(1 + replicas, specimens)` values, by their place among those of the replicas."""
    ordered = np.sort(values[1:], axis=None)
    reach = -special.ndtri(0.5 / len(ordered))
    grid = np.linspace(-reach, reach, _KNOTS)
    knots = ordered[(special.ndtr(grid) * len(ordered)).astype(int)]
    median = knots[_KNOTS // 2]
    scores, offsets = np.interp(values, knots, grid), values[0] - median
    ends = np.where(offsets > 0, knots[-1] - median, median - knots[0])
    scores[0] += np.sign(offsets) * _BEYOND * np.log(np.maximum(np.abs(offsets) / np.maximum(ends, 1e-300), 1))
    return scores


def statistics(scores: Array, trends: dict[str, Array]) -> Iterator[tuple[Statistic, str | None, Array]]:
    """Skew and shape are the third and fourth Legendre polynomials of the ranks, as in Neyman's smooth test."""
    yield Statistic.MEAN, None, scores.mean(axis=1)
    yield Statistic.SCATTER, None, np.cbrt(np.mean(scores**2, axis=1))
    if scores.shape[1] >= _FEWEST_FOR_SHAPE:
        u = 2 * special.ndtr(scores) - 1
        yield Statistic.SKEW, None, np.mean(u * (5 * u * u - 3), axis=1)
        yield Statistic.SHAPE, None, np.mean(u * u * (35 * u * u - 30), axis=1)
    for name, contrasts in trends.items():
        # A misfit inflates the fitted scatter, so each effect is set against the scatter that the contrasts leave.
        effects, spare = scores @ contrasts, scores.shape[1] - contrasts.shape[1] - 1
        if spare >= _FEWEST_SPARE:
            left = np.maximum(scores.shape[1] * scores.var(axis=1) - np.sum(effects**2, axis=1), _BLUR**2 * spare)
            tails = special.stdtr(spare, -np.abs(effects) / np.sqrt(left / spare)[:, None])
            effects = -np.sign(effects) * special.ndtri(np.maximum(tails, 1e-300))
        yield from ((Statistic.TREND, name, effect) for effect in effects.T)


def _of_residuals(residuals: Array, outputs: list[str], trends: dict[str, Array]) -> list[tuple[float, Discrepancy]]:
    """`residuals` are `(cases, features, specimens)`."""
    _, features, n = residuals.shape
    level = np.full((n, 1), n**-0.5)
    bases = [(None, level), *((name, np.hstack([level, contrasts])) for name, contrasts in trends.items())]
    tests, names = [], []
    for condition, basis in bases:
        if (degrees_of_freedom := n - basis.shape[1]) < 1:
            continue
        effects = residuals @ basis
        rest = residuals - effects @ basis.T
        ratios = np.mean(effects**2, axis=2) / (np.sum(rest**2, axis=2) / degrees_of_freedom + _LEAST_SCATTER**2)
        tests += list(special.fdtrc(basis.shape[1], degrees_of_freedom, ratios).T)
        kind = Statistic.TREND if condition else Statistic.MEAN
        names += [Discrepancy(kind, (output,), condition=condition) for output in outputs]
        if 1 < features < degrees_of_freedom and basis is level:
            covariances = rest @ rest.transpose(0, 2, 1) / degrees_of_freedom + _LEAST_SCATTER**2 * np.eye(features)
            hotelling = np.sum(effects * np.linalg.solve(covariances, effects), axis=(1, 2))
            tests.append(
                special.fdtrc(features, n - features, hotelling * (n - features) / (features * degrees_of_freedom))
            )
            names.append(Discrepancy(Statistic.ALL_MEANS, tuple(dict.fromkeys(outputs))))
    p_values = np.array(tests)
    return list(zip(p_values[:, p_values.min(axis=0).argmax()].tolist(), names, strict=True))
