"""A user's limit state function as a problem that the methods can solve, with its arguments checked."""

import functools
import inspect
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from nprcore.distributions.joint import Joint
from nprcore.formula.formula import Requirement
from nprcore.library.sets import FittedSet
from nprcore.models.evaluation.evaluator import Evaluator
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.models.python.model import PythonModel
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.settings import ReliabilityProblem, ReliabilitySettings
from nprcore.sets.product import UncertaintySet

LimitStateFunction = Callable[..., Any]

_MARGIN = "limit_state"
_LEAST_BUDGET = 100  # with fewer calls, no method here can do more than look at a few points


def whole_number(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"`{name}` must be a whole number, not {value!r:.60}")
    if int(value) < least:
        raise ValueError(f"`{name}` must be at least {least}, and is {value}")
    return int(value)


def space_of(unknowns: FittedSet) -> UncertaintySet:
    if not isinstance(unknowns, FittedSet):
        raise TypeError(f"`unknowns` must be a set made by fit_set, not {unknowns!r:.60}")
    return unknowns._space


def pose(
    function: LimitStateFunction,
    space: UncertaintySet,
    joint: Joint,
    *,
    vectorized: bool,
    budget: int | None,
    seed: int,
    **settings: Any,
) -> tuple[ReliabilityProblem, Runner, Seed]:
    """The arguments that every reliability method takes."""
    if not callable(function):
        raise TypeError(f"`limit_state` must be a function, not {function!r:.60}")
    if _MARGIN in (names := [*space.names, *joint.names]):
        raise ValueError(f"a variable cannot be called '{_MARGIN}'")
    budget = None if budget is None else whole_number(budget, "budget", _LEAST_BUDGET)
    stream = Seed(whole_number(seed, "seed", 0))

    @functools.wraps(function)
    def with_named_output(**values: Any) -> dict[str, Any]:
        return {_MARGIN: function(**values)}

    model = PythonModel.from_callable(with_named_output, variables=names, vectorized=bool(vectorized))
    problem = Problem(model, {}, space.names, joint, {_MARGIN: Requirement(f"{_MARGIN} >= 0")})
    _refuse_misspelt(function, names, problem)
    _try_at_the_centre(function, problem, space)
    runner = Runner(Evaluator(model, {_MARGIN: ()}, problem.requirements))
    return ReliabilityProblem(problem, space, ReliabilitySettings(budget=budget, **settings)), runner, stream


def _refuse_misspelt(function: LimitStateFunction, names: list[str], problem: Problem) -> None:
    """An argument that keeps its default while a variable goes unused is most likely that variable."""
    read = problem.reads | problem.joint.reads
    parameters = inspect.signature(function).parameters.values()
    defaults = [own.name for own in parameters if own.default is not own.empty and own.name not in names]
    if defaults and (unused := [name for name in names if name not in read]):
        raise ValueError(
            f"the limit state does not take '{unused[0]}', and its '{defaults[0]}' is no variable and would keep its "
            f"default. Give them one name; or, if that is meant, add '{unused[0]}' to its arguments."
        )


def _try_at_the_centre(function: LimitStateFunction, problem: Problem, space: UncertaintySet) -> None:
    """Called directly, so that a mistake in the function raises its own error, with its own traceback."""
    centre = AdmissibleSet(problem, space).anchors[0] if space.names else np.empty(0)
    table = problem.table(space.columns(centre[None]), np.zeros((2, len(problem.joint.variables))))
    vectorized = problem.model.vectorized
    values = {name: np.resize(table[name], 2) if vectorized else float(table[name][0]) for name in problem.model.inputs}
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(function(**values))
    except (TypeError, ValueError) as error:
        if vectorized:
            error.add_note("The limit state was given arrays. If it takes one point, pass vectorized=False.")
        raise
    if result.dtype.kind not in "fiu":
        raise TypeError(f"the limit state must return numbers, negative at failure, and returned {result!r:.60}")
    if vectorized and result.shape != (2,):
        raise ValueError(
            f"the limit state must return one number for each point, and returned the shape {result.shape} for 2 "
            "points. If it takes one point, pass vectorized=False."
        )
    if not vectorized and result.size != 1:
        raise ValueError(f"the limit state must return one number for one point, and returned {result.size}")
