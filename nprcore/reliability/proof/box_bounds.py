"""What interval arithmetic says of one node of a formula over each of many boxes (Hansen and Walster's forms).

- The natural form is the node's range. Its excess shrinks with the box's width.
- The mean-value form is the value at one point plus the slopes times the way from there. Its excess shrinks with the
  square of the width, and its linear term is minimised over the ellipsoids themselves, not over the box.
- The monotonicity test moves a box to its lower face along each coordinate whose slope has one sign.
"""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.formula.enclosure import Enclosure
from nprcore.formula.graph import Graph
from nprcore.formula.interval import Interval
from nprcore.reliability.proof.linear_parts import LinearInputs
from nprcore.reliability.proof.region import Region, rounding

_MULTIPLIER_RANGE, _BISECTIONS = (-20.0, 10.0), 24  # of its logarithm, for a slope whose greatest component is 1
_WALL_WEIGHT = 0.1  # splitting across a wall is taken to gain this share of the range; chosen by trial


@dataclass(frozen=True)
class BoxBounds:
    least: Array  # (n,): a lower bound on the node; -inf where it may be undefined, inf if the box is empty
    lower: Array  # (n, d): the part of each box that holds the node's least value
    upper: Array
    lowest: Array  # (n, d): where the node's linear approximation is least
    gains: Array  # (n, d): about how much the bound could gain from a split along each coordinate
    bending: Array  # (n, k): how far the slope by each input is from constant


@dataclass(frozen=True)
class Bounder:
    graph: Graph
    root: int
    order: list[int]
    inputs: LinearInputs
    region: Region

    def _enclosure(self, ends: Array) -> Enclosure:
        by_input = np.ascontiguousarray(ends.transpose(2, 0, 1))
        return Enclosure(self.graph, self.order, dict(zip(self.inputs.nodes, map(Interval, by_input), strict=True)))

    @np.errstate(all="ignore")
    def over(self, lower: Array, upper: Array) -> BoxBounds:
        """The boxes and one point of each are evaluated together, the points last."""
        n, ends, matrix = len(lower), self.inputs.over(lower, upper), np.abs(self.inputs.matrix)
        empty = (ends[0] > ends[1]).any(axis=1)
        ends = np.sort(ends, axis=0)
        point = np.clip(self.inputs.at((lower + upper) / 2), *ends)
        found = self._enclosure(np.concatenate([ends, [point, point]], axis=1))
        value = np.broadcast_to(found.ranges[self.root].ends, (2, 2 * n))
        defined = np.isfinite(value[0, :n])
        slopes = np.empty((2, 2 * n, len(matrix)))
        for column, slope in enumerate(found.gradient(self.root).values()):
            slopes[:, :, column] = slope.ends
        slopes = slopes[:, :n]
        unbounded = ~np.isfinite(slopes[1] - slopes[0])
        if not defined.all():
            suspects = np.zeros(unbounded.shape, bool)
            for column, marks in enumerate(found.suspects().values()):
                suspects[:, column] = np.broadcast_to(marks, 2 * n)[:n]
            unbounded = np.where(defined[:, None], unbounded, suspects)
        finite = np.where(unbounded | ~defined[:, None], 0, slopes)
        middle, bending = finite.sum(axis=0) / 2, (finite[1] - finite[0]) / 2

        fall, lowest = self._linear_fall(middle, ends, point, lower, upper)
        reach = np.abs(ends - point).max(axis=0)
        excess = np.sum((bending + rounding(len(matrix)) * (np.abs(middle) + bending)) * reach, axis=1)
        mean_value = (Interval.point(value[0, n:]) + Interval.point(fall) - Interval.point(excess)).lower
        least = np.where(defined & ~unbounded.any(axis=1), np.fmax(value[0, :n], mean_value), value[0, :n])

        lower, upper = self._lower_faces(slopes, defined, lower, upper)
        spread = np.where(defined, value[1, :n] - value[0, :n], 1)[:, None]
        rates = bending @ matrix + spread * (unbounded @ _shares(matrix))
        rates += self.region.walled * (np.abs(middle @ self.inputs.matrix) + _WALL_WEIGHT * spread)
        bending = np.where(unbounded, spread / np.maximum(reach, np.finfo(float).tiny), bending)
        return BoxBounds(np.where(empty, np.inf, least), lower, upper, lowest, rates * (upper - lower), bending)

    def _linear_fall(self, slope: Array, ends: Array, point: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """A lower bound on `slope @ (inputs - point)` over each box, and the coordinates at which it is least."""
        inputs, direction = self.inputs, slope @ self.inputs.matrix
        lowest = np.where(direction == 0, (lower + upper) / 2, np.where(direction > 0, lower, upper))
        slack = np.zeros(len(lower))
        for ball in self.region.balls:
            lowest[:, ball], gap = _lowest_in_ball(direction[:, ball], lower[:, ball], upper[:, ball])
            slack += gap
        on_region = np.sum(slope * (inputs.at(lowest) - point) - 4 * np.abs(slope) * inputs.error, axis=1) - slack
        on_box = (slope * (ends - point)).min(axis=0).sum(axis=1)
        return np.fmax(on_region, on_box), lowest

    def _lower_faces(self, slopes: Array, defined: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Only along coordinates that are free to reach their ends: not those of a ball, nor towards a wall."""
        free = defined[:, None] & ~(self.region.in_ball | self.region.walled)
        rising = free & _never_negative(slopes, self.inputs.matrix)
        falling = free & _never_negative(slopes, -self.inputs.matrix)
        face = np.where(rising & falling, (lower + upper) / 2, np.where(rising, lower, upper))
        return np.where(rising | falling, face, lower), np.where(rising | falling, face, upper)


def _shares(matrix: Array) -> Array:
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), np.finfo(float).tiny)


def _never_negative(slopes: Array, matrix: Array) -> Array:
    """Whether the interval product `slopes @ matrix` is surely 0 or more, `(n, d)`."""
    ends, weights = np.hstack([slopes[0], -slopes[1]]), np.vstack([np.maximum(matrix, 0), np.maximum(-matrix, 0)])
    unbounded = np.isinf(ends)
    ends = np.where(unbounded, 0, ends)
    least = (ends - rounding(len(weights)) * np.abs(ends)) @ weights
    return (least >= 0) & (unbounded.astype(float) @ weights == 0)


def _lowest_in_ball(direction: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """A point of each box, and a gap: over the box within the unit ball, `direction @ u` is at most that much lower.

    For any multiplier λ > 0, the Lagrangian `direction @ u + λ (|u|² - 1) / 2` is least at `-direction / λ`, clipped
    to the box, and that least value is a lower bound. Bisection seeks the λ that puts the point on the sphere.
    """
    size = np.maximum(np.abs(direction).max(axis=1, keepdims=True), np.finfo(float).tiny)
    downhill, (low, high) = -direction / size, _MULTIPLIER_RANGE
    exponent = np.full((len(lower), 1), high)
    for step in (high - low) * 0.5 ** np.arange(1, _BISECTIONS + 1):
        u = np.minimum(np.maximum(downhill * np.exp(step - exponent), lower), upper)
        exponent -= step * (np.einsum("ij,ij->i", u, u) <= 1)[:, None]
    u = np.clip(downhill * np.exp(-exponent), lower, upper)
    room = 1 + 2 * rounding(u.shape[1]) - np.sum(u * u, axis=1)
    return u, (size * np.exp(exponent))[:, 0] * room / 2
