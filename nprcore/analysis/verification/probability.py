"""The record, verdict and warnings of a study with random variables."""

from typing import Any

import numpy as np

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.records import assemble, combinations
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.bounds import probability_bounds as bounds
from nprcore.reliability.bounds.extreme_cases import ExtremeCaseSearch
from nprcore.reliability.bounds.probability_bounds import Bound
from nprcore.reliability.probability.estimators import SamplingPlan, assess
from nprcore.reliability.region import AdmissibleSet

_TRUSTED_ERROR = 0.25
"""Past this relative error, a weighted estimate's own error bar is not to be relied on."""


def verify_probability(question: VerificationRequest, runner: Runner, seed: Seed) -> Finding:
    problem, plan, k = question.problem, question.plan(runner.ledger.remaining), len(question.problem.requirements)
    space = question.space.cut(0.0)
    search = ExtremeCaseSearch(
        AdmissibleSet(problem, space), runner, seed, plan.budget, adaptive=plan.method != "monte-carlo"
    )
    extra: Finding = Finding({})
    if not space.names:
        runner.doing("estimating the failure probability")
        only = Bound(np.empty(0), assess(search.limit(np.empty(0)), plan, runner, seed.child("fresh")))
        found = {(column, greatest): only for column in bounds.columns_of(search) for greatest in (True, False)}
        survey = None
    else:
        if question.settings.method == "niss":
            from nprcore.sensitivity.niss import locate

            extremes, survey, extra = locate(question, search)
        else:
            extremes = bounds.locate(search)
            survey = bounds.survey(search, extremes, question.posterior)
        found = bounds.estimate(search, extremes, plan)
    tables = {**(survey.to_tables() if survey else {}), **extra.tables}
    if not k:
        return Finding({}, tables)
    entries, warnings = [], list(extra.warnings)
    for column, name in zip(bounds.columns_of(search), [*problem.requirements, bounds.SYSTEM], strict=False):
        entry = _entry(search, plan, column, found[column, False], found[column, True])
        if survey and question.posterior is not None:
            own = entry["failure_probability"]  # the survey's scores extrapolate where it saw no failure
            ends = np.clip(bounds.posterior_interval(survey, name), own["lower"], own["upper"])
            own["posterior_interval"] = [own["lower"] if ends[0] < own["lower_ci"][1] else ends[0], ends[1]]
        entries.append(entry | extra.record.get(name, {}))
        if column < k:
            warnings += [f"Requirement {name}: {text}" for text in _warnings(plan, column, found[column, True])]
    if k > 1:
        _cover(entries[-1]["failure_probability"], [entry["failure_probability"] for entry in entries[:-1]])
    worst = found[len(entries) - 1, True].assessment.sums
    record = assemble(question, "bounds" if space.names else "probability", entries, combinations(problem, worst))
    if question.space.fuzzy:
        warnings.append("With random variables, the bounds are taken over the widest cut of each fuzzy set.")
    return Finding(record, tables, warnings)


def _entry(search: ExtremeCaseSearch, plan: SamplingPlan, column: int, best: Bound, worst: Bound) -> dict[str, Any]:
    lower, upper = best.assessment.certain[column], worst.assessment.possible[column]
    sure = worst.assessment.certain[column]
    if lower.value > sure.value:  # the set hardly matters, and the two estimates crossed
        lower = sure
    rough = worst.assessment.method != "monte-carlo" and upper.seen and upper.relative_error > _TRUSTED_ERROR
    verdict = None
    if plan.target:
        passes = upper.high <= plan.target and worst.settled and not rough
        verdict = "fail" if sure.low > plan.target else "pass" if passes else "undecided"
    limit, sums = search.limit(worst.point), worst.assessment.sums
    nearest = np.array(sums.nearest[column] if column < len(sums.nearest) else []).reshape(-1, limit.dimension)
    values = limit.problem.joint.from_normal(nearest, limit.fixed) if len(nearest) else {}
    return {
        "verdict": verdict,
        "converged": bool(worst.settled and best.settled and not rough),
        "failure_probability": {
            "lower": lower.value,
            "upper": upper.value_or_limit,
            "lower_ci": lower.interval,
            "upper_ci": upper.interval,
            "failures_seen": bool(upper.seen),
        },
        "worst_case": _case(search, worst),
        "best_case": _case(search, best),
        "severity": sums.severity(column)[0],
        "severity_error": sums.severity(column)[1],
        "method": worst.assessment.method,
        "near_failure": [
            {"distance": np.linalg.norm(z), "values": {name: row[0, i] for name, row in values.items()}}
            for i, z in enumerate(nearest)
        ]
        or None,
    }


def _case(search: ExtremeCaseSearch, bound: Bound) -> dict[str, float] | None:
    """Without the unknowns that nothing reads, whose values mean nothing."""
    problem = search.region.problem
    read = problem.reads | problem.joint.reads
    return {name: value for name, value in search.limit(bound.point).unknowns.items() if name in read} or None


def _cover(system: dict[str, Any], parts: list[dict[str, Any]]) -> None:
    """The system fails at least as often as any requirement, whatever the noise in separate estimates."""
    for side in ("lower", "upper"):
        part = max(parts, key=lambda part: part[side] * part["failures_seen"])
        if part["failures_seen"] and part[side] > system[side]:
            interval = np.maximum(system[f"{side}_ci"], part[f"{side}_ci"])
            system |= {side: part[side], f"{side}_ci": interval.tolist()}


def _warnings(plan: SamplingPlan, column: int, worst: Bound) -> list[str]:
    upper, sure = worst.assessment.possible[column], worst.assessment.certain[column]
    spans_target = plan.target and sure.low <= plan.target < upper.high
    rules = [
        (
            not upper.seen,
            f"no failure was seen, so {upper.high:.2g} is an upper limit and not an estimate."
            + " It assumes that the margin falls steadily towards failure." * (column in worst.assessment.by_trend),
        ),
        (
            upper.seen and not plan.samples and upper.relative_error > 1.5 * plan.precision,
            f"the budget ran out at a relative error of {upper.relative_error:.0%}, short of the "
            f"{plan.precision:.0%} sought. Raise `verify.budget`.",
        ),
        (
            upper.seen and plan.samples and upper.relative_error > _TRUSTED_ERROR,
            f"only {upper.seen} failures were seen, so the estimate is rough. Raise `verify.samples`, or leave it out.",
        ),
        (not worst.settled, "the search for the worst case had not settled, so the upper bound may be too low."),
        (
            spans_target and upper.seen > sure.seen,
            f"failed model runs leave the verdict open: the probability is {sure.value:.2g} if they are all safe, "
            f"and {upper.value:.2g} if none is.",
        ),
    ]
    return [text for applies, text in rules if applies]
