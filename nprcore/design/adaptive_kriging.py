"""Design on a Kriging that spans the design variables too, and is refined at each design that it proposes."""

from dataclasses import replace

from nprcore.design.problem import DesignProblem, DesignResult
from nprcore.design.search import optimize_design
from nprcore.errors import InputError
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.adaptive_kriging.learner import KrigingSettings
from nprcore.reliability.adaptive_kriging.training import first_design, refine
from nprcore.reliability.settings import ReliabilityProblem, ReliabilitySettings

_ROUNDS = 8  # of search and refinement; a smooth margin settles in two or three
# Verification's own Kriging will have an error too, so the target is tightened by so many tolerances.
_PROBABILITY_ALLOWANCE, _INDEX_ALLOWANCE = 3, 0.5


def design_on_kriging(task: DesignProblem, settings: KrigingSettings, runner: Runner, seed: Seed) -> DesignResult:
    read = frozenset[str]().union(*(term.names for term in (task.cost, *task.constraints) if term))
    for name in sorted(read.intersection(runner.evaluator.shapes)):
        fault = f"a surrogate learns the requirements only, and the cost or a constraint reads the output '{name}'"
        raise InputError(fault, place="design", hint="Write it as a formula of the variables.")
    probability, index = task.target_probability, task.target_index
    reliability = ReliabilityProblem(
        task.problem, task.space, ReliabilitySettings(target_probability=probability, target_index=index)
    )
    learner = first_design(reliability, settings, runner, seed.child("start"), task.ranges)
    tightened = replace(
        task,
        target_probability=probability and probability / (1 + _PROBABILITY_ALLOWANCE * settings.tolerance),
        target_index=index and index * (1 + _INDEX_ALLOWANCE * settings.tolerance),
    )
    design, converged = {name: task.problem.fixed[name] for name in task.ranges}, False
    for round_ in range(_ROUNDS):
        before, at_design = len(learner.x), replace(reliability, problem=task.problem.at(design))
        within_tolerance = refine(at_design, learner, seed.child("refine", round_))[0]
        if round_ and len(learner.x) == before:
            converged = within_tolerance
            break
        problem, free = learner.model.standing_in(task.problem)
        runner.doing("searching on the surrogate")
        result = optimize_design(replace(tightened, problem=problem), free, seed)
        design = result.best.values
    return replace(result, surrogate_converged=converged)
