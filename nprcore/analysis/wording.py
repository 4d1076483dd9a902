"""Results in plain words, the same in the terminal, the report and the Prefect UI."""

import math
from collections.abc import Mapping
from typing import Any

Record = Mapping[str, Any]

_MOST_NAMED = 3
_PROVED_DIGITS = 4  # of a proved index, which is rounded down


def probability(value: float) -> str:
    return "0" if value == 0 else f"{value:.3g}" if value >= 0.01 else f"{value:.2e}".replace("e-0", "e-")


def limit(value: float) -> str:
    """A target probability, with the digits it was given."""
    mantissa, _, exponent = f"{value:.5e}".partition("e")
    return f"{value:g}" if value >= 0.01 else f"{mantissa.rstrip('0').rstrip('.')}e{int(exponent)}"


def index(value: float) -> str:
    """An index that falls short of 1 never rounds to it."""
    return f"{value:.9g}" if 0.99999 < value < 1 - 1e-8 else f"{value:.5g}"


def share(value: float) -> str:
    """A percentage that never rounds to all or nothing."""
    if 0 < value < 1e-4:
        return probability(value)
    if 0 < 1 - value < 1e-4:
        return f"all but {probability(1 - value)}"
    return f"{100 * value:.4g} %"


def gain(reduction: float, error: float) -> str:
    """The error never rounds to nothing."""
    return f"{100 * reduction:.0f} ± {max(100 * error, 1 if error else 0):.0f} %"


def target(summary: Record) -> str:
    goal = summary.get("target", {})
    if "index" in goal:
        return f"an index of at least {goal['index']:g}"
    return f"a failure probability of at most {limit(goal['failure_probability'])}" if goal else ""


def reached(entry: Record) -> str:
    """An index, with what its search could not settle."""
    value, status = index(entry["index"]), entry.get("index_status")
    if status == "beyond reach":
        return f"{'above' if entry['index'] > 0 else 'below'} {value}"
    return value + " (not converged)" * (status == "not converged")


def answer(entry: Record) -> str:
    """One requirement's result, with its error."""
    if bounds := entry.get("failure_probability"):
        low, high = probability(bounds["lower_ci"][0]), probability(bounds["upper_ci"][1])
        doubt = "" if entry.get("converged", True) else "; not converged"
        if entry.get("proved"):
            return "failure is impossible (proved); probability 0"
        if not bounds.get("failures_seen", True):
            return f"no failure seen; probability below {high}{doubt}"
        ends = " to ".join(dict.fromkeys(probability(bounds[side]) for side in ("lower", "upper")))
        return f"failure probability {ends} (95 % limits: {low} to {high}){doubt}"
    fuzzy = f", fuzzy index {index(entry['fuzzy_index'])}" if "fuzzy_index" in entry else ""
    failed, region = entry["failed_fraction"], "its core" if fuzzy else "the set"
    if failed and not entry.get("failures_seen", True):
        part = f"less than {share(failed)} of {region} fails"
    elif 0 < failed < 1e-4:
        part = f"{probability(failed)} of {region} fails"
    else:
        part = f"{share(entry['safe_fraction'])} of {region} is safe"
    proved = entry.get("proved") and entry.get("proved_index", 0) >= 1
    return f"index {reached(entry)}{fuzzy}; {part}{' (proved)' if proved else ''}"


def proof(entry: Record) -> str:
    """What interval arithmetic showed of one requirement; empty where it was not tried."""
    if "failure_probability" in entry:
        return "no value that the random variables can take fails" if entry.get("proved") else ""
    if "proof_boxes" not in entry:
        return ""
    cost = f"{entry['proof_boxes']:,} box{'es' if entry['proof_boxes'] > 1 else ''}"
    if "proved_index" not in entry:
        return f"none was found ({cost} tried)"
    digit = 10.0 ** (math.floor(math.log10(entry["proved_index"])) - _PROVED_DIGITS + 1)
    return f"the index is at least {math.floor(round(entry['proved_index'] / digit, 6)) * digit:g} ({cost})"


def statement(summary: Record) -> str:
    """The verdict in a few sentences, with what it rests on."""
    requirements, verdict = summary.get("requirements", {}), summary.get("verdict")
    if not requirements:
        return " ".join(["The study has no requirements, so there is no verdict.", *_learnt(summary)])
    if verdict is None:
        subject = "all requirements at once" if len(requirements) > 1 else next(iter(requirements))
        return f"The study sets no target, so there is no verdict. For {subject}: {answer(summary['system'])}."
    if not summary.get("design", {}).get("meets_constraints", True):
        return "No design was found that meets the study's constraints."
    subject = "the design found" if "design" in summary else "the structure"
    if verdict == "pass":
        met = f"{subject.capitalize()} meets its target, {target(summary)}, in every requirement{_scope(summary)}."
        return " ".join([met, _basis(summary), *_caveats(summary)])
    named = [name for name, entry in requirements.items() if entry["verdict"] == verdict]
    details = [f"For {name}: {answer(requirements[name])}." for name in named[:_MOST_NAMED]]
    if len(named) > _MOST_NAMED:
        details.append(f"The same goes for {len(named) - _MOST_NAMED} more.")
    if verdict == "fail":
        return " ".join([f"{subject.capitalize()} does not meet its target, {target(summary)}.", *details])
    if not named:
        return f"The requirements meet the target, {target(summary)}, but no pass is given: {_doubts(summary)}."
    unsure = f"It cannot be said whether {subject} meets its target, {target(summary)}: {_doubts(summary)}."
    return " ".join([unsure, *details])


def _doubts(summary: Record) -> str:
    return "; ".join(doubt["text"] for doubt in summary["doubts"])


def _learnt(summary: Record) -> list[str]:
    if not (update := summary.get("update")):
        return []
    if summary["doubts"]:
        return [f"The updated intervals cannot be trusted: {_doubts(summary)}."]
    informed = [entry.get("informed", True) for entry in update["parameters"].values()]
    return [f"The updated model reproduces the data, which inform {sum(informed)} of its {len(informed)} unknowns."]


def _scope(summary: Record) -> str:
    """Where a pass holds."""
    kind, region = summary["verification"]["kind"], "updated set" if "update" in summary else "uncertainty set"
    if kind != "set":
        return f", over the whole {region}" * (kind == "bounds")
    if "fuzzy_index" in summary["system"]:
        return ", over the core of the fuzzy set"
    if summary["system"]["index"] < 1 - 1e-8:
        return f", though part of the {region} fails"
    return f": the whole {region} is safe"


def _basis(summary: Record) -> str:
    """Whether a pass is proved, or how hard it was tried."""
    requirements, kind = summary["requirements"], summary["verification"]["kind"]
    if not (unproved := [name for name, entry in requirements.items() if not entry.get("proved")]):
        if kind != "set":
            return "This is proved by interval arithmetic: failure is impossible."
        whole = summary["system"].get("proved_index", 0) >= 1
        return f"{'This' if whole else 'The target'} is proved by interval arithmetic."
    means = {"set": "a search for failure", "bounds": "a search for the worst case and on samples"}.get(kind, "samples")
    calls = summary.get("stages", {}).get("verify", {}).get("model_calls")
    rests = f"rests on {means}" + (f", in {calls:,} model calls." if calls else ".")
    if len(unproved) == len(requirements):
        return f"This is not a proof: it {rests}"
    named = " and ".join(unproved) if len(unproved) <= _MOST_NAMED else f"{len(unproved)} requirements"
    return f"For {named} this {rests} For the rest, the target is proved by interval arithmetic."


def _caveats(summary: Record) -> list[str]:
    rules = [
        ("surrogate" in summary, "This rests on a Kriging surrogate of the model."),
        (
            not summary.get("update", {}).get("reproduces_tests", True),
            "The updated set cannot produce every measured value, so it may be too small.",
        ),
    ]
    return [text for applies, text in rules if applies] + [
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
    if summary.get("system", {}).get("proved") and "failure_probability" in summary["system"]:
        return "No further measurement is needed: the failure probability is 0 over the whole set."
    best = ranked[0]
    if best["reduction"] <= best["error"]:
        return "No single unknown stands out: narrowing any one would gain no more than the error of this ranking."
    low, high = best["interval"]
    digits = next((d for d in range(4, 10) if f"{low:.{d - 1}g}" != f"{high:.{d - 1}g}"), 4)
    return (
        f"Measure next: {best['parameter']}. If it were known to lie between {low:.{digits}g} and {high:.{digits}g}, "
        f"the {summary['pinching_measure']} would narrow by {gain(best['reduction'], best['error'])}."
    )
