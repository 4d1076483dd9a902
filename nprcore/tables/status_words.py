"""The words with which laboratories mark a failure, or a value that is only a bound."""

import re

from nprcore.tables.formats.grid import Cell, as_text

YES = frozenset({"1", "1.0", "1,0", "yes", "y", "true", "x", "ja"})
NO = frozenset({"0", "0.0", "0,0", "no", "n", "false", "nein"})

_FAILED = re.compile(
    r"(?:specimen |test )?(?:fail(?:ed|ure)?|broken?|break|fractured?|ruptured?|cracked|burst|dead|bruch|gebrochen"
    r"|ausfall|ausgefallen|rompue?)"
)
_FAILURE_MODE = re.compile(
    r"\b(?:fail(?:ed|ure)?|broken?|break|fractur|ruptur|crack|burst|shear|tensi|compress|bending|flexur|buckl|crush"
    r"|split|delam|debond|pull[ -]?(?:out|through)|tear|torn|yield|ductile|brittle|cleavage|(?:ad|co)hesive|bearing"
    r"|leak|knot|grips?\b|tabs?\b|gau?ge|weld|thread|fib(?:re|er)|matrix|net[ -]section)|bruch"
)
_RUN_OUT = re.compile(
    r"\b(?:r[ua]n[ -]?outs?|(?:right[ -]?|left[ -]?)?censored|suspen(?:ded|sions?)|surviv(?:ed|ors?|al)"
    r"|un(?:broken|failed)|(?:no|not|did not|didn't|non)[ -]?(?:fail(?:ed|ure)?|break|broken|fractured?|ruptured?)"
    r"|still running|durchl(?:ä|ae)ufer|kein bruch|non rompue?)\b"
    r"|^(?:r[./]?o\.?|dnf|susp\.?|cens\.?|intact|(?:test )?(?:stopped|discontinued|interrupted))$"
)
_NEGATED = re.compile(r"\b(?:no|not|non)[ -](?:an? )?(?:r[ua]n|censored|suspen|surviv)")
_DENIED = re.compile(r"\b(?:no|not|non|without|free|before|kein|ohne)\b")
_NOT_DETECTED = re.compile(
    r"n[./]? ?d\.?|n\.n\.|b\.?(?:d\.?l|q\.?l|l\.?[dq])\.?|lo[dq]|traces?|undetect\w+|ovl|overload"
)
_OUT_OF_RANGE = re.compile(
    r"(?:[<≤>≥]|\b(?:below|above))\s*(?:the )?(?:lo[dq]|m?dl|detection|limit|range)"
    r"|\b(?:not detected|non[ -]?detects?|(?:over|under|out of)[ -]?range)\b|^(?:bdl|[<≤>≥]=?)$"
)


def says_failed(cell: Cell) -> bool:
    """Whether a cell says that the specimen failed, and no more."""
    return bool(_FAILED.fullmatch(_words(cell)))


def describes_failure(cell: Cell) -> bool:
    """Whether a cell says that the specimen failed, or how or where it did."""
    text = _words(cell)
    denied = says_run_out(cell) or _DENIED.search(text)
    return not denied and (says_failed(cell) or bool(_FAILURE_MODE.search(text)))


def says_run_out(cell: Cell) -> bool:
    """Whether a cell has one of the usual words for a test that ended without a failure."""
    text = _words(cell)
    return bool(_RUN_OUT.search(text)) and not _NEGATED.search(text)


def says_out_of_range(cell: Cell) -> bool:
    """Whether a cell says that a value lay beyond what the instrument can measure."""
    return bool(_OUT_OF_RANGE.search(_words(cell)))


def stands_for_bound(cell: Cell) -> bool:
    """Whether a cell in a column of values has words in place of a bound. Elsewhere `ND` may only mean "no data"."""
    return says_run_out(cell) or says_out_of_range(cell) or bool(_NOT_DETECTED.fullmatch(_words(cell)))


def _words(cell: Cell) -> str:
    return " ".join(re.sub(r"[‐‑–]", "-", as_text(cell)).casefold().replace("_", " ").split())
