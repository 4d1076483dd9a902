"""Verification on a surrogate, with the surrogate's own error in every interval and in the verdict."""

from dataclasses import asdict, replace
from typing import Any

from nprcore.analysis.verdict import Doubt
from nprcore.analysis.verification.records import Assessment, Verification
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.evaluation.runner import Runner
from nprcore.parallel import Seed
from nprcore.reliability.adaptive_kriging import training
from nprcore.reliability.adaptive_kriging.learner import KrigingSettings
from nprcore.reliability.adaptive_kriging.training import TrainedKriging
from nprcore.study.schema import Surrogate

_INTERVALS = ("index_interval", "safe_fraction_ci", "failed_fraction_ci", "lower_ci", "upper_ci")
_UNSOUND = Doubt("surrogate-unsound", "the surrogate failed its check against the real model")
_SPANS_TARGET = Doubt("surrogate-error", "the error bar, which includes the surrogate's error, spans the target")


def kriging_settings(spec: Surrogate) -> KrigingSettings:
    return KrigingSettings(spec.budget, spec.batch, spec.learning, spec.tolerance)


def train(request: VerificationRequest, runner: Runner, seed: Seed) -> TrainedKriging:
    assert request.surrogate
    return training.train(request.task, kriging_settings(request.surrogate), runner, seed)


def record(trained: TrainedKriging) -> dict[str, Any]:
    return {
        "training_points": len(trained.learner.x),
        "converged": trained.within_tolerance and trained.sound,
        "sound": trained.sound,
        "check_points": trained.check_points,
        "requirements": {name: asdict(errors) for name, errors in trained.errors.items()},
    }


def warnings(trained: TrainedKriging) -> list[str]:
    return [
        f"The surrogate had not reached its tolerance after {len(trained.learner.x)} runs of the model. Its doubt is "
        "in the intervals; raise `surrogate.budget` to narrow them."
    ] * (not trained.within_tolerance) + [
        "The real model differed from the surrogate by more than the surrogate expected, so its intervals cannot be "
        "relied on and no pass is given. Raise `surrogate.budget`, or verify without it."
    ] * (not trained.sound)


def with_its_error(
    trained: TrainedKriging, central: Verification, low: Verification, high: Verification
) -> Verification:
    """`low` and `high` are the answers with the Kriging moved to the edges of its confidence band."""
    assessments = [
        _assess(trained.sound, *three)
        for three in zip(central.assessments, low.assessments, high.assessments, strict=True)
    ]
    quantiles = central.tables.get("survey-quantiles", {})
    tables = central.tables | {
        "survey-quantiles": {name: rows for name, rows in quantiles.items() if name.startswith("margin:")},
        "training": dict(zip(trained.learner.inputs, trained.learner.x.T, strict=True)),
    }
    tables = {name: table for name, table in tables.items() if table}
    return replace(central, assessments=assessments, tables=tables, warnings=warnings(trained) + central.warnings)


def _assess(sound: bool, central: Assessment, low: Assessment, high: Assessment) -> Assessment:
    own = [_UNSOUND] if not sound else [_SPANS_TARGET] if low.verdict != high.verdict else []
    record = _widened(central.record, low.record, high.record)
    return replace(central, record=record, refuted=central.refuted and not own, doubts=(*own, *central.doubts))


def _widened(record: dict[str, Any], *others: dict[str, Any]) -> dict[str, Any]:
    wide = dict(record)
    if bounds := record.get("failure_probability"):
        wide["failure_probability"] = _widened(bounds, *(other["failure_probability"] for other in others))
    for key in set(_INTERVALS) & set(record):
        ends = [end for own in (record, *others) for end in own[key]]
        wide[key] = [min(ends), max(ends)]
    return wide
