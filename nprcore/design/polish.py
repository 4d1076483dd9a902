"""The cheapest feasible design near a start, by sequential quadratic programming (SciPy's SLSQP).

SLSQP may end just outside a constraint, or far outside one that jumps. So it aims a little inside, and only a design
that was evaluated and found feasible is returned.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import scipy

from nprcore.arrays import Array
from nprcore.design.terms import DesignCube

Terms = Callable[[Array], Array]
"""From designs `(B, n)` in the unit cube to `(B, 1 + m)`: the cost, then margins. Not finite where a run failed."""

# Lengths are shares of each variable's own size. The terms are divided by their gradients, so they are lengths too.
# Central differences are good to the square of their step, which therefore sets the precision.
_INSIDE, _FARTHER_INSIDE = 5, 20  # how many times that it aims inside; and the factor after a run that ends outside
_ITERATIONS = 60  # of one run; about three times what a smooth problem of ten variables takes
_STALLED, _PATIENCE = 0.1, 4  # a run ends if the cost keeps within so many steps for so many iterations, as on a kink
_RUNS = 4  # each is scaled afresh, since the gradients change by decades on the way from a distant start
_SHORT = 0.1  # a run that moves less than this was well scaled
_FAILED = 1e3  # stands for the terms of a failed run, so that the line search backs away from it
_BISECTIONS = 12  # which place a boundary to within 1/4000 of the distance


class _Stalled(Exception):
    """SLSQP makes no progress, or has asked for a design that is not finite."""


def polish(terms: Terms, cube: DesignCube, start: Array, ceiling: float, step: float) -> tuple[Array, float] | None:
    """The design and its cost; None if no feasible design was met that costs less than `ceiling`."""
    seen, x, inside = _Seen(terms, step, ceiling), start, _INSIDE * step**2
    for _ in range(_RUNS):
        if not np.isfinite(seen.at(x)).all():
            break
        lengths = cube.lengths(x)
        end = _slsqp(seen, x, lengths, inside)
        short, x = bool(np.all(np.abs(end - x) < _SHORT * lengths)), end
        if short and (seen.feasible(x) or (seen.best is None and seen.at(x)[0] >= ceiling)):
            break
        inside *= _FARTHER_INSIDE if short else 1
    if seen.best is not None and not seen.feasible(x):
        for _ in range(_BISECTIONS):
            middle = (seen.best + x) / 2
            if seen.at(middle)[0] >= seen.cost or not seen.feasible(middle):
                x = middle
    return None if seen.best is None else (seen.best, seen.cost)


@dataclass
class _Seen:
    """Every evaluation goes through here, so the cheapest feasible design is kept whatever SLSQP does."""

    terms: Terms
    step: float  # of the differences
    cost: float
    best: Array | None = None
    _values: dict[bytes, Array] = field(default_factory=dict)

    def rows(self, x: Array) -> Array:
        if not np.isfinite(x).all():
            raise _Stalled
        keys = [row.tobytes() for row in x]
        if new := {key: row for key, row in zip(keys, x, strict=True) if key not in self._values}:
            for (key, row), values in zip(new.items(), self.terms(np.array(list(new.values()))), strict=True):
                self._values[key] = values
                if values[0] < self.cost and self.feasible(row):
                    self.best, self.cost = row.copy(), float(values[0])
        return np.array([self._values[key] for key in keys])

    def at(self, x: Array) -> Array:
        return self._values[key] if (key := x.tobytes()) in self._values else self.rows(x[None])[0]

    def feasible(self, x: Array) -> bool:
        return bool(np.isfinite(self.at(x)[0]) and (self.at(x)[1:] >= 0).all())

    def gradients(self, x: Array, lengths: Array) -> Array:
        """`(1 + m, n)`, per length. Differences are central, or one-sided beside a bound or a failed run."""
        shifted = (x + self.step * np.vstack([np.diag(lengths), -np.diag(lengths)])).clip(0, 1)
        values = self.rows(shifted)
        usable = np.isfinite(values)
        ahead, behind = np.split(np.where(usable, values, self.at(x)), 2)
        span = np.add(*np.split(usable * np.abs((shifted - x) / lengths).sum(axis=1, keepdims=True), 2))
        with np.errstate(all="ignore"):
            return np.nan_to_num((ahead - behind) / span, posinf=0, neginf=0).T


def _slsqp(seen: _Seen, start: Array, lengths: Array, inside: float) -> Array:
    norms = np.linalg.norm(seen.gradients(start, lengths), axis=1)
    scales, origin = np.where(norms > 0, norms, 1.0), seen.at(start)[0]

    def design(v: Array) -> Array:
        return (start + v * lengths).clip(0, 1)

    def cost(v: Array) -> float:
        value = seen.at(design(v))[0]
        return float((value - origin) / scales[0]) if np.isfinite(value) else _FAILED

    def margins(v: Array) -> Array:
        values = seen.at(design(v))[1:] / scales[1:] - inside * (norms[1:] > 0)
        return np.nan_to_num(values, nan=-_FAILED, neginf=-_FAILED, posinf=_FAILED)

    def gradients(v: Array) -> Array:
        return seen.gradients(design(v), lengths) / scales[:, None]

    iterates = [np.zeros(len(start))]

    def record(v: Array) -> None:
        iterates.append(v.copy())
        if len(iterates) > _PATIENCE and np.ptp([cost(own) for own in iterates[-_PATIENCE:]]) < _STALLED * seen.step:
            raise _Stalled

    with suppress(_Stalled):
        end = scipy.optimize.minimize(
            cost,
            iterates[0],
            jac=lambda v: gradients(v)[0].copy(),
            method="SLSQP",
            bounds=np.column_stack([-start / lengths, (1 - start) / lengths]),
            constraints={"type": "ineq", "fun": margins, "jac": lambda v: gradients(v)[1:]},
            callback=record,
            options={"maxiter": _ITERATIONS, "ftol": seen.step**2},
        )
        iterates.append(end.x)
    return design(next(v for v in reversed(iterates) if np.isfinite(v).all()))
