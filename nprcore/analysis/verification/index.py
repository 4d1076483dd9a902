"""The record, doubts and warnings of a study with unknowns only."""

from collections.abc import Sequence
from typing import Any

from nprcore.analysis.verdict import Doubt
from nprcore.analysis.verification import records
from nprcore.analysis.verification.records import Assessment, Verification
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.index.fuzzy import MEMBERSHIPS, fuzzy_index
from nprcore.reliability.index.nearest_failure import BEYOND_REACH, NOT_CONVERGED
from nprcore.reliability.index.safe_fraction import BY_INDEX, SetReliability
from nprcore.reliability.index.set_reliability import set_reliability
from nprcore.reliability.settings import ReliabilityProblem, ReliabilitySettings

_ROUNDING = 1e-8
_SHORT_REACH = Doubt("short-reach", "the search for the index stops short of the target")


def verify_set(task: ReliabilityProblem, runner: Runner, seed: Seed) -> Verification:
    result = set_reliability(task, runner, seed)
    assessments = [
        _assess(task.settings, result.names, core, cuts) for core, *cuts in zip(result.core, *result.cuts, strict=True)
    ]
    return Verification("set", assessments, result.tally, result.survey.to_tables())


def _assess(
    settings: ReliabilitySettings, names: tuple[str, ...], core: SetReliability, cuts: Sequence[SetReliability]
) -> Assessment:
    """A failure that was found is a fact, whether or not the search converged. A pass needs convergence or a proof."""
    index, target = core.index, settings.required_index
    proved = index.proved_scale >= target and index.proved_scale > 0
    record = {
        "converged": all(level.index.status != NOT_CONVERGED for level in (core, *cuts)),
        "proved": proved,
        "proved_index": index.proved_scale or None,
        "proof_boxes": index.boxes or None,
        "index": index.value,
        "index_status": index.status,
        "index_interval": [index.value, index.if_crashes_safe],
        "worst_case": None if index.point is None else dict(zip(names, index.point, strict=True)),
        "safe_fraction": 1 - core.failed_fraction,
        "failed_fraction": core.failed_fraction,
        "safe_fraction_ci": [1 - core.crashes_fail.high, 1 - core.crashes_safe.low],
        "failed_fraction_ci": [core.crashes_safe.low, core.crashes_fail.high],
        "severity": core.severity[0],
        "severity_error": core.severity[1],
        "method": core.method,
        "failures_seen": bool(core.crashes_fail.value),
    }
    doubts = []
    if index.status == NOT_CONVERGED and not proved:
        doubts = [records.NOT_CONVERGED]
    elif index.value < target - _ROUNDING:
        doubts = [records.CRASHES_SPAN_TARGET if index.if_crashes_safe > index.value else _SHORT_REACH]
    met_failure = (index.status != BEYOND_REACH or index.if_crashes_safe < 0) and (
        index.value <= 0 or index.point is not None
    )
    refuted = (index.if_crashes_safe < target - _ROUNDING and met_failure) or bool(
        doubts and target >= 1 and core.crashes_safe.seen
    )
    return Assessment(
        record | (_fuzzy_record(cuts) if cuts else {}),
        refuted,
        tuple(doubt for doubt in doubts if not refuted or doubt == records.NOT_CONVERGED),
        _warnings(settings.approximation, core, cuts),
    )


def _fuzzy_record(cuts: Sequence[SetReliability]) -> dict[str, Any]:
    value, error = fuzzy_index(cuts)
    return {
        "fuzzy_index": value,
        "fuzzy_index_error": error,
        "cuts": [
            {
                "membership": float(membership),
                "index": cut.index.value,
                "index_status": cut.index.status,
                "failed_fraction": cut.failed_fraction,
                "failed_fraction_ci": [cut.crashes_safe.low, cut.crashes_fail.high],
                "comprehensive_index": cut.comprehensive_index,
            }
            for membership, cut in zip(MEMBERSHIPS, cuts, strict=True)
        ],
    }


def _warnings(approximation: str | None, core: SetReliability, cuts: Sequence[SetReliability]) -> tuple[str, ...]:
    low, high, status, sampled = core.index.value, core.index.if_crashes_safe, core.index.status, core.sampled
    widest, unmet = cuts[0].index.value if cuts else 1, status == NOT_CONVERGED and core.index.point is None
    rules = [
        (
            unmet,
            f"the search for the index did not converge and has no worst point, so {low:.4g} is only how far it got. "
            "Raise `verify.budget`.",
        ),
        (
            status != NOT_CONVERGED and any(cut.index.status == NOT_CONVERGED for cut in cuts),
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
            high > low + 1e-4 * abs(low) and not unmet,  # a difference that four digits show
            f"the model could not be run at points nearer than any known failure. They count as failures in the "
            f"index, {low:.4g}; were they all safe, it would be {high:.4g}.",
        ),
        (
            low < 1 and not core.crashes_fail.value and not unmet,
            "part of the set fails, but no sample fell in it, so the failed fraction is an upper limit.",
        ),
        (
            approximation and core.method not in (approximation, BY_INDEX),
            "HL-RF did not converge or met a failed run, so the safe fraction is from a plain sample, "
            f"not {approximation}.",
        ),
        (
            sampled is not None and not sampled.low <= core.failed_fraction <= sampled.high,
            f"{approximation} disagrees with a plain sample, so the limit state is not of the shape it assumes. "
            "Leave `verify.method` out.",
        ),
        (low >= 1 > widest, f"the core of the fuzzy set is safe, but its widest cuts are not (index {widest:.4g})."),
    ]
    return tuple(text for applies, text in rules if applies)
