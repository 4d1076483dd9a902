"""After verification: the tests themselves are set against each pass."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

from nprcore.analysis.criticism.objection import Claims, Evidence, Objection
from nprcore.analysis.criticism.ranges import pressed_ranges
from nprcore.analysis.criticism.rivals import rival_models
from nprcore.analysis.criticism.specimens import failing_specimens
from nprcore.analysis.criticism.tails import unexpected_extremes
from nprcore.analysis.finding import Finding
from nprcore.analysis.verdict import FAIL, PASS, decide, rejudged
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.reliability.budgets import CHEAP_BUDGET, default_budget, estimates
from nprcore.updating.criticism.reading_noise import with_reading_noise
from nprcore.updating.criticism.updated_model import UpdatedModel
from nprcore.updating.prior import SetPrior

Check = Callable[[UpdatedModel, Evidence, Claims, Seed], Iterable[Objection]]

CHECKS: dict[str, tuple[Check, float]] = {
    "ranges": (pressed_ranges, 0.5),
    "extremes": (unexpected_extremes, 0.5),
    "specimens": (failing_specimens, 1.0),
}
"""By the name of its random stream: each check, and the share that it may spend of what those before it left."""

COSTLY_CALLS = 30  # for all checks together, with a costly model
_SHARE_OF_VERIFICATION = 0.1  # with a cheap one
_SHARE_FOR_NOISE = 0.25  # of those calls, where repeated readings have no given noise
_SET_POINTS = 1_000  # that stand for the posterior of a set that was not updated


def criticise(
    found: Finding, request: VerificationRequest, evidence: Evidence, runner: Callable[[Problem], Runner], seed: Seed
) -> Finding:
    """Verification's finding, with the doubts and warnings that the tests raise. No number in it changes.

    `runner` must write to verification's ledger. With no target there is no pass to withhold, and only what
    costs no model call is checked.
    """
    entries = found.record.get("requirements", {})
    claimed = {name: _claimed(entry) for name, entry in entries.items() if entry["verdict"] in (PASS, None)}
    if not claimed or not (evidence.datasets or evidence.samples):
        return found
    problem, claims = request.problem, Claims(request, claimed)
    in_service, as_tested = runner(problem), runner(replace(problem, requirements={}))
    if request.posterior is None:
        whole = SetPrior(evidence.prior, problem.joint, problem.fixed)
        posterior = whole.values(whole.sample(_SET_POINTS, seed.child("set").rng()))
    else:
        posterior = request.posterior[:, request.space.positions(evidence.prior.names)]
    last_call = in_service.calls + (_budget(request, in_service) if request.target else 0)
    model = UpdatedModel(problem, evidence.as_tested, evidence.prior, posterior, in_service, as_tested, last_call)
    datasets = [with_reading_noise(model.with_share(_SHARE_FOR_NOISE), data) for data in evidence.datasets]
    evidence = replace(evidence, datasets=datasets)
    for name, (check, share) in CHECKS.items():
        for objection in check(model.with_share(share), evidence, claims, seed.child(name)):
            found = _with(found, objection)
    for objection in rival_models(evidence.rivals, claimed if request.target else (), request, runner, seed):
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
    share = _SHARE_OF_VERIFICATION * (planned if model.vectorized else runner.calls)
    return int(min(max(share, COSTLY_CALLS), remaining))


def _with(found: Finding, objection: Objection) -> Finding:
    doubts = [*found.doubts, *objection.doubts]
    verdict = found.record["verdict"] and decide(refuted=found.record["verdict"] == FAIL, doubts=doubts)
    record = found.record | {"verdict": verdict, "requirements": rejudged(found.record["requirements"], doubts)}
    return replace(found, record=record, warnings=[*found.warnings, objection.warning], doubts=doubts)
