"""Verification: the kind of answer follows from what the study has."""

from dataclasses import replace

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification import surrogate
from nprcore.analysis.verification.index import verify_set
from nprcore.analysis.verification.probability import verify_probability
from nprcore.analysis.verification.records import Verification, finding
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.adaptive_kriging.training import on_kriging
from nprcore.reliability.settings import ReliabilityProblem


def verify(request: VerificationRequest, runner: Runner, seed: Seed) -> Finding:
    def solve(task: ReliabilityProblem, runner: Runner) -> Verification:
        if task.problem.joint.variables:
            return verify_probability(task, request.settings, runner, seed)
        return verify_set(task, runner, seed)

    if not request.surrogate:
        return finding(request, solve(request.task, runner))
    trained = surrogate.train(request, runner, seed)
    runner.doing("verifying on the surrogate")
    width = trained.learner.confidence_width
    answers = [solve(*on_kriging(request.task, trained.learner, shift)) for shift in (0.0, -width, width)]
    found = finding(request, surrogate.with_its_error(trained, *answers))
    about = surrogate.record(trained)
    verification = found.record["verification"]
    verification = verification | {"converged": verification["converged"] and about["converged"]}
    return replace(found, record=found.record | {"verification": verification, "surrogate": about})
