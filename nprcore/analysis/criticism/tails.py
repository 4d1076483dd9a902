"""The doubt `extremes-not-reproduced`."""

from collections.abc import Iterator

from nprcore.analysis.criticism.objection import Claims, Evidence, Objection, chance, listed
from nprcore.analysis.verdict import Doubt
from nprcore.features.dataset import Dataset
from nprcore.parallel import Seed
from nprcore.updating.criticism.extremes import Extreme, extremes
from nprcore.updating.criticism.heavy_tail import tail_bears
from nprcore.updating.criticism.updated_model import UpdatedModel

_SIGNIFICANCE = 0.02  # for each side. The test is conservative, and gives false alarms at a tenth to 0.4 of this rate
_PREDICTING = 0.8  # the share of the budget that may go on simulating the tests; the rest tries the requirements


def unexpected_extremes(model: UpdatedModel, evidence: Evidence, claims: Claims, seed: Seed) -> Iterator[Objection]:
    if not claims.target:
        return
    for k, data in enumerate(evidence.datasets):
        own, rng = model.with_share(1 / (len(evidence.datasets) - k)), seed.child(k).rng()
        found = extremes(own.with_share(_PREDICTING), data, rng)
        found = [extreme for extreme in found if extreme.p_value * len(evidence.datasets) < _SIGNIFICANCE]
        for j, extreme in enumerate(found):
            if names := claims.among(
                tail_bears(own.with_share(1 / (len(found) - j)), data, extreme, claims.target, rng)
            ):
                end = "low" if extreme.side < 0 else "high"
                text = f"the fitted model would not produce the {end}est values of {extreme.output}"
                doubts = [Doubt("extremes-not-reproduced", text, name) for name in names]
                yield Objection(_warning(data, extreme, end, names), doubts)


def _warning(data: Dataset, extreme: Extreme, end: str, names: list[str]) -> str:
    where, value = f"of {extreme.output} in '{data.name}'", f"{extreme.value:.6g}"
    subject = f"The {end}est value {where}, {value}, is"
    if extreme.count > 1:
        subject = f"The {extreme.count} {end}est values {where}, which reach {value}, are"
    return (
        f"{subject} {end}er than the fitted model would produce (p-value {chance(extreme.p_value)}), and a tail so "
        f"heavy could fail {listed(names)}. Look for a second population or an invalid test, and select with `where`; "
        "otherwise choose a family with a heavier tail."
    )
