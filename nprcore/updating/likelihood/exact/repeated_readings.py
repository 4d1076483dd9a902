"""Several noisy readings of each specimen: repeats, a history of any length, or several outputs.

A specimen has one value of each random variable, which is integrated out by Laplace's method with the Gauss-Newton
curvature. That is exact for a linear model of normal variables, and close to it wherever the readings determine the
specimen's inputs. A noise that is not given takes, for each case, its most likely value (MacKay's fixed point, 1992).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.normal import LOG_ROOT_TWO_PI
from nprcore.updating.likelihood.exact.modes import Step, Tangent, find_modes, linearised
from nprcore.updating.likelihood.exact.specimens import IMPOSSIBLE, Rig, Scores, Specimens

_SETTLED, _NEAR = 1e-3, 0.2  # the gain in log-density that the next step promises: to stop at, and to fail beyond
_LEAST_NOISE = 1e-4  # of the readings' scatter; keeps the likelihood of identical readings finite
_NOISE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class RepeatedReadings:
    """A `Factor`."""

    outputs: tuple[str, ...]
    variables: tuple[str, ...]

    @property
    def approximate(self) -> bool:
        return bool(self.variables)

    @np.errstate(all="ignore")
    def scores(self, rig: Rig, specimens: Specimens, cases: Array) -> list[Scores]:
        """One for each variable: how far the readings pull it, over how far they would by chance."""
        search, z, tangent = self._search(rig, specimens, cases)
        fit, n = search.fit(z, tangent), z.shape[1]
        unsettled = ~(fit.gain < _NEAR)
        density = np.where(unsettled, 0, fit.gain) - fit.merit(z, tangent)
        sizes, axes = _eigenpairs(np.nan_to_num(fit.precision, nan=0, posinf=0, neginf=0))
        density -= np.log1p(sizes).sum(axis=2) / 2 + (np.log(fit.variances) / 2 + LOG_ROOT_TWO_PI) @ search.counts.T
        pulls = np.einsum("bnij,bni->bnj", axes, fit.target) * np.sqrt((1 + sizes) / np.maximum(sizes, 1e-12))
        scores = np.einsum("bnij,bnj->ibn", axes, pulls) if self.variables else np.zeros((1, *density.shape))
        return [
            Scores(self.outputs, own, np.maximum(density, IMPOSSIBLE) * (k == 0), np.zeros(n, int), unsettled)
            for k, own in enumerate(scores)
        ]

    @np.errstate(all="ignore")
    def residuals(self, rig: Rig, specimens: Specimens, case: Array) -> Iterator[tuple[str, Array, float]]:
        """For each output, what each specimen's own fit leaves, and its degrees of freedom.

        The residuals are `(rows, steps)`, in units of the noise, and NaN where nothing was measured.
        """
        search, z, tangent = self._search(rig, specimens, case[None])
        found = linearised(rig, specimens, case[None], self.variables, self.outputs, z)
        fit = search.fit(z, tangent)
        left = [(search.readings[k] - own[0][0]) / np.sqrt(fit.variances[0, k]) for k, own in enumerate(found)]
        return zip(self.outputs, left, fit.degrees_of_freedom[0], strict=True)

    def _search(self, rig: Rig, specimens: Specimens, cases: Array) -> tuple["_Search", Array, Tangent]:
        search = _Search(self, rig, specimens)
        return search, *find_modes(search, cases, (len(specimens.weights), len(self.variables)))


@dataclass(frozen=True, eq=False)
class _LinearFit:
    variances: Array  # (B, outputs), of the noise
    degrees_of_freedom: Array  # (B, outputs), of the residuals
    precision: Array  # (B, n, r, r), that the readings add
    target: Array  # (B, n, r)
    gain: Array  # (B, n), in log-density, from the present point to the target

    def merit(self, z: Array, tangent: Tangent) -> Array:
        return (np.sum(z**2, axis=2) + np.sum(tangent[2] / self.variances[:, None], axis=2)) / 2


@dataclass(frozen=True, eq=False)
class _Search:
    factor: RepeatedReadings
    rig: Rig
    specimens: Specimens

    @cached_property
    def readings(self) -> list[Array]:
        data = self.specimens.data
        return [data.outputs[name].reshape(data.rows, -1) for name in self.factor.outputs]

    @cached_property
    def counts(self) -> Array:
        """`(n, outputs)`."""
        measured = np.column_stack([np.isfinite(own).sum(axis=1) for own in self.readings])
        return np.add.reduceat(measured, self.specimens.first_rows)

    def tangent(self, cases: Array, z: Array) -> Tangent:
        """With J the slopes and e the residuals: JᵀJ, Jᵀe and eᵀe, each `(B, n, outputs, ...)`."""
        found = linearised(self.rig, self.specimens, cases, self.factor.variables, self.factor.outputs, z)
        sums = []
        for readings, (values, slopes) in zip(self.readings, found, strict=True):
            measured = np.isfinite(readings)
            residuals, slopes = np.where(measured, readings - values, 0), np.where(measured[..., None], slopes, 0)
            products = np.einsum("bksi,bksj->bkij", slopes, slopes), np.einsum("bksi,bks->bki", slopes, residuals)
            sums.append((*products, np.sum(residuals**2, axis=2)))
        first_rows = self.specimens.first_rows
        return tuple(np.add.reduceat(np.stack(part, axis=2), first_rows, axis=1) for part in zip(*sums, strict=True))

    def step(self, z: Array, tangent: Tangent) -> Step:
        fit = self.fit(z, tangent)
        return Step(fit.target, fit.gain < _SETTLED, fit.merit)

    def fit(self, z: Array, tangent: Tangent) -> _LinearFit:
        (squares, pulls, misfits), noise = tangent, self.specimens.data.noise
        given = np.array([name in noise for name in self.factor.outputs])
        least = [_LEAST_NOISE * (np.nanstd(own) or np.nanmax(np.abs(own)) or 1.0) for own in self.readings]
        floors = np.square([noise.get(name, low) for name, low in zip(self.factor.outputs, least, strict=True)])
        variances = np.tile(floors, (len(z), 1))
        for rounds_left in reversed(range(1 if given.all() else _NOISE_ROUNDS)):
            precision = np.einsum("bnoij,bo->bnij", squares, 1 / variances)
            gradient = np.einsum("bnoi,bo->bni", pulls, 1 / variances) - z
            covariance = _inverse(precision + np.eye(z.shape[2]))
            move = np.einsum("bnij,bnj->bni", covariance, gradient)
            used = np.einsum("bnij,bnoij->bo", covariance, squares) / variances
            spare = np.maximum(self.counts.sum(axis=0) - used, 1)
            if rounds_left:
                left = misfits + np.einsum(
                    "bnoi,bni->bno", np.einsum("bnoij,bnj->bnoi", squares, move) - 2 * pulls, move
                )
                variances = np.where(given, floors, np.maximum(left.sum(axis=1) / spare, floors))
        return _LinearFit(variances, spare, precision, z + move, np.sum(move * gradient, axis=2) / 2)


def _inverse(matrices: Array) -> Array:
    """Of symmetric positive definite matrices, by the sweep operator, which never raises and suits many small ones."""
    swept = matrices.copy()
    for k in range(swept.shape[-1]):
        pivot = swept[..., k, k, None].copy()
        column = swept[..., k] / pivot
        swept -= column[..., :, None] * swept[..., None, k, :]
        swept[..., k] = swept[..., k, :] = column
        swept[..., k, k] = -1 / pivot[..., 0]
    return -swept


def _eigenpairs(matrices: Array) -> tuple[Array, Array]:
    if matrices.shape[-1] <= 1:
        return np.einsum("...ii->...i", matrices), np.ones_like(matrices)
    sizes, axes = np.linalg.eigh(matrices)
    return np.maximum(sizes, 0), axes
