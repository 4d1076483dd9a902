"""The record, doubts and warnings of a study with random variables."""

from dataclasses import asdict
from functools import partial
from typing import Any

from nprcore.analysis.verification import niss, records
from nprcore.analysis.verification.records import Assessment, Verification
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.bounds.extremes_over_set import locate_by_search
from nprcore.reliability.bounds.probability_bounds import TRUSTED_ERROR, ProbabilityBounds, probability_bounds
from nprcore.reliability.probability.plan import SamplingPlan
from nprcore.reliability.settings import ReliabilityProblem
from nprcore.sensitivity.niss import NissExtremes, NissSettings, locate_by_niss
from nprcore.study.schema import Verify
from nprcore.study.verify_methods import VERIFY_METHODS

_SHORT_OF_PRECISION = 1.5  # an error this many times the one sought is worth a warning


def verify_probability(task: ReliabilityProblem, spec: Verify, runner: Runner, seed: Seed) -> Verification:
    by_niss = partial(locate_by_niss, NissSettings(spec.variant, spec.order, spec.samples, spec.precision))
    result = probability_bounds(task, runner, seed, by_niss if VERIFY_METHODS[spec.method].niss else locate_by_search)
    tables, warnings = result.located.survey.to_tables() if result.located else {}, []
    extras = [dict[str, Any]() for _ in result.bounds]
    if isinstance(result.located, NissExtremes):
        extras = [{"niss": niss.record(spec.variant, own)} for own in result.located.estimates.values()]
        tables |= niss.tables(result.located)
        warnings += niss.warnings(result.located)
    if task.space.fuzzy:
        warnings.append("With random variables, the bounds are taken over the widest cut of each fuzzy set.")
    assessments = [_assess(own, result.plan, extra) for own, extra in zip(result.bounds, extras, strict=True)]
    return Verification("bounds" if task.space.names else "probability", assessments, result.tally, tables, warnings)


def _assess(bounds: ProbabilityBounds, plan: SamplingPlan, extra: dict[str, Any]) -> Assessment:
    upper, sure, target = bounds.upper, bounds.upper_if_crashes_safe, plan.target
    record = {
        "converged": bounds.converged,
        "proved": bounds.proved,
        "failure_probability": {
            "lower": bounds.lower.value,
            "upper": upper.value_or_limit,
            "lower_ci": bounds.lower.interval,
            "upper_ci": upper.interval,
            "failures_seen": bool(upper.seen),
            "posterior_interval": bounds.posterior_interval,
        },
        "worst_case": bounds.worst_case or None,
        "best_case": bounds.best_case or None,
        "severity": bounds.severity[0],
        "severity_error": bounds.severity[1],
        "method": bounds.method,
        "near_failure": [asdict(point) for point in bounds.near_failure] or None,
    }
    spans_target, crashed = bool(target and sure.low <= target < upper.high), upper.seen > sure.seen
    doubts = [
        (
            target and (bounds.rough or bounds.modes_incomplete or not bounds.worst_case_converged),
            records.NOT_CONVERGED,
        ),
        (spans_target, records.CRASHES_SPAN_TARGET if crashed else records.SPANS_TARGET),
    ]
    warnings = [
        (
            not upper.seen and not bounds.proved,
            f"no failure was seen, so {upper.high:.2g} is an upper limit and not an estimate."
            + " It assumes that the margin falls steadily towards failure." * bounds.extrapolated,
        ),
        (
            upper.seen and not plan.samples and upper.relative_error > _SHORT_OF_PRECISION * plan.precision,
            f"the budget ran out at a relative error of {upper.relative_error:.0%}, short of the "
            f"{plan.precision:.0%} sought. Raise `verify.budget`.",
        ),
        (
            upper.seen and plan.samples and upper.relative_error > TRUSTED_ERROR,
            f"only {upper.seen} failures were seen, so the estimate is rough. Raise `verify.samples`, or leave it out.",
        ),
        (
            not bounds.worst_case_converged,
            "the search for the worst case had not settled, so the upper bound may be too low.",
        ),
        (
            bounds.modes_incomplete,
            "new failure modes were still being found when the budget ran out, so the probability may be too low. "
            "Raise `verify.budget`.",
        ),
        (
            spans_target and crashed,
            f"failed model runs leave the verdict open: the probability is {sure.value:.2g} if they are all safe, "
            f"and {upper.value:.2g} if none is.",
        ),
    ]
    return Assessment(
        record | extra,
        refuted=bool(target and sure.low > target),
        doubts=tuple(doubt for applies, doubt in doubts if applies),
        warnings=tuple(text for applies, text in warnings if applies),
    )
