"""Approximate Bayesian computation: the table of distances, and the likelihood that each gives.

A calibrated distance works on the axes of a `View` along which the model scatters. On the remaining axes the model
predicts only a mean, so the data's scatter there is taken as noise of unknown size, and adds Hotelling's likelihood.
The simulations' own error is allowed for by counting the specimens as somewhat fewer than they are.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.study.update_schema import Step
from nprcore.updating.distances import bhattacharyya, means, moments, wasserstein
from nprcore.updating.distances.base import Fan, Misfit, Options, Raw
from nprcore.updating.likelihood import kernels
from nprcore.updating.likelihood.projection import View
from nprcore.updating.likelihood.simulation import Sample, Simulation

DISTANCES: dict[str, tuple[Callable[[Array, Options], Misfit], Callable[[Array, Options], Raw]]] = {
    "euclidean": (means.euclidean, means.raw_euclidean),
    "mahalanobis": (means.mahalanobis, means.raw_mahalanobis),
    "moments": (moments.moments, moments.raw_moments),
    "bhattacharyya": (bhattacharyya.bhattacharyya, bhattacharyya.raw_bhattacharyya),
    "wasserstein": (wasserstein.wasserstein, wasserstein.raw_wasserstein),
}
"""Each distance with its scale from the number of specimens, and as the thesis has it."""

_EVEN_ERROR = 0.25  # the variance of a statistic of matched Sobol' points, over that of as many random ones


@dataclass(frozen=True, eq=False)
class GivenWidth:
    distance: Raw
    kernel: str
    epsilon: float

    def __call__(self, sample: Sample) -> Array:
        return kernels.KERNELS[self.kernel]((self.distance(sample.features[:, :, 0]) / self.epsilon) ** 2)


@dataclass(frozen=True, eq=False)
class Calibrated:
    view: View
    misfit: Misfit | None  # on the scattered axes
    rest: means.Shift | None  # on the others, given those
    kernel: str
    specimens: int
    share: float  # of the misfit's variance that is due to the observations, not the simulations
    unknowns: int

    def __call__(self, sample: Sample) -> Array:
        values, beyond = self.view.compare(sample.features)
        values, n = values[:, :, 0], self.specimens
        misfit, log_determinant = self.misfit(values[: self.view.scattered]) if self.misfit else (0.0, 0.0)
        misfit, freedom = self.share * misfit + n * beyond, self.misfit.freedom if self.misfit else 0.0
        rest = (n - self.view.scattered) * np.log1p(self.share * self.rest(values)[0]) if self.rest else 0.0
        if self.kernel == "gaussian":
            return kernels.calibrated(self.kernel, misfit, freedom, self.unknowns) - (log_determinant + rest) / 2
        freedom += self.rest.freedom if self.rest else 0.0
        return kernels.calibrated(self.kernel, misfit + rest, freedom, self.unknowns)


def abc_likelihood(
    step: Step, data: Dataset, view: View | None, simulation: Simulation, *, shapes: str
) -> GivenWidth | Calibrated:
    """With no `view`, every feature is compared."""
    options = Options(step.bins, shapes, windowed=bool(data.histories))
    calibrated, raw = DISTANCES[step.distance or "moments"]
    if step.epsilon is not None:
        return GivenWidth(raw(data.features, options), step.kernel, step.epsilon)
    view = view or View.whole(data, scattered=True)
    observed, n, scattered = view(data.features), data.specimens, view.scattered
    rest = None
    if scattered < len(observed):
        fan = Fan.of(observed, diagonals=False)
        rest = means.Shift(fan.centre, fan.matrix[scattered:], len(observed) - scattered)
    share = 1 / (1 + (_EVEN_ERROR if simulation.noise_is_matched else 1) * n / simulation.runs)
    misfit = calibrated(observed[:scattered], options) if scattered else None
    return Calibrated(view, misfit, rest, step.kernel, n, share, len(simulation.names))
