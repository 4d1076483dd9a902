"""Synthetic specimens of many shapes on [0, 10], and the bounds that a staircase updated with them gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.evaluator import Evaluator
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.bounds.probability_bounds import probability_bounds
from nprcore.reliability.settings import ReliabilityProblem
from testbed.updating_cases import Case

SHAPES: dict[str, Callable[[Array], Array]] = {
    "normal": stats.norm(5, 1.3).cdf,
    "narrow normal": stats.norm(6, 0.4).cdf,
    "beta, skewed left": stats.beta(4, 2, scale=10).cdf,
    "Weibull, skewed left": stats.weibull_min(8, scale=7).cdf,
    "gamma, skewed right": stats.gamma(3, scale=0.8).cdf,
    "lognormal": stats.lognorm(0.3, scale=3.5).cdf,
    "uniform": stats.uniform(0, 10).cdf,
    "bimodal": lambda x: 0.4 * stats.norm.cdf(x, 3, 0.7) + 0.6 * stats.norm.cdf(x, 7, 0.8),
}
"""Distribution functions, each truncated to the support. Only the uniform one is a staircase."""

_STUDY = {"variables": {"x": {"staircase": {"support": [0, 10]}}}, "model": {"expressions": {"y": "sqrt(x)"}}}


@dataclass(frozen=True)
class Bounds:
    true: float
    lower: float
    upper: float
    counted: tuple[float, float]  # the Clopper-Pearson 95 % interval from the specimens that fail

    @property
    def width_ratio(self) -> float:
        return (self.upper - self.lower) / (self.counted[1] - self.counted[0])

    @property
    def holds(self) -> bool:
        return self.lower <= self.true <= self.upper


def quantiles(shape: str, levels: Array) -> Array:
    x = np.linspace(0, 10, 20_001)
    shares = SHAPES[shape](x)
    return np.interp(shares[0] + levels * (shares[-1] - shares[0]), shares, x)


def staircase_bounds(shape: str, n: int, levels: Sequence[float], seed: int) -> list[Bounds]:
    """With a limit at the true quantile of each level. A specimen fails in the tail that the limit cuts off."""
    rng = np.random.default_rng([n, seed, list(SHAPES).index(shape)])
    y = np.sqrt(quantiles(shape, rng.random(n)))
    data, found = Dataset("observations", {"y": y}), []
    space = Case(_STUDY).update([data], seed).conclude().space
    for level, limit in zip(levels, np.sqrt(quantiles(shape, np.array(levels))).tolist(), strict=True):
        low = level <= 0.5
        problem = Case({**_STUDY, "requirements": {"holds": f"y {'>=' if low else '<='} {limit}"}}).loaded.problem
        runner = Runner(Evaluator(problem.model, {"y": ()}, problem.requirements))
        (bounds,) = probability_bounds(ReliabilityProblem(problem, space), runner, Seed(seed)).bounds
        counted = stats.binomtest(int(np.sum(y < limit if low else y > limit)), n).proportion_ci()
        found.append(Bounds(min(level, 1 - level), bounds.lower.value, bounds.upper.value, tuple(counted)))
    return found
