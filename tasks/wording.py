"""Results in plain words, the same in the terminal, the report and the Prefect UI."""

from collections.abc import Mapping
from typing import Any

Record = Mapping[str, Any]


def probability(value: float) -> str:
    return "0" if value == 0 else f"{value:.3g}" if value >= 0.01 else f"{value:.2e}".replace("e-0", "e-")


def share(value: float) -> str:
    """A percentage that never rounds to all or nothing."""
    if 0 < value < 1e-4:
        return probability(value)
    if 0 < 1 - value < 1e-4:
        return f"all but {probability(1 - value)}"
    return f"{100 * value:.4g} %"


def target(summary: Record) -> str:
    goal = summary.get("target", {})
    if "index" in goal:
        return f"an index of at least {goal['index']:g}"
    return f"a failure probability of at most {probability(goal['failure_probability'])}" if goal else ""


def answer(entry: Record) -> str:
    """One requirement's result, with its error."""
    if bounds := entry.get("failure_probability"):
        low, high = probability(bounds["lower_ci"][0]), probability(bounds["upper_ci"][1])
        if not bounds.get("failures_seen", True):
            return f"no failure seen; probability below {high}"
        if bounds["lower"] == bounds["upper"]:
            return f"failure probability {probability(bounds['upper'])} (95 %: {low} to {high})"
        return f"failure probability {probability(bounds['lower'])} to {probability(bounds['upper'])} (with errors: {low} to {high})"
    index = f"{entry['index']:.5g}"
    if entry.get("index_status") == "beyond reach":
        index = f"{'above' if entry['index'] > 0 else 'below'} {index}"
    elif entry.get("index_status") == "not converged":
        index += " (not converged)"
    fuzzy = f", fuzzy index {entry['fuzzy_index']:.5g}" if "fuzzy_index" in entry else ""
    failed = entry["failed_fraction"]
    part = (
        f"{probability(failed)} of the set fails"
        if 0 < failed < 1e-4
        else f"{share(entry['safe_fraction'])} of the set is safe"
    )
    return f"index {index}{fuzzy}; {part}"


def statement(summary: Record) -> str:
    """The verdict in a few sentences, with what it rests on."""
    requirements, verdict = summary.get("requirements", {}), summary.get("verdict")
    if not requirements:
        return "The study has no requirements, so there is no verdict."
    if verdict is None:
        return (
            f"The study sets no target, so there is no verdict. All requirements at once: {answer(summary['system'])}."
        )
    if not summary.get("design", {}).get("meets_constraints", True):
        return "No design was found that meets the study's constraints."
    named = [name for name, entry in requirements.items() if entry["verdict"] == verdict]
    details = "; ".join(f"{name}: {answer(requirements[name])}" for name in named[:3])
    if verdict == "fail":
        return f"The structure does not meet its target, {target(summary)}. {details}."
    if verdict == "pass":
        whole = " over the whole uncertainty set" if summary["verification"]["kind"] != "probability" else ""
        return " ".join(
            [f"Every requirement meets the target, {target(summary)},{whole}".rstrip(",") + ".", *_caveats(summary)]
        )
    if not named:
        return (
            f"The requirements meet the target, {target(summary)}, over the updated set, but that set cannot be "
            "trusted: the updating did not converge, or the model cannot reproduce the data."
        )
    return (
        f"It cannot be said whether the structure meets its target, {target(summary)}: the error bar, failed model "
        f"runs or a search that did not converge leave both answers open. {details}."
    )


def _caveats(summary: Record) -> list[str]:
    return [
        f"The set {name} rests on {fitted['samples']} samples: the chance that the next specimen falls outside it "
        f"may be as high as {100 * fitted['next_outside']['upper']:.3g} % (at 95 % confidence), and the pass says "
        "nothing of such a specimen."
        for name, fitted in summary.get("sets", {}).items()
        if "next_outside" in fitted
    ]


def advice(summary: Record) -> str:
    """What to measure next, and what that could gain."""
    if not (ranked := summary.get("pinching")):
        return ""
    best = ranked[0]
    if best["reduction"] <= best["error"]:
        return "No single unknown stands out: narrowing any one would gain no more than the error of this ranking."
    low, high = best["interval"]
    return (
        f"Measure {best['parameter']} next. If it were known to lie between {low:.4g} and {high:.4g}, the "
        f"{summary['pinching_measure']} would narrow by {100 * best['reduction']:.0f} % (± {100 * best['error']:.0f})."
    )
