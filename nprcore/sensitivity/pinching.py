"""Adaptive pinching (thesis 4.3.1 and 4.4.2): how much narrower the answer would be if one unknown were known better.

Each unknown's range is cut into slices, the survey's points in one slice are kept, and the slice that narrows the
answer most gives the reduction, 1 - Ω_pinched / Ω (eq. 4.13). Three things differ from the thesis.

- Slices hold equal numbers of points, since the ends of an ellipsoid or a posterior hold few.
- Fewer points span less, and the narrowest of ten slices is narrower still, even for an unknown that does nothing.
  So Ω is the same statistic with the points dealt into slices at random.
- A width is the expected range of a handful of the slice's points, not the range of all, which one point decides.
  Failure probabilities are compared as normal indices, so that their greatest value does not decide alone.
"""

from typing import Any

import numpy as np
from scipy.special import comb, ndtr

from nprcore.arrays import Array
from nprcore.finding import Finding
from nprcore.parallel import Seed
from nprcore.reliability.survey import Survey

_REPLICATES = 40
_HANDFUL = 10


def _widths(values: Array, slices: int) -> Array:
    """The width of each of the equal runs of `values` `(M, q)`, summed over the q columns."""
    size = len(values) // slices
    kept = np.linspace(0, len(values) - 1, size * slices).round().astype(int)
    handful = min(_HANDFUL, size)
    greatest = comb(np.arange(size), handful - 1) / comb(size, handful)  # the chance that each is the handful's
    return np.einsum("i,sij->s", greatest - greatest[::-1], np.sort(values[kept].reshape(slices, size, -1), axis=1))


def _reductions(points: Array, values: Array, slices: int, rng: np.random.Generator) -> list[tuple[float, float, int]]:
    """For each column of `points`: the reduction, its 95 % error, and the slice that gives it."""
    n = len(values)
    null = np.array([_widths(values[rng.permutation(n)], slices).min() for _ in range(_REPLICATES)])
    if not null.mean() > 0:
        return [(0.0, 0.0, 0)] * points.shape[1]
    results = []
    for column in points.T:
        ordered = values[np.argsort(column, kind="stable")]
        widths = _widths(ordered, slices)
        ratio = float(widths.min() / null.mean())
        own = ordered[widths.argmin() * n // slices : (widths.argmin() + 1) * n // slices]
        again = np.std([_widths(own[rng.integers(len(own), size=len(own))], 1)[0] for _ in range(_REPLICATES)])
        error = 2.1 * max(float(again), ratio * float(null.std(ddof=1))) / float(null.mean())
        results.append((float(np.clip(1 - ratio, 0, 1)), min(error, 1.0), int(widths.argmin())))
    return results


def pinch(survey: Survey, slices: int, seed: Seed) -> Finding:
    outputs = [rows for name, rows in survey.quantiles.items() if name.startswith("output:")]
    primary = survey.scores[survey.governing][:, None] if survey.governing else None
    usable = np.isfinite(np.hstack([*outputs, *([] if primary is None else [primary])])).all(axis=1)
    points = np.column_stack(list(survey.points.values()))[usable]
    warnings = []
    if not usable.all():
        warnings.append(
            f"Pinching leaves out {np.sum(~usable)} of its {len(usable)} points, at which the model failed."
        )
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
