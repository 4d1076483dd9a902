"""The verdict: one rule for a requirement and for the whole study."""

from collections.abc import Sequence
from dataclasses import dataclass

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
