"""Which unknown to measure next: the ranking by pinching, as summary keys and warnings."""

from typing import Any

from nprcore.analysis.finding import Finding
from nprcore.parallel import Seed
from nprcore.reliability.survey import Survey
from nprcore.sensitivity.pinching import PinchedUnknown, pinch


def rank_unknowns(survey: Survey, slices: int, seed: Seed) -> Finding:
    result, warnings = pinch(survey, slices, seed), []
    if result.crashed:
        warnings.append(
            f"Pinching leaves out {result.crashed} of its {result.surveyed} points, at which the model failed."
        )
    if not result.unknowns:
        return Finding({}, warnings=[*warnings, "There are too few points to pinch. Raise `verify.budget`."])
    record = {"pinching": [_entry(unknown) for unknown in result.unknowns], "pinching_measure": _measure(survey)}
    return Finding(record, warnings=warnings)


def _entry(unknown: PinchedUnknown) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "parameter": unknown.name,
        "reduction": unknown.reduction.value,
        "error": unknown.reduction.error,
        "interval": unknown.interval,
    }
    if unknown.output_reduction is not None:
        entry |= {"output_reduction": unknown.output_reduction.value, "output_error": unknown.output_reduction.error}
    if unknown.failure_probability is not None:
        entry["failure_probability"] = unknown.failure_probability
    return entry


def _measure(survey: Survey) -> str:
    """What it is that narrows."""
    if not survey.governing:
        return "p-box of the outputs" if survey.random else "range of the outputs"
    if survey.random:
        return "spread of the failure probability (as a normal index)"
    return f"range of the margin of {survey.governing}"
