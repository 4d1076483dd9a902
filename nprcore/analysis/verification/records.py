"""The parts of the summary that every kind of verification shares."""

from collections.abc import Iterable, Sequence
from typing import Any

from nprcore.analysis.verification.request import VerificationRequest
from nprcore.models.problem import Problem
from nprcore.reliability.probability.monte_carlo import FailureTally

_MOST_COMBINATIONS = 32


def overall(verdicts: Iterable[str | None]) -> str | None:
    given = set(verdicts)
    return next((verdict for verdict in ("fail", "undecided", "pass") if verdict in given), None)


def assemble(
    question: VerificationRequest, kind: str, entries: Sequence[dict[str, Any]], together: list[dict[str, Any]]
) -> dict[str, Any]:
    """`entries` are the requirements', then the system's. The target applies to each requirement, not to the system."""
    formulas = question.problem.requirements
    requirements = {
        name: {"formula": f.text, **entry} for (name, f), entry in zip(formulas.items(), entries, strict=False)
    }
    return {
        "verdict": overall(entry["verdict"] for entry in requirements.values()),
        "target": question.target and question.target.model_dump(),
        "verification": {"kind": kind, "converged": all(entry["converged"] for entry in entries)},
        "requirements": requirements,
        "system": {**entries[-1], "verdict": None},
        "combinations": together,
    }


def combinations(problem: Problem, sums: FailureTally) -> list[dict[str, Any]]:
    """Each set of requirements that failed together with no other, likeliest first."""
    names = list(problem.requirements)
    return [
        {
            "failing": [names[c] for c in columns],
            "count": sums.combinations[columns],
            "probability": weight / sums.total,
        }
        for columns, weight in sums.combined_weight.most_common(_MOST_COMBINATIONS)
    ]
