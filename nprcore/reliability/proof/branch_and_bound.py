"""Branch and bound on one claim: that a node of a formula is defined, and not negative, all over a region.

Each round takes the open boxes with the lowest bounds, splits them, and closes those on which the claim is shown.
It also tries the formula in each box that stays open: at its middle, its likely lowest point and its outermost corner.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.formula.enclosure import Enclosure
from nprcore.formula.graph import Graph
from nprcore.reliability.proof.box_bounds import Bounder, BoxBounds
from nprcore.reliability.proof.linear_parts import LinearForm, LinearInputs
from nprcore.reliability.proof.region import Region

# NumPy's overhead makes a round of one box cost as much as one of a hundred, so a few boxes are split many times over.
_FEWEST_IN_A_ROUND, _MOST_PARENTS = 128, 256
_NARROWEST = 1e-13  # of a coordinate in [-1, 1]; below this, rounding outweighs any split


@dataclass(frozen=True)
class Claim:
    node: int
    floor: float  # the least value that is allowed; the lowest finite number, where any finite value is


class BranchAndBound:
    """`whole` is the graph over the region's bounds, and `forms` are its linear nodes."""

    def __init__(
        self,
        graph: Graph,
        names: Sequence[str],
        claim: Claim,
        region: Region,
        whole: Enclosure,
        forms: Mapping[int, LinearForm],
    ) -> None:
        self._graph, self._names, self._claim, self._whole = graph, names, claim, whole
        self._order = graph.order([claim.node], forms)
        self._forms = {node: forms[node] for node in self._order if node in forms}
        self._use(region)
        self._open = np.empty((3, 0, len(names)))  # the boxes' lower corners, upper corners and gains
        self._least = np.empty(0)
        self.boxes = 0
        self.stuck = False  # whether a box could be neither closed nor split

    def _use(self, region: Region) -> None:
        inputs = LinearInputs.of(self._forms, region, self._whole)
        self._bounder = Bounder(self._graph, self._claim.node, self._order, inputs, region)

    @property
    def operations(self) -> int:
        return len(self._order)

    @property
    def finished(self) -> bool:
        return self.boxes > 0 and not len(self._least)

    @np.errstate(all="ignore")
    def step(self) -> Array:
        """One round. Returns the points `(m, d)` at which the claim seems false, the worst first."""
        lower, upper = self._next_boxes()
        self.boxes += len(lower)
        lower, upper, meets = self._bounder.region.trimmed(lower, upper)
        if not meets.any():
            return lower[:0]
        found = self._bounder.over(lower[meets], upper[meets])
        if not (still_open := ~(found.least >= self._claim.floor)).any():
            return lower[:0]
        if self.boxes == 1 and self._bounder.region.balls:
            found = self._turned(found)
        boxes = np.array([found.lower, found.upper, np.nan_to_num(found.gains)])[:, still_open]
        boxes[2] *= boxes[1] - boxes[0] > _NARROWEST
        shrunk = np.any(boxes[1] - boxes[0] < (upper - lower)[meets][still_open], axis=1)
        hopeful = boxes[2].any(axis=1) | shrunk
        self.stuck |= not hopeful.all()
        self._open = np.concatenate([self._open, boxes[:, hopeful]], axis=1)
        self._least = np.concatenate([self._least, found.least[still_open][hopeful]])
        middle = (boxes[0] + boxes[1]) / 2
        outermost = np.where(middle < 0, boxes[0], boxes[1])
        return self._counterexamples(np.vstack([middle, found.lowest[still_open], outermost]))

    def _turned(self, first: BoxBounds) -> BoxBounds:
        """The first box again, with the balls' axes along the inputs in which the formula bends most."""
        directions = np.nan_to_num(first.bending[0, :, None] * self._bounder.inputs.matrix)
        self._use(self._bounder.region.turned(directions / max(np.abs(directions).max(initial=0), 1)))
        return self._bounder.over(first.lower, first.upper)

    def _next_boxes(self) -> tuple[Array, Array]:
        if not self.boxes:
            return -np.ones((1, len(self._names))), np.ones((1, len(self._names)))
        ranks = np.argsort(self._least, kind="stable")
        boxes, rest = self._open[:, ranks[:_MOST_PARENTS]], ranks[_MOST_PARENTS:]
        self._open, self._least = self._open[:, rest], self._least[rest]
        boxes = _halved(boxes)
        while boxes.shape[1] < _FEWEST_IN_A_ROUND and boxes[2].any():
            boxes = _halved(boxes)
        return boxes[0], boxes[1]

    def _counterexamples(self, u: Array) -> Array:
        x = self._bounder.region.points(u)
        values = np.broadcast_to(self._graph.at(self._claim.node, dict(zip(self._names, x.T, strict=True))), len(x))
        values = np.where(np.isfinite(values), values, np.nan)
        ranks = np.argsort(values, kind="stable")  # NaN comes last, as a true failure says more than a failed run
        return x[ranks[~(values[ranks] >= self._claim.floor)]]


def _halved(boxes: Array) -> Array:
    """Each box is cut in two along the coordinate with most to gain, if it has any."""
    splits = boxes[2].any(axis=1)
    left, right = boxes[:, splits].copy(), boxes[:, splits].copy()
    if splits.any():
        rows, axes = np.arange(splits.sum()), left[2].argmax(axis=1)
        left[1, rows, axes] = right[0, rows, axes] = (left[0, rows, axes] + left[1, rows, axes]) / 2
        left[2, rows, axes] = right[2, rows, axes] = left[2, rows, axes] / 2
    return np.concatenate([left, right, boxes[:, ~splits]], axis=1)
