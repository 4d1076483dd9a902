"""Design on a surrogate that spans the design variables too, and is refined at each design that it proposes."""

from dataclasses import replace

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.design.search import DesignProblem, search
from nprcore.errors import InputError
from nprcore.formula.formula import Formula, Requirement
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.adaptive_kriging.training import begin, refine
from nprcore.study.schema import Verify

_ROUNDS = 8


def design_by_surrogate(brief: DesignProblem, runner: Runner, seed: Seed) -> Finding:
    assert brief.surrogate
    terms = [Formula(brief.settings.minimize), *map(Requirement, brief.settings.constraints)]
    for name in sorted(set(runner.evaluator.shapes) & set().union(*(term.names for term in terms))):  # type: ignore[attr-defined]
        fault = f"a surrogate learns the requirements only, and the cost or a constraint reads the output '{name}'"
        raise InputError(fault, place="design", hint="Write it as a formula of the variables.")
    question = VerificationRequest(brief.problem, brief.space, Verify.model_validate({}), brief.target, brief.surrogate)
    learner = begin(question, runner, seed.child("start"), brief.ranges)
    target, room = brief.target, 1 + 3 * brief.surrogate.tolerance  # verification's surrogate will have an error too
    if target and target.failure_probability:
        target = target.model_copy(update={"failure_probability": target.failure_probability / room})
    elif target and target.index:
        target = target.model_copy(update={"index": target.index * (1 + brief.surrogate.tolerance / 2)})
    design, settled = {name: brief.problem.fixed[name] for name in brief.ranges}, False
    for round_ in range(_ROUNDS):
        before = len(learner.x)
        calm = refine(replace(question, problem=brief.problem.at(design)), learner, seed.child("refine", round_))[0]
        if round_ and len(learner.x) == before:
            settled = calm
            break
        problem, free = learner.model.standing_in(brief.problem)
        runner.doing("searching on the surrogate")
        found = search(replace(brief, problem=problem, target=target, surrogate=None), free, seed)
        design = found.record["values"]
    warning = "The design's surrogate had not settled, so a better design may exist. Raise `surrogate.budget`."
    record = found.record | {"converged": found.record["converged"] and settled}
    return Finding(record, found.tables, found.warnings + [warning] * (not settled))
