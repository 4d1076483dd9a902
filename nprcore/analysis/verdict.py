"""The verdict: one rule for a requirement and for the whole study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

PASS, FAIL, UNDECIDED = "pass", "fail", "undecided"


@dataclass(frozen=True)
class Doubt:
    """Something that the run knows against a pass. Any stage may raise one; `docs/results.md` lists the codes."""

    code: str
    text: str  # a clause that can follow "because", such as "the updating did not converge"
    requirement: str | None = None  # None where it concerns them all


def decide(*, refuted: bool, doubts: Sequence[Doubt]) -> str:
    """A result that misses its target beyond its error is a fail whatever else is in doubt. A pass has no doubts."""
    return FAIL if refuted else UNDECIDED if doubts else PASS


def rejudged(requirements: Mapping[str, Mapping[str, Any]], doubts: Sequence[Doubt]) -> dict[str, Any]:
    """The summary's `requirements`, each with the verdict that its own doubts and the general ones leave it."""

    def verdict(name: str, earlier: str | None) -> str | None:
        own = [doubt for doubt in doubts if doubt.requirement in (name, None)]
        return earlier and decide(refuted=earlier == FAIL, doubts=own)

    return {name: {**entry, "verdict": verdict(name, entry.get("verdict"))} for name, entry in requirements.items()}
