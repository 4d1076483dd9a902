"""Adaptive pinching (thesis 4.3.1 and 4.4.2): how much narrower the answer would be if one unknown were known better.

Each unknown's range is cut into slices, the survey's points in one slice are kept, and the slice that narrows the
answer most gives the reduction, 1 - Ω_pinched / Ω (eq. 4.13). Three things differ from the thesis.

- Slices hold equal numbers of points, since the ends of an ellipsoid or a posterior hold few.
- Fewer points span less, even for an unknown that does nothing. So a width is the expected range of a handful of
  points, which is the same however many there are to choose from, and what the narrowest of several slices gains by
  luck alone is measured on slices dealt at random and taken off. Failure probabilities are compared as normal
  indices, so that their greatest value does not decide alone.
- A slice's few points give a noisy width. Component functions fitted to the survey serve as a control variate: their
  width is known closely, with every point moved into the slice, and the slice's own points only correct it.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import comb, ndtr

from nprcore.analysis.finding import Finding
from nprcore.arrays import Array
from nprcore.parallel import Seed
from nprcore.reliability.survey import Survey
from nprcore.sensitivity.components import Components

_REPLICATES = 30
_HANDFUL = 10
_MOST_POINTS = 2000
_POINTS_PER_TERM = 6


def _width(values: Array, handful: int) -> float:
    """Of `(n, q)` values, summed over the q columns."""
    greatest = comb(np.arange(len(values)), handful - 1) / comb(len(values), handful)  # the chance that each is
    return float(np.sum((greatest - greatest[::-1]) @ np.sort(values, axis=0)))


def _emulator(x: Array, values: Array) -> Callable[[Array], Array]:
    n, d = x.shape
    degree = int(np.clip(n // (_POINTS_PER_TERM * d), 1, 4))
    leading = np.argsort(-Components.fit(x, values, degree).variances(x).sum(axis=1))[:10].tolist()
    pairs = sorted(itertools.combinations(leading, 2), key=lambda pair: leading.index(pair[1]))
    return Components.fit(x, values, degree, pairs[: max(n // _POINTS_PER_TERM - degree * d, 0)])


def _reductions(points: Array, values: Array, slices: int, rng: np.random.Generator) -> list[tuple[float, float, int]]:
    """For each column of `points`: the reduction, its 95 % error, and the slice that gives it."""
    (n, d), handful = points.shape, min(_HANDFUL, len(points) // slices)
    if not (whole := _width(values, handful)) > 1e-12 * np.abs(values).max():
        return [(0.0, 0.0, 0)] * d
    x = 2 * (points - points.min(axis=0)) / np.ptp(points, axis=0).clip(1e-300) - 1
    emulate = _emulator(x, values)
    fitted, explained = emulate(x), max(_width(emulate(x), handful) / whole, 1e-9)

    def correction(rows: Array) -> float:
        return _width(values[rows], handful) - _width(fitted[rows], handful)

    dealt = [[correction(rows) for rows in np.array_split(rng.permutation(n), slices)] for _ in range(_REPLICATES)]
    by_luck = np.min(dealt, axis=1) / whole + explained
    centred, results = x - x.mean(axis=0), []
    for k in range(d):
        following = (
            centred.T @ centred[:, k] / max(centred[:, k] @ centred[:, k], 1e-300)
        )  # how the others move with it
        parts, widths = np.array_split(np.argsort(x[:, k], kind="stable"), slices), []
        for rows in parts:
            moved = (x + np.outer(np.resize(rng.permutation(x[rows, k]), n) - x[:, k], following)).clip(-1, 1)
            widths.append(max(_width(emulate(moved), handful) + correction(rows), 0))
        best = int(np.argmin(widths))
        again = np.std([correction(rng.choice(parts[best], len(parts[best]))) for _ in range(_REPLICATES)]) / whole
        error = 2 * np.hypot(max(again, by_luck.std(ddof=1)), 0.5 / np.sqrt(n))
        results.append((float(np.clip(1 - widths[best] / whole / by_luck.mean(), 0, 1)), min(float(error), 1.0), best))
    return results


def pinch(survey: Survey, slices: int, seed: Seed) -> Finding:
    outputs = [
        rows[:, rows.shape[1] // 10 :: 4] for name, rows in survey.quantiles.items() if name.startswith("output:")
    ]
    primary = survey.scores[survey.governing][:, None] if survey.governing else None
    usable = np.isfinite(np.hstack([*outputs, *([] if primary is None else [primary])])).all(axis=1)
    points = np.column_stack(list(survey.points.values()))[usable]
    warnings = []
    if not usable.all():
        warnings.append(
            f"Pinching leaves out {np.sum(~usable)} of its {len(usable)} points, at which the model failed."
        )
    usable &= np.cumsum(usable) <= _MOST_POINTS
    points = points[:_MOST_POINTS]
    if (slices := min(slices, len(points) // 4)) < 2:
        return Finding({}, {}, [*warnings, "There are too few points to pinch. Raise `verify.budget`."])
    volumes = None
    if outputs:  # each in units of its own width, so that outputs in different units can be added (eq. 4.12)
        scaled = [rows[usable] / max(float(np.ptp(rows[usable], axis=0).sum()), 1e-300) for rows in outputs]
        volumes = _reductions(points, np.hstack(scaled), slices, seed.child("outputs").rng())
    ranked = volumes if primary is None else _reductions(points, primary[usable], slices, seed.rng())
    assert ranked
    entries = []
    for k, (name, (reduction, error, best)) in enumerate(zip(survey.points, ranked, strict=True)):
        interval = np.quantile(points[:, k], [best / slices, (best + 1) / slices])
        entry: dict[str, Any] = {"parameter": name, "reduction": reduction, "error": error, "interval": interval}
        if volumes:
            entry |= {"output_reduction": volumes[k][0], "output_error": volumes[k][1]}
        if primary is not None and survey.random:
            kept = primary[usable][(points[:, k] >= interval[0]) & (points[:, k] <= interval[1])]
            entry["failure_probability"] = ndtr([-kept.max(), -kept.min()])
        entries.append(entry)
    record = {"pinching": sorted(entries, key=lambda entry: -entry["reduction"]), "pinching_measure": _measure(survey)}
    return Finding(record, {}, warnings)


def _measure(survey: Survey) -> str:
    if not survey.governing:
        return "p-box of the outputs" if survey.random else "range of the outputs"
    if survey.random:
        return "spread of the failure probability (as a normal index)"
    return f"range of the margin of {survey.governing}"
