"""Verification on a surrogate, with the surrogate's own error in every interval and in the verdict."""

from typing import Any

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.records import overall
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.adaptive_kriging.learner import Learner
from nprcore.reliability.adaptive_kriging.training import answer, begin, refine

_INTERVALS = ("index_interval", "safe_fraction_ci", "failed_fraction_ci", "lower_ci", "upper_ci")


def train(question: VerificationRequest, runner: Runner, seed: Seed) -> tuple[Learner, dict[str, Any], list[str]]:
    """A surrogate that has been checked on the real model, with its record and warnings."""
    learner = begin(question, runner, seed.child("start"))
    for attempt in range(5):
        settled, pools = refine(question, learner, seed.child("refine", attempt))
        check = learner.check(pools)
        sound = all(record["standardised_error"] <= 1.5 for record in check["requirements"].values())
        if sound or learner.room < learner.settings.batch:
            break
    warnings = [
        f"The surrogate had not reached its tolerance after {len(learner.x)} runs of the model. Its doubt is in the "
        "intervals; raise `surrogate.budget` to narrow them."
    ] * (not settled) + [
        "The real model differed from the surrogate by more than the surrogate expected, so its intervals cannot be "
        "relied on and no pass is given. Raise `surrogate.budget`, or verify without it."
    ] * (not sound)
    return (
        learner,
        {"training_points": len(learner.x), "converged": settled and sound, "sound": sound, **check},
        warnings,
    )


def verify_by_surrogate(question: VerificationRequest, runner: Runner, seed: Seed) -> Finding:
    learner, about, warnings = train(question, runner, seed)
    runner.doing("verifying on the surrogate")
    found, crashes_fail, if_crashes_safe = (
        answer(question, learner, seed, sign * learner.doubt) for sign in (0, -1, 1)
    )
    record = found.record
    for name, entry in record["requirements"].items():
        low, high = crashes_fail.record["requirements"][name], if_crashes_safe.record["requirements"][name]
        _widen(entry, low, high)
        entry["formula"] = question.problem.requirements[name].text
        if entry["verdict"] and not (about["sound"] and low["verdict"] == high["verdict"]):
            entry["verdict"] = "undecided"
    _widen(record["system"], crashes_fail.record["system"], if_crashes_safe.record["system"])
    record["verdict"] = overall(entry["verdict"] for entry in record["requirements"].values())
    record["verification"]["converged"] &= about["converged"]
    tables = dict(found.tables)
    tables["survey-quantiles"] = {
        n: rows for n, rows in tables.get("survey-quantiles", {}).items() if n.startswith("margin:")
    }
    tables["training"] = dict(zip(learner.inputs, learner.x.T, strict=True))
    return Finding({**record, "surrogate": about}, {n: t for n, t in tables.items() if t}, [*warnings, *found.warnings])


def _widen(entry: dict[str, Any], *others: dict[str, Any]) -> None:
    if "failure_probability" in entry:
        _widen(entry["failure_probability"], *(other["failure_probability"] for other in others))
    for key in set(_INTERVALS) & set(entry):
        ends = [end for record in (entry, *others) for end in record[key]]
        entry[key] = [min(ends), max(ends)]
