"""The verdict of a whole study, from its stages' findings and every doubt that they raised."""

from collections.abc import Mapping, Sequence
from typing import Any

from nprcore.analysis.verdict import FAIL, Doubt, decide, rejudged


def conclusion(summary: Mapping[str, Any], doubts: Sequence[Doubt]) -> dict[str, Any]:
    """The keys `verdict`, `doubts` and `requirements`. A study with no target has no verdict, but may have doubts."""
    refuted = summary.get("verdict") == FAIL or not summary.get("design", {}).get("meets_constraints", True)
    distinct = dict.fromkeys((doubt.code, doubt.text) for doubt in doubts)
    return {
        "verdict": decide(refuted=refuted, doubts=doubts) if summary.get("verdict") else None,
        "requirements": rejudged(summary.get("requirements", {}), doubts) or None,
        "doubts": [{"code": code, "text": text} for code, text in distinct],
    }
