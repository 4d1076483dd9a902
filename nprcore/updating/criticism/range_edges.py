"""Where a posterior is pressed against its range, and whether the values beyond lie towards failure.

The model is never run outside the range. The unknowns are moved inwards, and the change of the worst margins is
extrapolated outwards, as far as the data may pull before the fit test objects.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from nprcore.arrays import Array
from nprcore.updating.criticism.updated_model import UpdatedModel

_PILED_UP = 1.45
"""The most that the mean distance from an edge may be, in its own standard deviations. It is 1 where the likelihood
peaks far outside, 1.32 where it peaks on the edge, 1.45 at half a standard error inside, and 1.73 where it is flat."""

_REACH = 50
"""In mean distances from the edge. A likelihood that peaks k standard errors outside leaves a mean distance of about
1/k, and reaches to k + 3. The fit test objects from about k = 5."""

_SAME_EDGE = 1.5  # an unknown's own bound is the set's edge if it is at most this many times as far from the posterior
_TIED = 0.3  # the correlation with the distance from the edge, from which another unknown moves with it
_RUNS, _FEWEST_RUNS = 1024, 2
_WORST = 0.025  # the share of the runs whose margins are compared
_MATERIAL, _NEGLIGIBLE = 0.5, 0.05  # a loss matters above both these shares: of the worst margins, and of the median


@dataclass(frozen=True, eq=False)
class PressedEdge:
    names: tuple[str, ...]  # one unknown, or those of a set
    bound: float | None  # of the one unknown
    inwards: Array  # (moves, unknowns): by the mean distance from the edge, alone and with any unknowns that compensate


def pressed_edges(model: UpdatedModel, at_edge: Collection[str]) -> Iterator[PressedEdge]:
    """Of the unknowns whose posterior is dense at an edge, those for which it also rises towards the edge."""
    prior, values = model.prior, model.posterior
    for block in prior.blocks:
        if not set(block.names) & set(at_edge):
            continue
        columns = prior.positions(block.names)
        x, bounds = values[:, columns], prior.bounds[columns]
        offsets, depths = bounds.mean(axis=1) - x.mean(axis=0), np.abs(1 - block.gauge(x))
        ends = np.where(offsets > 0, bounds[:, 0], bounds[:, 1])
        gaps = np.abs(x - ends)
        own = np.flatnonzero(gaps.mean(axis=0) <= _SAME_EDGE * depths.mean() * np.ptp(bounds, axis=1) / 2)
        edges: list[tuple[tuple[str, ...], float | None, Array, Array]] = [
            ((block.names[k],), float(ends[k]), gaps[:, k], np.sign(offsets[k]) * gaps[:, k].mean()) for k in own
        ] or [(block.names, None, depths, offsets * depths.mean())]
        for names, bound, distances, step in edges:
            if distances.mean() < _PILED_UP * distances.std():
                yield PressedEdge(names, bound, _moves(values, prior.positions(names), step, distances))


def _moves(values: Array, columns: list[int], step: Array, distances: Array) -> Array:
    alone = np.zeros(values.shape[1])
    alone[columns] = step
    covariances = (distances - distances.mean()) @ (values - values.mean(axis=0)) / len(values)
    tied = (np.abs(covariances) > _TIED * distances.std() * values.std(axis=0)) & (alone == 0)
    return np.array([alone, alone + tied * covariances / distances.var() * distances.mean()][: 1 + int(tied.any())])


def unsafe_side(model: UpdatedModel, edge: PressedEdge, target: float | None, rng: np.random.Generator) -> Array:
    """For each requirement. Where the budget or failed runs leave it open, the side counts as unsafe.

    The random variables are spread so that the worst runs lie about where a failure of probability `target` does.
    """
    unsafe = np.zeros(len(model.problem.requirements), bool)
    runs = min(model.runs_in_service // (len(edge.inwards) + 1), _RUNS) // 2 * 2
    pressed = model.posterior[rng.integers(len(model.posterior), size=runs)]
    cases = [pressed, *(np.clip(pressed + move, *model.prior.bounds.T) for move in edge.inwards)]
    fixed = [{**model.problem.fixed, **model.prior.columns(own)} for own in cases]
    if runs < _FEWEST_RUNS:
        return ~unsafe
    possible = np.all([np.broadcast_to(model.problem.joint.feasible(own), runs) for own in fixed], axis=0)
    if not possible.any():
        return ~unsafe
    beta, z = -special.ndtri(min(target or _WORST, _WORST)), model.normals(runs // 2, rng)
    z = np.clip(np.vstack([z, -z]) * beta / -special.ndtri(_WORST), -beta, beta)
    at_edge, *inside = (
        model.margins({name: column[possible] for name, column in model.points(own, z).items()}) for own in fixed
    )
    for moved in inside:
        unsafe |= [_loses(*pair) for pair in zip(at_edge.T, moved.T, strict=True)]
    return unsafe


def _loses(at_edge: Array, inside: Array) -> bool:
    """A run that fails on both sides tells nothing of the direction. One that fails only at the edge is a loss."""
    worked = np.isfinite(inside)
    if not worked.any() or not np.isfinite(at_edge[worked]).all():
        return True
    count = int(np.ceil(_WORST * worked.sum()))
    before, after = (np.sort(margins[worked])[:count].mean() for margins in (at_edge, inside))
    return bool(_REACH * (after - before) > max(_MATERIAL * before, _NEGLIGIBLE * abs(np.median(at_edge[worked]))))
