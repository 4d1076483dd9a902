"""The exact likelihood of a measured variable against the two ABC steps, and against a posterior on a grid."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.timing import seconds
from nprcore.features.dataset import Dataset
from testbed.lab_series import RANGES, frozen, grid_posterior, independent_log_likelihood, series
from testbed.table import Row
from testbed.updating_cases import Case

DATA_SETS, SPECIMENS = 7, 30
ABC = [{"method": "abc", "distance": "euclidean"}, {"method": "abc", "distance": "moments"}]
GRID = np.linspace(80, 120, 400), np.linspace(3, 35, 400)


def rows() -> Iterator[Row]:
    for family in ("normal", "lognormal", "weibull"):
        case = Case({"variables": {"x": {family: RANGES}}, "model": {"expressions": {"y": "x"}}})
        gaps, ratios, times = [], [], []
        for seed in range(DATA_SETS):
            own = series(frozen(family, 100, 12), SPECIMENS, np.random.default_rng(seed))
            data = [Dataset("observations", {"y": own.outputs["x"]})]
            samples = case.update(data, seed).samples
            grid = grid_posterior(independent_log_likelihood(family, own), *GRID)
            gaps += [abs(np.median(samples[name]) / points[1] - 1) for name, points in grid.items()]
            times.append(seconds(partial(case.update, data, seed)))
            ratios.append(seconds(partial(case.update, data, seed, ABC)) / times[-1])
        topic, ratio = f"A measured {family} variable, {SPECIMENS} specimens", float(np.median(ratios))
        computed = f"{ratio:.1f} times ({np.median(times) * 1e3:.0f} ms)"
        yield Row(topic, "speed over ABC by `euclidean` and `moments`", "at least 5 times", computed, ratio >= 5)
        quantity = f"greatest difference from the grid's medians, in {DATA_SETS} data sets"
        yield Row(topic, quantity, "at most 2 %", f"{max(gaps):.1%}", max(gaps) <= 0.02)
