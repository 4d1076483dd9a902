"""Proofs over the unknowns and the random variables together, with each random variable anywhere in a range.

If nothing fails with every random variable anywhere in its support, the failure probability is exactly 0 over the
whole set, whatever the densities and the correlations.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nprcore.arrays import Array
from nprcore.distributions.base import Parametric
from nprcore.distributions.bounded import Uniform
from nprcore.distributions.joint import Parameter, RandomVariable, Unknown
from nprcore.distributions.staircase import Staircase
from nprcore.distributions.truncated import Truncated
from nprcore.formula.formula import Formula
from nprcore.formula.graph import Graph, NoIntervalForm
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.reliability.proof.prover import BUDGET, OPEN, Proof, Prover
from nprcore.reliability.proof.region import regions
from nprcore.sets.block import Piece
from nprcore.sets.product import UncertaintySet

Range = tuple[float, float]

_FARTHEST = 1e50
"""Stands for infinity at the open end of a support. Its sixth power is still a finite number."""

_GREATEST_SCALE = 1e25  # with a constant or an unknown beyond this, `_FARTHEST` might be within a distribution's reach


def impossible_failures(problem: Problem, space: UncertaintySet) -> list[bool]:
    """For each requirement, whether it is proved to hold over the supports. It takes no model call."""
    if not (joint := _JointProver.of(problem, space, {})):
        return [False] * len(problem.requirements)
    return [
        joint.prover.prove(column, regions(joint.space, joint.pieces), joint.admits).proved
        for column in range(len(problem.requirements))
    ]


def find_failure(
    problem: Problem,
    space: UncertaintySet,
    column: int,
    runner: Runner,
    random: Mapping[str, float | Range],
    budget: float = BUDGET,
) -> Proof:
    """Seek a point at which one requirement fails, or prove that there is none. It is OPEN for any other model.

    `random` fixes random variables, or confines them to ranges; the others range over their supports. The point holds
    the values of `space.names` and then of `problem.joint.names`. `runner` has confirmed that the requirement, or the
    model run, fails there. `space` is an ordinary set, or one cut of a fuzzy one.
    """
    if not (joint := _JointProver.of(problem, space, random, keep_all=True)):
        return Proof(OPEN)

    def fails(point: Array) -> bool:
        with runner.seeking_failure():
            return joint.admits(point) and not runner.margins(problem.table(joint.values(point)))[0, column] >= 0

    proof = joint.prover.prove(column, regions(space, joint.pieces), fails, budget)
    return proof if proof.point is None else replace(proof, point=np.array([*joint.values(proof.point).values()]))


class _JointProver:
    """Each random variable adds one interval to the set: its own range, or that of a number which is mapped onto it."""

    prover: Prover

    def __init__(self, problem: Problem, space: UncertaintySet, random: Mapping[str, float | Range]) -> None:
        self._problem, self.space, self._random = problem, space, random
        self.pieces: list[Piece] = []
        self._nodes: dict[str, int] = {}

    @classmethod
    def of(
        cls, problem: Problem, space: UncertaintySet, random: Mapping[str, float | Range], *, keep_all: bool = False
    ) -> "_JointProver | None":
        self = cls(problem, space if keep_all else space.keeping(problem.reads | problem.joint.reads), random)
        if not (prover := Prover.of(problem, (*self.space.names, *problem.joint.names), self._define)):
            return None
        self.prover = prover
        return self

    def values(self, point: Array) -> dict[str, Array]:
        """The unknowns and the random variables at a point of a region."""
        own = dict(zip(self.prover.names, point, strict=True))
        return own | {name: self.prover.graph.at(node, own) for name, node in self._nodes.items()}

    def admits(self, point: Array) -> bool:
        """Whether the distributions exist at this point."""
        return bool(self._problem.joint.feasible({**self._problem.fixed, **self.values(point)}).all())

    def _define(self, graph: Graph, nodes: dict[str, int]) -> None:
        for variable in self._problem.joint.variables:
            nodes[variable.name], ends = self._mapped(variable, graph, nodes)
            self._nodes[variable.name] = nodes[variable.name]
            self.pieces.append(Piece.box(*np.array(ends)[:, None]))

    def _mapped(self, variable: RandomVariable, graph: Graph, nodes: dict[str, int]) -> tuple[int, Range]:
        """The variable's node, and the range of the number that it is made from."""
        own, family = graph.variable(variable.name), variable.family
        if variable.name in self._random:
            lower, upper = np.broadcast_to(self._random[variable.name], 2).tolist()
        elif isinstance(family.parent if isinstance(family, Truncated) else family, Uniform):
            return _uniform(variable, graph, nodes)
        else:
            lower, upper = _support(variable)
        if math.isfinite(upper - lower):
            return _spanning(graph, own, lower, upper)
        parameters = [_node(parameter, graph, nodes) for parameter in variable.parameters.values()]
        sizes = [graph.nodes[node].value for node in graph.order(parameters)] + self.space.bounds.ravel().tolist()
        if np.abs(sizes).max(initial=0) > _GREATEST_SCALE:
            raise NoIntervalForm
        end, far = next(filter(math.isfinite, (lower, upper)), 0.0), math.asinh(_FARTHEST)
        reach = -far * math.isinf(lower), far * math.isinf(upper)
        return graph.apply("+", graph.constant(end), graph.apply("sinh", own)), reach


def _spanning(graph: Graph, own: int, lower: float, upper: float) -> tuple[int, Range]:
    """A variable with these very ends. An interval is kept as a middle and a half-width, which can round them."""
    middle, half = (lower + upper) / 2, (upper - lower) / 2
    if (middle - half, middle + half) == (lower, upper):
        return own, (lower, upper)
    slack = 4 * math.ulp(max(-lower, upper))
    clipped = graph.apply("min", graph.apply("max", own, graph.constant(lower)), graph.constant(upper))
    return clipped, (lower - slack, upper + slack)


def _uniform(variable: RandomVariable, graph: Graph, nodes: dict[str, int]) -> tuple[int, Range]:
    """Its ends may depend on the unknowns, so it is some share of the way from one to the other."""
    lower, upper = (_node(variable.parameters[end], graph, nodes) for end in Uniform.names)
    if isinstance(variable.family, Truncated):
        least, greatest = (graph.constant(np.clip(end, -_FARTHEST, _FARTHEST)) for end in variable.family.support)
        lower, upper = graph.apply("max", lower, least), graph.apply("min", upper, greatest)
    own = graph.variable(variable.name)
    if graph.is_constant(lower) and graph.is_constant(upper):
        return _spanning(graph, own, graph.nodes[lower].value, graph.nodes[upper].value)
    return graph.apply("+", lower, graph.apply("*", own, graph.apply("-", upper, lower))), (0.0, 1.0)


def _support(variable: RandomVariable) -> Range:
    """Of any family but the uniform, whose support alone depends on its parameters."""
    family, lower, upper = variable.family, -math.inf, math.inf
    if isinstance(family, Truncated | Staircase):
        lower, upper = family.support
    if isinstance(parent := family.parent if isinstance(family, Truncated) else family, Parametric):
        least, greatest = parent.limits(dict.fromkeys(parent.names, np.full((1, 1), np.nan)))
        lower, upper = np.fmax(lower, least).item(), np.fmin(upper, greatest).item()
    return lower, upper


def _node(parameter: Parameter, graph: Graph, nodes: Mapping[str, int]) -> int:
    if isinstance(parameter, Formula):
        return graph.add(parameter, nodes)
    if isinstance(parameter, Unknown):
        return nodes[parameter.name]
    if parameter.names:
        raise NoIntervalForm
    return graph.constant(parameter({}))
