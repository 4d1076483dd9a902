"""The methods of updating, by name. The study's schema imports this table, so they import heavy libraries late."""

import math
from dataclasses import dataclass

from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.updating.likelihood.abc import Abc
from nprcore.updating.likelihood.base import LikelihoodMethod
from nprcore.updating.likelihood.gaussian import Gaussian
from nprcore.updating.likelihood.simulation import random_inputs
from nprcore.updating.settings import UpdateStep

_MOST_RUNS, _FEWEST_RUNS_PER_INPUT = 16_384, 8  # by default; chosen by trial


@dataclass(frozen=True)
class UpdateMethod:
    settings: frozenset[str]  # those that apply to it
    likelihood: LikelihoodMethod | None = None  # if it is built from simulations

    @property
    def sampled(self) -> bool:
        """Whether it has a posterior to sample. `plausibility` weighs a grid of ellipsoids instead."""
        return "sampler" in self.settings


EXACT_METHOD, DEFAULT_METHOD, FALLBACK_METHOD = "exact", "abc", "gaussian"
_SAMPLED = frozenset({"sampler", "particles"})

METHODS = {
    EXACT_METHOD: UpdateMethod(_SAMPLED),
    "abc": UpdateMethod(_SAMPLED | {"simulations", "distance", "kernel", "epsilon", "bins"}, Abc()),
    "gaussian": UpdateMethod(_SAMPLED | {"simulations"}, Gaussian()),
    "plausibility": UpdateMethod(frozenset({"subintervals", "tolerance"})),
}


def likelihood_method(step: UpdateStep) -> LikelihoodMethod:
    if (likelihood := METHODS[step.method].likelihood) is None:
        raise ValueError(f"the method {step.method} simulates nothing")
    return likelihood


def simulated_runs(step: UpdateStep, problem: Problem, data: Dataset) -> int:
    """The simulated specimens behind one likelihood, under each test condition. A power of two suits Sobol' points."""
    random = len(random_inputs(problem))
    if not random:
        return 1
    if step.simulations:
        return step.simulations
    wanted = min(likelihood_method(step).runs(step, data), _MOST_RUNS)
    return 2 ** math.ceil(math.log2(max(wanted, _FEWEST_RUNS_PER_INPUT * random)))
