"""The parts of the summary that every kind of verification shares."""

from dataclasses import dataclass, field, replace
from typing import Any

from nprcore.analysis.finding import Finding
from nprcore.analysis.verdict import Doubt, decide
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.arrays import Array
from nprcore.reliability.probability.tally import FailureTally

NOT_CONVERGED = Doubt("not-converged", "the computation did not converge")
SPANS_TARGET = Doubt("error-spans-target", "the error bar spans the target")
CRASHES_SPAN_TARGET = Doubt("failed-runs", "the error bar, which includes the failed model runs, spans the target")

_MOST_COMBINATIONS = 32


@dataclass(frozen=True)
class Assessment:
    """One requirement, or the system, set against the target."""

    record: dict[str, Any]
    refuted: bool = False  # whether it misses the target beyond its error
    doubts: tuple[Doubt, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        return decide(refuted=self.refuted, doubts=self.doubts)


@dataclass(frozen=True)
class Verification:
    kind: str
    assessments: list[Assessment]  # the requirements'; the last is the system's, or serves as it
    tally: FailureTally | None
    tables: dict[str, dict[str, Array]]
    warnings: list[str] = field(default_factory=list)


def finding(request: VerificationRequest, verification: Verification) -> Finding:
    """The target applies to each requirement, not to the system."""
    if not verification.tally:
        return Finding({}, verification.tables)
    formulas, judged = request.problem.requirements, bool(request.target) or not request.problem.joint.variables
    named = dict(zip(formulas, verification.assessments, strict=False))
    doubts = [replace(doubt, requirement=name) for name, own in named.items() for doubt in own.doubts]
    refuted = any(own.refuted for own in named.values())
    record = {
        "verdict": decide(refuted=refuted, doubts=doubts) if judged else None,
        "target": request.target and request.target.model_dump(),
        "verification": {
            "kind": verification.kind,
            "converged": all(own.record["converged"] for own in verification.assessments),
        },
        "requirements": {
            name: {"formula": formulas[name].text, "verdict": own.verdict if judged else None, **own.record}
            for name, own in named.items()
        },
        "system": verification.assessments[-1].record,
        "combinations": _combinations(list(formulas), verification.tally),
    }
    warnings = [f"Requirement {name}: {text}" for name, own in named.items() for text in own.warnings]
    return Finding(record, verification.tables, verification.warnings + warnings, doubts)


def _combinations(names: list[str], tally: FailureTally) -> list[dict[str, Any]]:
    """Each set of requirements that failed together with no other, likeliest first."""
    return [
        {
            "failing": [names[c] for c in columns],
            "count": tally.combinations[columns],
            "probability": mass / tally.total,
        }
        for columns, mass in tally.combined_weight.most_common(_MOST_COMBINATIONS)
    ]
