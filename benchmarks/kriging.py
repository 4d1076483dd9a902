"""Adaptive Kriging on four_branch: one AK-MCS loop, on this Kriging and on OpenTURNS's."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import openturns as ot

from benchmarks.timing import medians
from nprcore.arrays import Array
from nprcore.formula.formula import Requirement
from nprcore.surrogates.gaussian_process import GaussianProcess
from nprcore.surrogates.latin_hypercube import orthogonal_maximin
from testbed.problems import PUBLISHED, published
from testbed.support import verified
from testbed.table import Row

POPULATION, ADDED = 20_000, 60
Predictor = Callable[[Array, Array, Array, Any], tuple[Array, Array, Any]]


def _ours(x: Array, y: Array, population: Array, earlier: Any) -> tuple[Array, Array, Any]:
    kriging = GaussianProcess.fit(x, y, rng=np.random.default_rng(0), start=earlier)
    return *kriging.predict(population), kriging


def _openturns(x: Array, y: Array, population: Array, earlier: Any) -> tuple[Array, Array, Any]:
    basis = ot.ConstantBasisFactory(2).build()
    fitter = ot.GaussianProcessFitter(x, y[:, None], earlier or ot.MaternModel([1.0, 1.0], 2.5), basis)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    result, points = regression.getResult(), ot.Sample(population)
    variance = ot.GaussianProcessConditionalCovariance(result).getConditionalMarginalVariance(points)
    return (
        np.ravel(result.getMetaModel()(points)),
        np.sqrt(np.ravel(variance).clip(1e-300)),
        result.getCovarianceModel(),
    )


def _loop(predict: Predictor) -> int:
    """Returns how many of the population it misjudges."""
    rng, requirement = np.random.default_rng(0), Requirement(PUBLISHED["four_branch"]["requirement"])
    x, population, state = 9 * orthogonal_maximin(16, 2, rng) - 4.5, rng.standard_normal((POPULATION, 2)), None

    def margin(points: Array) -> Array:
        return requirement.margin({"x1": points[:, 0], "x2": points[:, 1]})

    for _ in range(ADDED):
        mean, std, state = predict(x, margin(x), population, state)
        x = np.vstack([x, population[np.argmin(np.abs(mean) / std)]])
    return int(np.sum((mean < 0) != (margin(population) < 0)))


def rows() -> Iterator[Row]:
    ot.TBB.SetThreadsNumber(1)
    ot.Log.Show(ot.Log.NONE)
    wrong: dict[Predictor, int] = {}
    study = published("four_branch", surrogate="kriging")[0]
    works = [lambda p=p: wrong.update({p: _loop(p)}) for p in (_ours, _openturns)]
    ours, theirs, whole = medians(*works, lambda: verified(study), repeats=3)
    computed = f"{theirs / ours:.1f} times; points misjudged: {wrong[_ours]} against {wrong[_openturns]}"
    ok = ours < theirs and wrong[_ours] <= wrong[_openturns] + 1
    yield Row(
        "AK-MCS, four_branch",
        f"{ADDED} points added, on {POPULATION:,}: speed against OpenTURNS's Kriging",
        "faster",
        computed,
        ok,
    )
    yield Row(
        "`surrogate: kriging`, four_branch",
        "the whole verification against that loop",
        "faster",
        f"{theirs / whole:.1f} times",
        whole < theirs,
    )
