"""After verification: the tests themselves are set against each pass."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from nprcore.analysis.criticism.families import rival_families
from nprcore.analysis.criticism.objection import Claims, Evidence, Objection
from nprcore.analysis.criticism.ranges import pressed_ranges
from nprcore.analysis.criticism.specimens import failing_specimens
from nprcore.analysis.criticism.tails import unexpected_extremes
from nprcore.analysis.finding import Finding
from nprcore.analysis.verdict import FAIL, PASS, decide
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.reliability.budgets import CHEAP_BUDGET, default_budget, estimates
from nprcore.updating.criticism.updated_model import UpdatedModel

Check = Callable[[UpdatedModel, Evidence, Claims, Seed], Iterable[Objection]]

CHECKS: dict[str, tuple[Check, float]] = {
    "ranges": (pressed_ranges, 0.5),
    "extremes": (unexpected_extremes, 0.5),
    "specimens": (failing_specimens, 1.0),
}
"""By the name of its random stream: each check, and the share that it may spend of what those before it left."""

COSTLY_CALLS = 30  # for all checks together, with a costly model
_SHARE_OF_VERIFICATION = 0.1  # with a cheap one


def criticise(
    found: Finding, request: VerificationRequest, evidence: Evidence, runner: Callable[[Problem], Runner], seed: Seed
) -> Finding:
    """Verification's finding, with the doubts and warnings that the tests raise. No number in it changes.

    `request.posterior` is needed, and `runner` must write to verification's ledger. With no target there is no pass to
    withhold, and only what costs no model call is checked.
    """
    entries = found.record.get("requirements", {})
    claimed = {name: _claimed(entry) for name, entry in entries.items() if entry["verdict"] in (PASS, None)}
    if not claimed or request.posterior is None:
        return found
    problem, claims = request.problem, Claims(request, claimed)
    in_service, as_tested = runner(problem), runner(replace(problem, requirements={}))
    posterior = request.posterior[:, request.space.positions(evidence.prior.names)]
    last_call = in_service.calls + (_budget(request, in_service) if request.target else 0)
    model = UpdatedModel(problem, evidence.as_tested, evidence.prior, posterior, in_service, as_tested, last_call)
    for name, (check, share) in CHECKS.items():
        for objection in check(model.with_share(share), evidence, claims, seed.child(name)):
            found = _with(found, objection)
    for objection in rival_families(evidence.rivals, claimed if request.target else (), request, runner, seed):
        found = _with(found, objection)
    return found


def _claimed(entry: Mapping[str, Any]) -> float:
    if bounds := entry.get("failure_probability"):
        return float(bounds["upper_ci"][1])
    return 0.0 if entry["index"] >= 1 else float(entry["failed_fraction_ci"][1])


def _budget(request: VerificationRequest, runner: Runner) -> int:
    """A small plan for verification, whether stated or forced by the cap on calls, means a costly model."""
    model, remaining = request.problem.model, runner.ledger.remaining
    planned = request.task.plan(remaining + runner.calls).budget * estimates(request.problem)
    if request.surrogate or min(planned, default_budget(model)) < CHEAP_BUDGET:
        return int(min(COSTLY_CALLS, remaining))
    return int(
        min(max(_SHARE_OF_VERIFICATION * (planned if model.vectorized else runner.calls), COSTLY_CALLS), remaining)
    )


def _with(found: Finding, objection: Objection) -> Finding:
    record, doubts = dict(found.record), [*found.doubts, *objection.doubts]
    if record["verdict"]:
        record["verdict"] = decide(refuted=record["verdict"] == FAIL, doubts=doubts)
        record["requirements"] = {
            name: entry
            | {
                "verdict": decide(
                    refuted=entry["verdict"] == FAIL,
                    doubts=[doubt for doubt in doubts if doubt.requirement in (name, None)],
                )
            }
            for name, entry in record["requirements"].items()
        }
    return replace(found, record=record, warnings=[*found.warnings, objection.warning], doubts=doubts)
