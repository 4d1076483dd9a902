"""The record, verdict and warnings of a study with unknowns only."""

from dataclasses import replace
from typing import Any

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.records import assemble, combinations
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.index import foam_soam as approximation
from nprcore.reliability.index.nearest_failure import BEYOND_REACH, NOT_CONVERGED
from nprcore.reliability.index.safe_fraction import APPROXIMATIONS, SetReliability, counted
from nprcore.reliability.index.set_reliability import SetAnalysis, SetSample, fuzzy_record

_ROUNDING = 1e-8


def verify_set(question: VerificationRequest, runner: Runner, seed: Seed) -> Finding:
    problem, plan, first = question.problem, question.plan(runner.ledger.remaining), runner.calls
    space = question.space.keeping(problem.reads)
    space = space if space.blocks else question.space
    if plan.method in APPROXIMATIONS:
        approximation.require_ellipsoids(space, plan.method)
    look = SetSample.at(problem, space.cut(1.0), question.space.cut(1.0), plan, runner, seed.child("look"))
    if not problem.requirements:
        return Finding({}, look.survey.to_tables())
    stated, looked = bool(question.settings.budget), 0 if counted(plan) else runner.calls - first
    most = plan.budget * len(problem.requirements) - looked
    aim = most if stated or problem.model.vectorized else plan.budget - looked
    analysis = SetAnalysis(problem, replace(plan, budget=aim), most, stated, question.settings.reach, runner, seed)
    levels, sums = analysis.over(space, look)
    entries = [
        _entry(question, space.names, core) | (fuzzy_record(cuts) if cuts else {})
        for core, *cuts in zip(*levels, strict=True)
    ]
    for entry in entries:
        entry["converged"] &= all(cut["index_status"] != NOT_CONVERGED for cut in entry.get("cuts", []))
    standings = dict(zip(problem.requirements, levels[0], strict=False))
    warnings = [
        f"Requirement {name}: {warning}"
        for (name, standing), entry in zip(standings.items(), entries, strict=False)
        for warning in _warnings(question, standing, entry)
    ]
    governing = min(standings, key=lambda name: standings[name].index.value)
    record = assemble(question, "set", entries, combinations(problem, sums))
    return Finding(record, replace(look.survey, governing=governing).to_tables(), warnings)


def index_verdict(low: float, high: float, status: str, target: float) -> str:
    """A failure that was found is a fact, whether or not the search converged. A pass needs convergence."""
    if high < target - _ROUNDING and (status != BEYOND_REACH or high < 0):
        return "fail"
    return "pass" if low >= target - _ROUNDING and status != NOT_CONVERGED else "undecided"


def _entry(question: VerificationRequest, names: tuple[str, ...], standing: SetReliability) -> dict[str, Any]:
    index, possible = standing.index, standing.possible
    target = question.target.index if question.target and question.target.index is not None else 1.0
    verdict = index_verdict(index.value, index.if_crashes_safe, index.status, target)
    if verdict == "fail" and index.value > 0 and index.point is None:  # no failure was met within reach
        verdict = "undecided"
    if verdict == "undecided" and target >= 1 and standing.certain.seen:
        verdict = "fail"
    return {
        "verdict": verdict,
        "converged": index.status != NOT_CONVERGED,
        "index": index.value,
        "index_status": index.status,
        "index_interval": [index.value, index.if_crashes_safe],
        "worst_case": None if index.point is None else dict(zip(names, index.point, strict=True)),
        "safe_fraction": 1 - standing.failed_fraction,
        "failed_fraction": standing.failed_fraction,
        "safe_fraction_ci": [1 - possible.high, 1 - standing.certain.low],
        "failed_fraction_ci": [standing.certain.low, possible.high],
        "severity": standing.severity[0],
        "severity_error": standing.severity[1],
        "method": standing.method,
        "failures_seen": bool(possible.value),
    }


def _warnings(question: VerificationRequest, standing: SetReliability, entry: dict[str, Any]) -> list[str]:
    (low, high), status, method = entry["index_interval"], entry["index_status"], question.settings.method
    widest = entry.get("cuts", [{"index": 1}])[0]["index"]
    unmet, sampled = status == NOT_CONVERGED and entry["worst_case"] is None, standing.sampled
    rules = [
        (
            unmet,
            f"the search for the index did not converge and has no worst point, so {low:.4g} is only how far it got. "
            "Raise `verify.budget`.",
        ),
        (
            status != NOT_CONVERGED and not entry["converged"],
            "the search for the index did not converge on some cuts, so the fuzzy index is in doubt. "
            "Raise `verify.budget`.",
        ),
        (
            status == NOT_CONVERGED and not unmet,
            f"the search for the index did not converge, so a {'failure' if low >= 0 else 'safe point'} nearer than "
            f"{abs(low):.4g} may exist. Raise `verify.budget`.",
        ),
        (
            status == BEYOND_REACH,
            f"no {'failure' if low > 0 else 'safe point'} was found within reach, {abs(low):g} times the set's size, "
            "so the index is that limit and not a distance.",
        ),
        (
            high > low + 1e-4 * abs(low) and not unmet,
            f"the model could not be run at points nearer than any known failure. They count as failures in the "
            f"index, {low:.4g}; were they all safe, it would be {high:.4g}.",
        ),
        (
            low < 1 and not entry["failures_seen"] and not unmet,
            "part of the set fails, but no sample fell in it, so the failed fraction is an upper limit.",
        ),
        (
            method in ("foam", "soam") and entry["method"] not in (method, "index"),
            f"HL-RF did not converge or met a failed run, so the safe fraction is from a plain sample, not {method}.",
        ),
        (
            sampled is not None and not sampled.low <= entry["failed_fraction"] <= sampled.high,
            f"{method} disagrees with a plain sample, so the limit state is not of the shape it assumes. "
            "Leave `verify.method` out.",
        ),
        (low >= 1 > widest, f"the core of the fuzzy set is safe, but its widest cuts are not (index {widest:.4g})."),
    ]
    return [text for applies, text in rules if applies]
