"""One reading of each specimen, which the model computes from random variables, unknowns and test conditions.

The reading's normal score is the signed distance from the origin to the surface on which the model gives that
reading, found by Hasofer, Lind, Rackwitz and Fiessler's steps with the merit function of Zhang and Der Kiureghian
(1995). Measurement noise is one more variable. The density is the derivative of the score's distribution function.
With one variable this is the exact change of variables; with more it is the first-order reliability method.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.normal import LOG_ROOT_TWO_PI
from nprcore.updating.likelihood.exact.modes import Step, Tangent, find_modes, linearised
from nprcore.updating.likelihood.exact.specimens import IMPOSSIBLE, Rig, Scores, Specimens

_SETTLED, _NEAR = 3e-3, 0.1  # lengths of the next step: at which the search stops, and beyond which it has failed


@dataclass(frozen=True, eq=False)
class SingleReading:
    """A `Factor`."""

    output: str
    variables: tuple[str, ...]
    noise: float  # 0 if there is none

    @property
    def outputs(self) -> tuple[str, ...]:
        return (self.output,)

    @property
    def dimension(self) -> int:
        return len(self.variables) + bool(self.noise)

    @property
    def approximate(self) -> bool:
        return self.dimension > 1

    @np.errstate(all="ignore")
    def scores(self, rig: Rig, specimens: Specimens, cases: Array) -> list[Scores]:
        shape = (specimens.data.rows, self.dimension)
        z, (residuals, _, slopes) = find_modes(_Search(self, rig, specimens), cases, shape)
        spread = np.maximum(np.linalg.norm(slopes, axis=2), 1e-300)
        far = np.sqrt(-2 * IMPOSSIBLE)
        scores = np.clip((residuals + np.sum(slopes * z, axis=2)) / spread, -far, far)
        reached = np.abs(residuals) / spread < _NEAR
        density = np.where(reached, -(scores**2) / 2 - LOG_ROOT_TWO_PI - np.log(spread), IMPOSSIBLE)
        sides = specimens.sides(self.output)
        return [Scores(self.outputs, scores, density, sides, ~reached & (sides * residuals >= 0))]


@dataclass(frozen=True, eq=False)
class _Search:
    factor: SingleReading
    rig: Rig
    specimens: Specimens

    def tangent(self, cases: Array, z: Array) -> Tangent:
        """The residuals `(B, n)`, the model's values, and their slopes `(B, n, dimension)`."""
        own, readings = self.factor, self.specimens.data.outputs[self.factor.output]
        count = len(own.variables)
        ((values, slopes),) = linearised(self.rig, self.specimens, cases, own.variables, own.outputs, z[..., :count])
        values, slopes = values[..., 0], slopes[:, :, 0]
        if own.noise:
            noise = np.full((*values.shape, 1), own.noise)
            return readings - values - own.noise * z[..., -1], values, np.concatenate([slopes, noise], axis=2)
        return readings - values, values, slopes

    def step(self, z: Array, tangent: Tangent) -> Step:
        residuals, values, slopes = tangent
        squares = np.sum(slopes**2, axis=2)
        target = slopes * ((self._straightened(residuals, values) + np.sum(slopes * z, axis=2)) / squares)[..., None]
        weight = (2 * np.maximum(np.linalg.norm(z, axis=2), np.linalg.norm(target, axis=2)) + 1) / np.sqrt(squares)
        several = z.shape[2] > 1

        def merit(point: Array, there: Tangent) -> Array:
            return several * np.sum(point**2, axis=2) / 2 + weight * np.abs(there[0])

        return Step(target, np.linalg.norm(target - z, axis=2) < _SETTLED, merit)

    def _straightened(self, residuals: Array, values: Array) -> Array:
        """As a step in the output's logarithm sees them. That solves a life's exponential law at once."""
        if self.factor.dimension > 1 or self.factor.noise:
            return residuals
        readings = self.specimens.data.outputs[self.factor.output]
        return np.where(readings * values > 0, values * np.log(readings / values), residuals)
