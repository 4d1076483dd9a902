"""Verification: the kind of answer follows from what the study has."""

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed


def verify(question: VerificationRequest, runner: Runner, seed: Seed) -> Finding:
    if question.surrogate:
        from nprcore.analysis.verification.surrogate import verify_by_surrogate

        return verify_by_surrogate(question, runner, seed)
    if question.problem.joint.variables:
        from nprcore.analysis.verification.probability import verify_probability

        return verify_probability(question, runner, seed)
    from nprcore.analysis.verification.index import verify_set

    return verify_set(question, runner, seed)
