"""The doubt `specimen-fails`."""

from collections.abc import Iterator

import numpy as np

from nprcore.analysis.criticism.objection import Claims, Evidence, Objection, chance, listed
from nprcore.analysis.verdict import Doubt
from nprcore.analysis.wording import probability
from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.parallel import Seed
from nprcore.updating.criticism.failed_specimens import FailedSpecimens, failed_specimens
from nprcore.updating.criticism.updated_model import UpdatedModel

_SIGNIFICANCE = 0.025  # one end of a 95 % interval. The claim tested is an upper bound, so false alarms are far rarer
_CONFIDENCE = 0.95  # at which the specimens alone must meet the target, for a pass to outlive a refuted probability
_DOUBT = "the tested specimens would fail more often than the result allows"
_ENCLOSE = "The set leaves out some of its samples. Choose a shape that holds them all."


def failing_specimens(model: UpdatedModel, evidence: Evidence, claims: Claims, seed: Seed) -> Iterator[Objection]:
    series = [*evidence.datasets, *evidence.samples]
    for k, data in enumerate(series):
        found = failed_specimens(model.with_share(1 / (len(series) - k)), data, seed.child(k).rng())
        for name, claimed in claims.probabilities.items():
            if (p_value := found[name].p_value(claimed) * len(series)) >= _SIGNIFICANCE:
                continue
            allowed = "the result allows none"
            if claimed:
                allowed = f"a probability of {probability(claimed)} does not allow (p-value {chance(p_value)})"
            said = f"Requirement {name}: {_evidence(data, found[name])}, {'which' if claimed else 'and'} {allowed}."
            if claims.target and (limit := found[name].upper_limit(_CONFIDENCE)) <= claims.target:
                yield Objection(
                    f"{said} The specimens alone put it below {probability(limit)}, so the target is met, but the "
                    "computed probability is too low."
                )
            else:
                remedy = _remedy(model, data) if data in evidence.datasets else _ENCLOSE
                yield Objection(f"{said} {remedy}", [Doubt("specimen-fails", _DOUBT, name)])


def _evidence(data: Dataset, found: FailedSpecimens) -> str:
    of, implied = f"of the {data.specimens} specimens of '{data.name}'", "by the inputs that the tests imply"
    if (measured := np.flatnonzero(found.as_measured)).size:
        return (
            f"{len(measured)} {of} {'fail' if len(measured) > 1 else 'fails'} it as measured ({_which(data, measured)})"
        )
    if np.isin(found.chances, (0, 1)).all():
        failing = np.flatnonzero(found.chances)
        return f"{implied}, {len(failing)} {of} ({_which(data, failing)}) would fail it in service"
    worst = found.chances.argmax(axis=0, keepdims=True)
    return (
        f"{implied}, the worst {of} ({_which(data, worst)}) would fail it in service with a "
        f"chance of about {found.chances.max():.2g}, and the average one with about {found.rate:.2g}"
    )


def _which(data: Dataset, specimens: Array) -> str:
    """By their values where a specimen is one number, since rows may have been selected or repeated."""
    (name, values), *others = data.outputs.items()
    if others or values.ndim > 1 or data.readings_of is not None:
        return f"number{'s' * (len(specimens) > 1)} {listed(list(specimens + 1))} of those read"
    return f"{name} = {listed([f'{value:.6g}' for value in values[specimens]])}"


def _remedy(model: UpdatedModel, data: Dataset) -> str:
    if model.problem.joint.variables:
        mend = "choose a family with a heavier tail, or strengthen the design"
    else:
        mend = "make what differs between specimens a random variable"
        mend += "" if data.noise else ", or give `noise` if the scatter is only measurement error"
    return f"Find the cause. Leave a test out with `where` only if it was invalid; otherwise {mend}."
