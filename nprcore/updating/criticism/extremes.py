"""A posterior predictive test of the least and the greatest specimens.

Each measured output is tested, and each history by its lowest and its highest point. A value is standardised under its
own test conditions and set among simulated ones, whose tail is taken as exponential past the last few. Then:

- The outermost value and the 2nd, 4th, 8th and 16th get binomial tests, which see a heavy tail or a second population.
- Grubbs' test sets the outermost normal score against the others. It sees a lone outlier in a small sample, which
  widens the posterior enough to hide from the first test.

Batches and repeated readings get the test of the outermost value alone, whose bound needs no independence. A censored
value is spread evenly over what the model predicts beyond its bound. The two kinds of test share the significance
equally (Bonferroni).
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from nprcore.arrays import Array, Columns
from nprcore.features.dataset import Dataset
from nprcore.updating.criticism.measurements import first_rows, resolution
from nprcore.updating.criticism.updated_model import UpdatedModel

_RUNS_PER_ROW, _RUN_LIMITS = 100, (4_000, 2**16)  # so that the simulations reach well past the outermost specimen
_FEWEST_RUNS = 500  # that show a tail at all
_MOST_VALUES = 8_000_000  # simulated at once
_PILOT_RUNS, _FEWEST_PILOT_RUNS = 256, 8  # that standardise the values: in all, and under each test condition
_EXCEEDANCES = 30  # simulations to which the exponential tail is fitted
_SLACK = 0.05  # of a standard deviation, for data beside a sharp end of the support
_ORDERS, _TAIL = (1, 2, 4, 8, 16), 0.1  # the ranks that are tested, as far as they lie in this share of the data
_FEWEST_FOR_GRUBBS = 5
_EFFICIENCY = 0.88  # of the mean deviation, against the standard deviation of a normal sample
_USUAL = 0.25  # a value is no outlier if the model expects this many as far out, however close the others lie
_NO_SCATTER = 1e-9  # of a value's size


@dataclass(frozen=True)
class Extreme:
    output: str
    side: int  # -1 for the least values, 1 for the greatest
    row: int  # of the outermost value
    value: float
    count: int  # the outermost values that make the least p-value
    p_value: float  # allowing for the number of values, tests and outputs


def extremes(model: UpdatedModel, data: Dataset, rng: np.random.Generator) -> list[Extreme]:
    """Both ends of each output that scatters in the model. None, if the budget is too short to see a tail."""
    width, groups = sum(values[0].size for values in data.outputs.values()), data.groups[1]
    pilot_runs = max(_PILOT_RUNS // data.group_count, _FEWEST_PILOT_RUNS)
    affordable = min(model.runs_as_tested(data) - pilot_runs * data.group_count, _MOST_VALUES // width)
    runs = min(int(np.clip(_RUNS_PER_ROW * data.rows, *_RUN_LIMITS)), affordable)
    if runs < _FEWEST_RUNS or not model.problem.joint.variables:
        return []
    model.runner.doing(f"predicting the extremes of '{data.name}'")
    rows = rng.integers(data.rows, size=runs)
    pilot = _simulate(model, data, np.repeat(first_rows(data), pilot_runs), pilot_runs, rng)
    simulated = _simulate(model, data, rows, runs, rng)
    found = []
    for name, values in data.outputs.items():
        for side in (-1, 1):
            own, replicas, first = (_peaks(table[name], side) for table in (data.outputs, simulated, pilot))
            unrounded = own - side * resolution(values) / 2
            scaled = _standardised(first.reshape(data.group_count, -1), (unrounded, groups), (replicas, groups[rows]))
            scores, predicted = side * scaled[0] - _SLACK, side * scaled[1][np.isfinite(scaled[1])]
            if len(predicted) < _FEWEST_RUNS / 2 or not (seen := np.flatnonzero(np.isfinite(scores))).size:
                continue
            sides = side * np.sign(data.censoring.get(name, np.zeros(data.rows)).reshape(data.rows, -1).sum(axis=1))
            shares = _uncensored(_beyond(predicted, scores[seen]), sides[seen], rng)
            p_value, count = tail_test(shares, independent=data.batches is None and data.readings_of is None)
            row = int(seen[shares.argmin()])
            found.append(Extreme(name, side, row, float(own[row]), count, min(p_value * len(data.outputs), 1.0)))
    return found


def tail_test(shares: Array, *, independent: bool) -> tuple[float, int]:
    """From the predicted share beyond each value: the p-value, and how many outermost values make it."""
    shares, n = np.sort(shares), len(shares)
    if not independent or n < _FEWEST_FOR_GRUBBS:
        return min(n * float(shares[0]), 1.0), 1
    orders = [k for k in _ORDERS if k <= max(_TAIL * n, 1)]
    tests = [(len(orders) * float(special.bdtrc(k - 1, n, shares[k - 1])), k) for k in orders]
    p_value, count = min([*tests, (_grubbs(-special.ndtri(shares)) if n * shares[0] < _USUAL else 1.0, 1)])
    return min(2 * p_value, 1.0), count


def _grubbs(scores: Array) -> float:
    """Of the first score. The others' median and mean deviation are used, which further outliers disturb less."""
    n, centre = len(scores), np.median(scores[1:])
    spread = np.mean(np.abs(scores[1:] - centre)) * np.sqrt(np.pi / 2 * n / (n - 2))
    t = (scores[0] - centre) / max(spread * np.sqrt(1 + np.pi / 2 / n), _SLACK)
    return n * float(special.stdtr(_EFFICIENCY * (n - 2), -t))


def _simulate(model: UpdatedModel, data: Dataset, rows: Array, draws: int, rng: np.random.Generator) -> Columns:
    """The measurements of a new specimen in the place of each row. After `draws` rows the same specimens recur."""
    which = np.arange(len(rows)) % draws
    unknowns = {name: values[which] for name, values in model.unknowns(draws, rng).items()}
    points = model.points({**model.conditions(data, rows), **unknowns}, model.normals(draws, rng)[which])
    outputs = model.measure(data, points)
    for name, values in outputs.items():
        noise = data.noise[name] * rng.standard_normal((draws, *values.shape[1:]))[which] if name in data.noise else 0.0
        outputs[name] = np.where(np.isnan(data.outputs[name])[rows], np.nan, values + noise)
    return outputs


def _peaks(values: Array, side: int) -> Array:
    return values if values.ndim == 1 else side * np.fmax.reduce(side * values, axis=1)


@np.errstate(all="ignore")
def _standardised(pilot: Array, own: tuple[Array, Array], replicas: tuple[Array, Array]) -> list[Array]:
    """Each sample has values and their groups. Logarithms are taken where they make the replicas less skewed."""

    def on_scale(transform: np.ufunc) -> list[Array]:
        runs = np.ma.masked_invalid(transform(pilot))
        centre, spread = runs.mean(axis=1).filled(np.nan), runs.std(axis=1).filled(np.nan)
        spread[spread <= _NO_SCATTER * np.abs(centre)] = np.nan
        return [(transform(values) - centre[groups]) / spread[groups] for values, groups in (own, replicas)]

    def skew(scaled: list[Array]) -> float:
        values = scaled[1][np.isfinite(scaled[1])]
        return float(abs(np.mean((values - values.mean()) ** 3)) / values.std() ** 3)

    plain = on_scale(np.positive)
    if any((values <= 0).any() for values, _ in (own, replicas)) or not np.isfinite(plain[1]).any():
        return plain
    return min(plain, on_scale(np.log), key=skew)


def _beyond(predicted: Array, values: Array) -> Array:
    """The predicted share above each value."""
    ordered, n = np.sort(predicted), len(predicted)
    threshold = ordered[-_EXCEEDANCES - 1]
    scale = max(ordered[-_EXCEEDANCES:].mean() - threshold, _NO_SCATTER)
    tail = (_EXCEEDANCES + 1) / (n + 1) * np.exp(-np.maximum(values - threshold, 0) / scale)
    shares = np.where(values > threshold, tail, (n - np.searchsorted(ordered, values)) / (n + 1))
    return np.maximum(shares, np.finfo(float).tiny)


def _uncensored(shares: Array, sides: Array, rng: np.random.Generator) -> Array:
    """`sides` is 1 where the truth lies further out than the value, and -1 where it lies further in."""
    for side, end in ((1, 0.0), (-1, 1.0)):
        count = int(np.sum(rows := sides == side))
        shares[rows] += (end - shares[rows]) * (rng.permutation(count) + 0.5) / max(count, 1)
    return shares
