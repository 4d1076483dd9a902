"""Proves a requirement over a union of regions, finds a point at which it fails, or runs out of budget.

A failed run is never counted safe. So the claims are that every output of the model is a finite number, and that
each failure mode of the margin is finite and not negative.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.formula.enclosure import Enclosure
from nprcore.formula.graph import Graph, NoIntervalForm
from nprcore.formula.interval import Interval
from nprcore.models.expressions import ExpressionModel
from nprcore.models.problem import Problem
from nprcore.reliability.proof.branch_and_bound import BranchAndBound, Claim
from nprcore.reliability.proof.failure_modes import failure_modes
from nprcore.reliability.proof.linear_parts import linear_forms
from nprcore.reliability.proof.region import Region

PROVED, REFUTED, OPEN = "proved", "refuted", "open"

BUDGET = 40_000
"""Boxes for one proof: about half a second. It is never counted in time, so that a result can be repeated."""

# A box of a long formula counts for more than one. These figures were fitted to timings.
_USUAL_OPERATIONS, _FIXED_OPERATIONS = 50, 20  # a box of the usual size counts as one; the rest is a box's own upkeep
_ROUND_OVERHEAD = 300  # the boxes that cost as much as starting a round
_MOST_CONFIRMATIONS = 8  # model calls; only rounding or an impossible distribution keeps a point from being confirmed
_ANY_FINITE, _ANY_POSITIVE = float(np.finfo(float).min), float(np.finfo(float).smallest_subnormal)


@dataclass(frozen=True)
class Proof:
    """It is OPEN if the budget ran out, or if the margin comes within rounding of zero."""

    status: str
    boxes: int = 0
    calls: int = 0  # of the model, to confirm a failing point
    point: Array | None = None  # where the requirement or the model failed, in the order of the prover's `names`
    region: int = 0  # the position, among those given, of the region that holds the point

    @property
    def proved(self) -> bool:
        return self.status == PROVED


@dataclass(frozen=True)
class Prover:
    graph: Graph
    names: tuple[str, ...]  # of the regions' variables
    claims: list[list[Claim]]  # for each requirement

    @classmethod
    def of(
        cls, problem: Problem, names: Sequence[str], define: Callable[[Graph, dict[str, int]], None] | None = None
    ) -> "Prover | None":
        """None unless the model is formulas. `define` may give nodes to further names, such as random variables."""
        if not isinstance(problem.model, ExpressionModel):
            return None
        graph = Graph()
        nodes = {name: graph.constant(value) for name, value in problem.fixed.items()}
        nodes |= {name: graph.variable(name) for name in names}
        try:
            if define:
                define(graph, nodes)
            for name, formula in problem.model.formulas.items():
                nodes[name] = graph.add(formula, nodes)
            margins = [graph.add(requirement, nodes) for requirement in problem.requirements.values()]
        except NoIntervalForm:
            return None
        claims = []
        for margin, requirement in zip(margins, problem.requirements.values(), strict=True):
            own = {nodes[name]: _ANY_FINITE for name in problem.model.formulas}
            modes = dict.fromkeys(failure_modes(graph, margin), _ANY_POSITIVE if requirement.strict else 0.0)
            claims.append([Claim(node, floor) for node, floor in (*modes.items(), *own.items())])
        return cls(graph, tuple(names), claims)

    def prove(
        self, column: int, regions: Iterable[Region], fails: Callable[[Array], bool], budget: float = BUDGET
    ) -> Proof:
        """`fails` runs the model itself at one point. The claims take turns, so that a hard one hides no other."""
        order = self.graph.order(claim.node for claim in self.claims[column])
        fresh, waiting = self._searches(self.claims[column], order, regions), deque[tuple[int, BranchAndBound | None]]()
        boxes, calls, complete = 0, 0, True
        while turn := next(fresh, None) or (waiting.popleft() if waiting else None):
            if budget <= 0:
                return Proof(OPEN, boxes, calls)
            number, search = turn
            if search is None:
                boxes, budget = boxes + 1, budget - _cost(0, len(order)) / 2  # no slopes were needed
                continue
            before, points = search.boxes, search.step()
            boxes, budget = boxes + search.boxes - before, budget - _cost(search.boxes - before, search.operations)
            if len(points):
                calls, complete = calls + 1, False
                if fails(points[0]):
                    return Proof(REFUTED, boxes, calls, points[0], number)
                if calls == _MOST_CONFIRMATIONS:
                    break
            complete &= not search.stuck
            if not search.finished:
                waiting.append(turn)
        return Proof(PROVED if complete else OPEN, boxes, calls)

    def _searches(
        self, claims: list[Claim], order: list[int], regions: Iterable[Region]
    ) -> Iterator[tuple[int, BranchAndBound | None]]:
        """For each region: None for one evaluation over its bounds, then a search for each claim that it left open."""
        graph = self.graph
        for number, region in enumerate(regions):
            if region.empty:
                continue
            whole = Enclosure(graph, order, self._ranges(region))
            yield number, None
            if left := [claim for claim in claims if not whole.ranges[claim.node].lower.item() >= claim.floor]:
                forms = linear_forms(graph, self.names, region, whole)
                for claim in left:
                    yield number, BranchAndBound(graph, self.names, claim, region, whole, forms)

    def _ranges(self, region: Region) -> Mapping[int, Interval]:
        ends = zip(self.names, region.bounds.T, strict=True)
        return {self.graph.variable(name): Interval.between(*own) for name, own in ends}


def _cost(boxes: int, operations: int) -> float:
    return (boxes + _ROUND_OVERHEAD) * (operations + _FIXED_OPERATIONS) / (_USUAL_OPERATIONS + _FIXED_OPERATIONS)
