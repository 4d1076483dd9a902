"""The doubt `rival-family`."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace

from nprcore.analysis.criticism.objection import Objection, listed
from nprcore.analysis.updating.rivals import PreferredFamily
from nprcore.analysis.verdict import PASS, Doubt
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.analysis.verification.verify import verify
from nprcore.analysis.wording import probability
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.reliability.budgets import CHEAP_BUDGET, default_budget
from nprcore.updating.families import with_family


def rival_families(
    rivals: Sequence[PreferredFamily],
    passing: Collection[str],
    request: VerificationRequest,
    runner: Callable[[Problem], Runner],
    seed: Seed,
) -> Iterator[Objection]:
    """Each rival is verified in its turn, with the set that it would have given. A costly model is not run again."""
    left, own = set(passing), runner(request.problem)
    spent, cheap = own.calls, not request.surrogate and default_budget(request.problem.model) >= CHEAP_BUDGET
    for rival in (rival for rival in rivals if rival.variable in request.problem.reads and left):
        names = [name for name in request.problem.requirements if name in left]
        outcome = "the result may differ, and it was too costly to try"
        if cheap and own.ledger.remaining > 2 * spent:
            problem = with_family(request.problem, rival.variable, rival.family)
            other = replace(request, problem=problem, space=rival.space, posterior=None)
            found = verify(other, runner(problem), seed.child(rival.variable, rival.family)).record["requirements"]
            if not (names := [name for name in names if found[name]["verdict"] != PASS]):
                continue
            upper = max(found[name]["failure_probability"]["upper"] for name in names)
            outcome = f"{listed(names)} would not pass: the failure probability reaches {probability(upper)}"
        left -= set(names)
        which = f"a {rival.family} distribution for {rival.variable}"
        yield Objection(
            f"With {which}, as the data prefer, {outcome}. Declare that family.",
            [Doubt("rival-family", f"the data prefer {which}, which is not shown to pass", name) for name in names],
        )
