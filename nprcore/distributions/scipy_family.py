"""Any of SciPy's distributions as a family, by way of a function that freezes one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from nprcore.arrays import Array
from nprcore.distributions.base import Family, Parameters


@dataclass(frozen=True)
class SciPyFamily(Family):
    freeze: Callable[..., Any]  # from the parameters, as keyword arrays `(B, 1)`, to a frozen distribution

    @property
    def requirement(self) -> str:
        return "SciPy must accept the parameters."

    def feasible(self, parameters: Parameters) -> Array:
        return np.isfinite(self.typical(parameters))

    @np.errstate(all="ignore")
    def typical(self, parameters: Parameters) -> Array:
        return np.ravel(self.freeze(**parameters).ppf(0.5))

    @np.errstate(all="ignore")
    def from_normal(self, z: Array, parameters: Parameters) -> Array:
        frozen, tail = self.freeze(**parameters), scipy.special.ndtr(-np.abs(z))
        return np.where(z < 0, frozen.ppf(tail), frozen.isf(tail))

    @np.errstate(all="ignore")
    def to_normal(self, x: Array, parameters: Parameters) -> Array:
        frozen = self.freeze(**parameters)
        below, above = frozen.cdf(x), frozen.sf(x)
        return np.where(below < above, scipy.special.ndtri(below), -scipy.special.ndtri(above))

    @np.errstate(all="ignore")
    def log_density(self, x: Array, parameters: Parameters) -> Array:
        frozen = self.freeze(**parameters)
        return np.asarray(frozen.logpdf(x) if hasattr(frozen, "logpdf") else frozen.logpmf(x))

    def draw(self, rng: np.random.Generator, n: int, parameters: Parameters) -> Array:
        return self.from_normal(rng.standard_normal((1, n)), parameters)[0]
