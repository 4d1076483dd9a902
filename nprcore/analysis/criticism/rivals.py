"""The doubts `rival-family` and `undeclared-correlation`."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

from nprcore.analysis.criticism.objection import Objection, listed
from nprcore.analysis.updating.rivals import RivalModel
from nprcore.analysis.verdict import PASS, Doubt
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.analysis.verification.verify import verify
from nprcore.analysis.wording import probability
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.reliability.budgets import CHEAP_BUDGET, default_budget


def rival_models(
    rivals: Sequence[RivalModel],
    passing: Collection[str],
    request: VerificationRequest,
    runner: Callable[[Problem], Runner],
    seed: Seed,
) -> Iterator[Objection]:
    """Each rival is verified in its turn, as if it had been declared. A costly model is not run again."""
    left, own = set(passing), runner(request.problem)
    spent, cheap = own.calls, not request.surrogate and default_budget(request.problem.model) >= CHEAP_BUDGET
    for k, rival in enumerate(rivals):
        if not left or not rival.bears_on(request.problem):
            continue
        names = [name for name in request.problem.requirements if name in left]
        outcome = "the result may differ, and it was too costly to try"
        if cheap and own.ledger.remaining > 2 * spent:
            other = replace(request, problem=rival.applied(request.problem), space=rival.space, posterior=None)
            found = verify(other, runner(other.problem), seed.child("rival", k)).record["requirements"]
            if not (names := [name for name in names if found[name]["verdict"] != PASS]):
                continue
            upper = max(found[name]["failure_probability"]["upper"] for name in names)
            outcome = f"{listed(names)} would not pass: the failure probability reaches {probability(upper)}"
        left -= set(names)
        text = f"the data prefer {rival.description}, which is not shown to pass"
        yield Objection(
            f"With {rival.description}, as the data prefer, {outcome}. {rival.remedy}",
            [Doubt(rival.code, text, name) for name in names],
        )
