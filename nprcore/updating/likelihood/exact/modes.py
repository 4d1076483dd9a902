"""Each specimen's most probable inputs, given its readings: Gauss-Newton steps in standard normal space.

All specimens of all cases step together, so one call of the model serves them all. A step that does not lower the
specimen's merit function, or at which the model fails, is shortened.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nprcore.arrays import Array
from nprcore.updating.likelihood.exact.specimens import Rig, Specimens

Tangent = tuple[Array, ...]
"""What is kept of the model's linearisation at each specimen's point. Every array starts with `(B, n)`."""

_DIFFERENCE = 0.02  # in normal scores: wide enough for a solver that prints five digits
_MOST_STEPS = 40
_FIRST_STEP, _GROWTH = 4.0, 3.0  # a step is at most so long, plus so many times the distance from the origin
_SHORTEST = 1e-3  # the share of its step below which a specimen is given up


@dataclass(frozen=True)
class Step:
    target: Array  # (B, n, r), the mode of the linearised model
    settled: Array  # (B, n)
    merit: Callable[[Array, Tangent], Array]  # (B, n), for points and the tangents there


class Search(Protocol):
    def tangent(self, cases: Array, z: Array) -> Tangent: ...

    def step(self, z: Array, tangent: Tangent) -> Step: ...


@np.errstate(all="ignore")
def find_modes(search: Search, cases: Array, shape: tuple[int, int]) -> tuple[Array, Tangent]:
    """The last points `(B, n, r)`, with `shape` as `(n, r)`, and the tangents there."""
    z = np.zeros((len(cases), *shape))
    tangent = tuple(np.array(part) for part in search.tangent(cases, z))
    shares, live = np.ones(z.shape[:2]), np.arange(len(cases))
    for _ in range(_MOST_STEPS):
        here, own = z[live], tuple(part[live] for part in tangent)
        step = search.step(here, own)
        lengths = np.linalg.norm(step.target - here, axis=2)
        moving = ~step.settled & np.isfinite(lengths) & (shares[live] >= _SHORTEST)
        if not (busy := moving.any(axis=1)).any():
            break
        allowed = np.minimum(1, (_FIRST_STEP + _GROWTH * np.linalg.norm(here, axis=2)) / lengths)
        trial = np.where(moving[..., None], here + (shares[live] * allowed)[..., None] * (step.target - here), here)
        tried = tuple(part.copy() for part in own)
        for part, fresh in zip(tried, search.tangent(cases[live[busy]], trial[busy]), strict=True):
            part[busy] = fresh
        better = moving & (step.merit(trial, tried) < step.merit(here, own))
        better &= np.all([np.isfinite(part).reshape(*better.shape, -1).all(axis=2) for part in tried], axis=0)
        which, specimen = np.nonzero(better)
        for kept, fresh in zip((z, *tangent), (trial, *tried), strict=True):
            kept[live[which], specimen] = fresh[better]
        shares[live] = np.where(better, np.minimum(2 * shares[live], 1), np.where(moving, 0.25, 1) * shares[live])
        live = live[busy]
    return z, tangent


def linearised(
    rig: Rig, specimens: Specimens, cases: Array, variables: Sequence[str], outputs: Sequence[str], z: Array
) -> list[tuple[Array, Array]]:
    """For each output, its values `(B, rows, steps)` at `z` `(B, n, r)` and their slopes `(B, rows, steps, r)`."""
    r, rows = len(variables), specimens.data.rows
    offsets = _DIFFERENCE * np.vstack([np.zeros((1, r)), np.eye(r), -np.eye(r)])
    points = (z[:, specimens.owners] + offsets[:, None, None]).reshape(len(offsets) * len(cases), rows, r)
    inputs = rig.inputs(np.tile(cases, (len(offsets), 1)), specimens.data.conditions, variables, points)
    answers = rig.outputs(inputs, outputs)
    stencils = [answers[name].reshape(len(offsets), len(cases), rows, -1) for name in outputs]
    return [(own[0], np.moveaxis(own[1 : r + 1] - own[r + 1 :], 0, -1) / (2 * _DIFFERENCE)) for own in stencils]
