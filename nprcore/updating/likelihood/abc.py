"""Approximate Bayesian computation: the likelihood from a distance between observed and simulated samples.

A calibrated distance works on the axes of a `Projection` along which the model scatters. On the remaining axes the
model predicts only a mean, so the data's scatter there is taken as noise of unknown size, and adds Hotelling's
likelihood. The simulations' own error is allowed for by counting the specimens as somewhat fewer than they are.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.updating.distances.base import DistanceOptions, Misfit, RawDistance, ShapeQuestion, WhitenedDirections
from nprcore.updating.distances.means import MeanShift
from nprcore.updating.distances.table import DEFAULT_DISTANCE, DISTANCES, Distance
from nprcore.updating.likelihood.base import Obstacle, SettingError, default_runs, refuse_structure
from nprcore.updating.likelihood.kernels import DEFAULT_KERNEL, KERNELS, Kernel
from nprcore.updating.likelihood.projection import MOST_AXES, Pilot, Projection, fit_projection
from nprcore.updating.likelihood.simulation import Scorer, SimulatedTests, Simulation, random_inputs
from nprcore.updating.settings import UpdateStep

FEWEST_COMPARED = 10
"""With fewer specimens, a sample's own covariance and bins say too little to be compared with the simulations'."""

_SOBOL_VARIANCE = 0.25  # the variance of a statistic of matched Sobol' points, over that of as many random ones
_FREE_SHAPES = ("staircase", "beta")  # the families whose unknowns can set the higher moments


class Abc:
    """A `LikelihoodMethod`."""

    def obstacle(self, step: UpdateStep, problem: Problem, data: Dataset) -> Obstacle | None:
        if step.epsilon is not None:
            return None
        if not random_inputs(problem):
            return Obstacle.NO_RANDOM_INPUT
        if data.group_count > 1:
            return Obstacle.DIFFERENT_CONDITIONS
        return Obstacle.FEW_SPECIMENS if data.specimens < FEWEST_COMPARED else None

    def check(self, step: UpdateStep, problem: Problem, data: Dataset) -> None:
        refuse_structure(step, data)
        if step.epsilon is None:
            return
        distance, n = _distance(step), data.specimens
        if data.group_count > 1:
            reason = f"a distance cannot compare specimens tested at different {', '.join(data.conditions)}"
            raise SettingError(reason, place="epsilon", hint="Use `method: gaussian`.")
        if not distance.means_only and not random_inputs(problem):
            reason = f"the {step.distance} distance compares distributions, but the model reads no random variable"
            raise SettingError(reason, place="distance", hint="Use `distance: euclidean`, or `method: gaussian`.")
        if distance.observed_covariance and n < 2:
            raise SettingError("one specimen has no covariance", place="distance", hint="Use `distance: euclidean`.")
        if distance.compares_covariances and len(data.reducer.outputs) > min(MOST_AXES, n - 2):
            reason = "there are too many features for their covariance to be compared"
            raise SettingError(reason, place="epsilon", hint="Leave it out.")

    def runs(self, step: UpdateStep, data: Dataset) -> int:
        own = _distance(step).runs
        return own(data.specimens) if own else default_runs(data)

    def needs_projection(self, step: UpdateStep, problem: Problem, data: Dataset) -> bool:
        return step.epsilon is None and _distance(step).projected

    def projection(self, pilot: Pilot, problem: Problem, data: Dataset) -> Projection:
        return fit_projection(pilot, data, most_axes=data.specimens // 2, most_unscattered=data.specimens // 2)

    def scorers(
        self, step: UpdateStep, data: Dataset, projection: Projection | None, simulation: Simulation, *, ranking: bool
    ) -> list[Scorer]:
        """With no `projection`, every feature is compared."""
        distance, kernel = _distance(step), KERNELS[step.kernel or DEFAULT_KERNEL]
        options = DistanceOptions(step.bins, _shape_question(simulation, ranking), windowed=bool(data.histories))
        if step.epsilon is not None:
            return [_GivenWidth(distance.raw(data.features, options), kernel, step.epsilon)]
        projection = projection or Projection.whole(data, scattered=True)
        observed, n, scattered = projection(data.features), data.specimens, projection.scattered
        rest = None
        if scattered < len(observed):
            whitened = WhitenedDirections.of(observed, diagonals=False)
            rest = MeanShift(whitened.centre, whitened.matrix[scattered:], len(observed) - scattered)
        share = 1 / (1 + (_SOBOL_VARIANCE if simulation.noise_is_matched else 1) * n / simulation.runs)
        misfit = distance.calibrated(observed[:scattered], options) if scattered else None
        return [_Calibrated(projection, misfit, rest, kernel, n, share, len(simulation.names))]


def _distance(step: UpdateStep) -> Distance:
    return DISTANCES[step.distance or DEFAULT_DISTANCE]


def _shape_question(simulation: Simulation, ranking: bool) -> ShapeQuestion:
    problem = simulation.problem
    free = (v for v in problem.joint.variables if v.kind in _FREE_SHAPES and v.reads & set(simulation.names))
    if any(variable.name in problem.inputs for variable in free):
        return ShapeQuestion.HIGHER_MOMENTS
    return ShapeQuestion.FAMILY if ranking else ShapeQuestion.NOTHING


@dataclass(frozen=True, eq=False)
class _GivenWidth:
    distance: RawDistance
    kernel: Kernel
    epsilon: float

    def __call__(self, sample: SimulatedTests) -> Array:
        return self.kernel.log_height((self.distance(sample.features[:, :, 0]) / self.epsilon) ** 2)


@dataclass(frozen=True, eq=False)
class _Calibrated:
    projection: Projection
    misfit: Misfit | None  # on the scattered axes
    rest: MeanShift | None  # on the others, given those
    kernel: Kernel
    specimens: int
    share: float  # of the misfit's variance that is due to the observations, not the simulations
    unknowns: int

    def __call__(self, sample: SimulatedTests) -> Array:
        values, beyond = self.projection.compare(sample.features)
        values, n, scattered = values[:, :, 0], self.specimens, self.projection.scattered
        misfit, log_determinant = self.misfit(values[:scattered]) if self.misfit else (0.0, 0.0)
        misfit, degrees = self.share * misfit + n * beyond, self.misfit.degrees_of_freedom if self.misfit else 0.0
        rest = (n - scattered) * np.log1p(self.share * self.rest(values)[0]) if self.rest else 0.0
        if not self.kernel.bounded:
            return self.kernel.calibrated(misfit, degrees, self.unknowns) - (log_determinant + rest) / 2
        degrees += self.rest.degrees_of_freedom if self.rest else 0.0
        return self.kernel.calibrated(misfit + rest, degrees, self.unknowns)
