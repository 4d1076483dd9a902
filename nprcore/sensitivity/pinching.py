"""Adaptive pinching (thesis 4.3.1 and 4.4.2): how much narrower the answer would be if one unknown were known better.

Each unknown's range is cut into slices, and the width Ω of the answer is taken over the survey's points in each. The
narrowest slice gives the reduction, 1 - Ω_pinched / Ω (eq. 4.13). Four things differ from the thesis.

- Slices hold equal numbers of points, since the ends of an ellipsoid or a posterior hold few.
- Fewer points have a smaller range, even for an unknown that has no effect. So a width is the expected range of a
  subsample of fixed size, which does not depend on the number of points. The narrowest of several slices is also
  narrower by chance alone; that gain is measured on random slices, and divided out.
- Failure probabilities are compared as normal indices, so that the greatest of them does not decide alone.
- A slice's few points give a noisy width. Component functions fitted to the survey serve as a control variate: their
  width is known closely, with every point moved into the slice, and the slice's own points only correct it.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import comb, ndtr

from nprcore.arrays import Array
from nprcore.parallel import Seed
from nprcore.reliability.survey import Survey
from nprcore.sensitivity.components import Components

# Each comment says what a setting is for; the values were chosen by trial.
_MAX_POINTS = 2000  # bounds the time taken, since the components are evaluated at every point for every slice
_MIN_POINTS_PER_SLICE = 4  # with fewer, the number of slices is lowered
_SUBSAMPLE = 10  # the points whose expected range is a width, if a slice holds that many
_SKIPPED_LEVELS, _LEVEL_STRIDE = 0.1, 4  # an output's p-box is read at every fourth quantile, past the lowest tenth
_POINTS_PER_TERM = 6  # so that the components do not fit the noise
_MAX_DEGREE = 4
_INTERACTING = 10  # only this many of the most influential unknowns get second-order components
_REPLICATES = 30  # of the random slices, and of the bootstrap
_COVERAGE_FACTOR = 2  # standard errors in a 95 % error
_ERROR_FLOOR = 0.5  # over √n: a standard error that remains even where the components fit exactly
_ROUNDING = 1e-12  # a width below this share of the values is zero
_MIN_FITTED_WIDTH = 1e-9  # as a share of the whole width; it keeps a divisor positive


@dataclass(frozen=True)
class Reduction:
    value: float  # the share of the width that the narrowest slice removes
    error: float  # at 95 %
    slice: int  # which that is, counted from the lowest


@dataclass(frozen=True)
class PinchedUnknown:
    name: str
    reduction: Reduction  # for the governing requirement; with no requirements, for the outputs
    interval: Array  # the ends of that slice
    output_reduction: Reduction | None  # None if the survey has no outputs
    failure_probability: Array | None  # the least and greatest in that slice, if the study has one


@dataclass(frozen=True)
class Pinching:
    unknowns: tuple[PinchedUnknown, ...]  # greatest reduction first; none if there are too few points for two slices
    surveyed: int  # points
    crashed: int  # of those, left out because the model failed


def pinch(survey: Survey, slices: int, seed: Seed) -> Pinching:
    """Rank the unknowns by their reductions. It runs no model."""
    outputs = [
        quantiles[:, int(_SKIPPED_LEVELS * quantiles.shape[1]) :: _LEVEL_STRIDE]
        for name, quantiles in survey.quantiles.items()
        if name.startswith("output:")
    ]
    scores = survey.scores[survey.governing][:, None] if survey.governing else None
    finite = np.isfinite(np.hstack([*outputs, *([] if scores is None else [scores])])).all(axis=1)
    surveyed, crashed, rows = len(finite), int(np.sum(~finite)), np.flatnonzero(finite)[:_MAX_POINTS]
    points = np.column_stack(list(survey.points.values()))[rows]
    if (slices := min(slices, len(points) // _MIN_POINTS_PER_SLICE)) < 2:
        return Pinching((), surveyed, crashed)
    of_outputs = None
    if outputs:  # each in units of its own width, so that outputs in different units can be added (eq. 4.12)
        scaled = [output[rows] / max(float(np.ptp(output[rows], axis=0).sum()), 1e-300) for output in outputs]
        of_outputs = _reductions(points, np.hstack(scaled), slices, seed.child("outputs").rng())
    reductions = of_outputs if scores is None else _reductions(points, scores[rows], slices, seed.rng())
    assert reductions
    unknowns = []
    for k, (name, reduction) in enumerate(zip(survey.points, reductions, strict=True)):
        interval = np.quantile(points[:, k], [reduction.slice / slices, (reduction.slice + 1) / slices])
        probability = None
        if scores is not None and survey.random:
            in_slice = scores[rows][(points[:, k] >= interval[0]) & (points[:, k] <= interval[1])]
            probability = ndtr([-in_slice.max(), -in_slice.min()])
        unknowns.append(PinchedUnknown(name, reduction, interval, of_outputs[k] if of_outputs else None, probability))
    return Pinching(tuple(sorted(unknowns, key=lambda unknown: -unknown.reduction.value)), surveyed, crashed)


def _expected_range(values: Array, size: int) -> float:
    """Of `size` rows drawn without replacement from `(n, q)` values, summed over the q columns."""
    chance_greatest = comb(np.arange(len(values)), size - 1) / comb(len(values), size)  # by rank
    return float(np.sum((chance_greatest - chance_greatest[::-1]) @ np.sort(values, axis=0)))


def _fit_components(x: Array, values: Array) -> Components:
    """With as many terms as the points support. Those left over go to pairs of the most influential unknowns."""
    n, d = x.shape
    degree = int(np.clip(n // (_POINTS_PER_TERM * d), 1, _MAX_DEGREE))
    leading = np.argsort(-Components.fit(x, values, degree).variances(x).sum(axis=1))[:_INTERACTING].tolist()
    pairs = sorted(itertools.combinations(leading, 2), key=lambda pair: leading.index(pair[1]))
    return Components.fit(x, values, degree, pairs[: max(n // _POINTS_PER_TERM - degree * d, 0)])


def _reductions(points: Array, values: Array, slices: int, rng: np.random.Generator) -> list[Reduction]:
    """One for each column of `points`."""
    (n, d), subsample = points.shape, min(_SUBSAMPLE, len(points) // slices)

    def width(sample: Array) -> float:
        return _expected_range(sample, subsample)

    if not (whole := width(values)) > _ROUNDING * np.abs(values).max():
        return [Reduction(0.0, 0.0, 0)] * d
    x = 2 * (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300) - 1
    components = _fit_components(x, values)
    fitted = components(x)

    def correction(rows: Array) -> float:
        return width(values[rows]) - width(fitted[rows])

    at_random = [[correction(rows) for rows in np.array_split(rng.permutation(n), slices)] for _ in range(_REPLICATES)]
    by_chance = np.min(at_random, axis=1) / whole + max(width(fitted) / whole, _MIN_FITTED_WIDTH)
    centred, reductions = x - x.mean(axis=0), []
    for k in range(d):
        # When this unknown is moved into a slice, the others follow it by their regression on it.
        regression = centred.T @ centred[:, k] / max(centred[:, k] @ centred[:, k], 1e-300)
        slice_rows, widths = np.array_split(np.argsort(x[:, k], kind="stable"), slices), []
        for rows in slice_rows:
            moved = (x + np.outer(np.resize(rng.permutation(x[rows, k]), n) - x[:, k], regression)).clip(-1, 1)
            widths.append(max(width(components(moved)) + correction(rows), 0))
        best = int(np.argmin(widths))
        bootstrap = [correction(rng.choice(slice_rows[best], len(slice_rows[best]))) for _ in range(_REPLICATES)]
        standard_error = np.hypot(max(np.std(bootstrap) / whole, by_chance.std(ddof=1)), _ERROR_FLOOR / np.sqrt(n))
        value = float(np.clip(1 - widths[best] / whole / by_chance.mean(), 0, 1))
        reductions.append(Reduction(value, min(float(_COVERAGE_FACTOR * standard_error), 1.0), best))
    return reductions
