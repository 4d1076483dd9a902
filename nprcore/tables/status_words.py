"""The words with which laboratories mark a value that is only a bound."""

import re

from nprcore.tables.formats.grid import Cell, as_text

_RUN_OUT = re.compile(
    r"\b(?:r[ua]n[ -]?outs?|(?:right[ -]?|left[ -]?)?censored|suspen(?:ded|sions?)|surviv(?:ed|ors?|al)"
    r"|un(?:broken|failed)|(?:no|not|did not|didn't|non)[ -]?(?:fail(?:ed|ure)?|break|broken|fractured?|ruptured?)"
    r"|still running|durchl(?:ä|ae)ufer|kein bruch|non rompue?)\b"
    r"|^(?:r[./]?o\.?|dnf|susp\.?|cens\.?|intact|(?:test )?(?:stopped|discontinued|interrupted))$"
)
_NEGATED = re.compile(r"\b(?:no|not|non)[ -](?:an? )?(?:r[ua]n|censored|suspen|surviv)")
_OUT_OF_RANGE = re.compile(
    r"(?:[<≤>≥]|\b(?:below|above))\s*(?:the )?(?:lo[dq]|m?dl|detection|limit|range)"
    r"|\b(?:not detected|non[ -]?detects?|(?:over|under|out of)[ -]?range)\b|^(?:bdl|[<≤>≥]=?)$"
)


def says_run_out(cell: Cell) -> bool:
    """Whether a cell has one of the usual words for a test that ended without a failure."""
    text = _words(cell)
    return bool(_RUN_OUT.search(text)) and not _NEGATED.search(text)


def says_out_of_range(cell: Cell) -> bool:
    """Whether a cell says that a value lay beyond what the instrument can measure."""
    return bool(_OUT_OF_RANGE.search(_words(cell)))


def _words(cell: Cell) -> str:
    return " ".join(re.sub(r"[‐‑–]", "-", as_text(cell)).casefold().replace("_", " ").split())
