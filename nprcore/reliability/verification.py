"""Verification: the kind of answer follows from what the study has."""

from nprcore.finding import Finding
from nprcore.models.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.question import Question


def verify(question: Question, runner: Runner, seed: Seed) -> Finding:
    if question.surrogate:
        from nprcore.surrogates.verification import verify_by_surrogate

        return verify_by_surrogate(question, runner, seed)
    if question.problem.joint.variables:
        from nprcore.reliability.probability_findings import verify_probability

        return verify_probability(question, runner, seed)
    from nprcore.reliability.set_findings import verify_set

    return verify_set(question, runner, seed)
