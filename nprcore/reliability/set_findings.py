"""The record, verdict and warnings of a study with unknowns only."""

from dataclasses import replace
from typing import Any

from nprcore.finding import Finding
from nprcore.models.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.index import BEYOND_REACH, NOT_CONVERGED
from nprcore.reliability.question import Question
from nprcore.reliability.records import assemble, combinations
from nprcore.reliability.set_reliability import SetAnalysis, Standing, survey_set

_SURVEYED = 4096
_ROUNDING = 1e-8


def verify_set(question: Question, runner: Runner, seed: Seed) -> Finding:
    problem, plan = question.problem, question.plan(runner.ledger.remaining)
    n = min(_SURVEYED, max(plan.budget // 20, 20))
    survey = survey_set(problem, question.space.cut(1.0), n, runner, seed.child("survey"))
    if not problem.requirements:
        return Finding({}, survey.to_tables())
    space = question.space.keeping(problem.reads)
    space = space if space.blocks else question.space
    analysis = SetAnalysis(
        problem, replace(plan, budget=max(plan.budget - n, 20)), question.settings.reach, runner, seed
    )
    standings, sums = analysis.over(space.cut(1.0))
    cuts = analysis.cuts(space, standings) if space.fuzzy else [{}] * len(standings)
    entries = [_entry(question, space.names, standing) | cut for standing, cut in zip(standings, cuts, strict=True)]
    warnings = [
        f"Requirement {name}: {warning}"
        for name, entry in zip(problem.requirements, entries, strict=False)
        for warning in _warnings(question, entry)
    ]
    governing = min(zip(problem.requirements, standings, strict=False), key=lambda pair: pair[1].index.value)[0]
    record = assemble(question, "set", entries, combinations(problem, sums))
    return Finding(record, replace(survey, governing=governing).to_tables(), warnings)


def index_verdict(low: float, high: float, status: str, target: float) -> str:
    """A failure that was found is a fact, whether or not the search converged. A pass needs convergence."""
    if high < target - _ROUNDING and (status != BEYOND_REACH or high < 0):
        return "fail"
    return "pass" if low >= target - _ROUNDING and status != NOT_CONVERGED else "undecided"


def _entry(question: Question, names: tuple[str, ...], standing: Standing) -> dict[str, Any]:
    index, possible = standing.index, standing.possible
    target = question.target.index if question.target and question.target.index is not None else 1.0
    verdict = index_verdict(index.value, index.hopeful, index.status, target)
    if verdict == "fail" and index.value > 0 and index.point is None:  # the calls ran out before any failure was met
        verdict = "undecided"
    if verdict == "undecided" and target >= 1 and standing.certain.seen:
        verdict = "fail"
    return {
        "verdict": verdict,
        "converged": index.status != NOT_CONVERGED,
        "index": index.value,
        "index_status": index.status,
        "index_interval": [index.value, index.hopeful],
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


def _warnings(question: Question, entry: dict[str, Any]) -> list[str]:
    (low, high), status, method = entry["index_interval"], entry["index_status"], question.settings.method
    widest = entry.get("cuts", [{"index": 1}])[0]["index"]
    rules = [
        (
            status == NOT_CONVERGED,
            f"the search for the index did not converge, so a failure nearer than {abs(low):.4g} may exist. "
            "Raise `verify.budget`.",
        ),
        (
            status == BEYOND_REACH,
            f"no {'failure' if low > 0 else 'safe point'} was found within reach, {abs(low):g} times the set's size, "
            "so the index is that limit and not a distance.",
        ),
        (
            high > low + 1e-6 * abs(low),
            f"the model could not be run at points nearer than any known failure. They count as failures in the "
            f"index, {low:.4g}; were they all safe, it would be {high:.4g}.",
        ),
        (
            low < 1 and not entry["failures_seen"] and entry["method"] != "index",
            "part of the set fails, but no sample fell in it, so the failed fraction is an upper limit.",
        ),
        (
            method in ("foam", "soam") and entry["method"] not in (method, "index"),
            f"HL-RF did not converge or met a failed run, so the safe fraction is from a plain sample, not {method}.",
        ),
        (low >= 1 > widest, f"the core of the fuzzy set is safe, but its widest cuts are not (index {widest:.4g})."),
    ]
    return [text for applies, text in rules if applies]
