"""One cell as a number, a pass/fail flag or a missing value."""

import re

from nprcore.tables.formats.grid import Cell

_MISSING = {"", ".", "-", "--", "---", "–", "—", "?", "na", "n/a", "n.a.", "nan", "-nan", "null", "none", "<na>"}
_INFINITE = re.compile(r"[-+−]?(?:inf|infinity|∞)", re.IGNORECASE)
_SHEET_ERROR = re.compile(r"#(?:N/A|NV|[A-Z/0]{3,12}[!?]|#{2,})")
_BOUND = re.compile(r"(?:(?P<above>>=?|[≥⩾≧＞])|<=?|[≤⩽≦＜])\s*(?P<number>.+)")
_FLAGS = {
    **dict.fromkeys(("pass", "passed", "ok", "yes", "y", "true", "safe", "survived"), 1.0),
    **dict.fromkeys(("fail", "failed", "nok", "not ok", "no", "n", "false"), 0.0),
}
_SPELLINGS = str.maketrans(
    {**dict.fromkeys("−–‐‑－", "-"), **dict.fromkeys("\u00a0\u2009\u202f", " "), "’": "'", "．": "."}
    | dict.fromkeys("\u200b\u200e\u200f")
)


def _grammar(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?P<group>[{group} '])(?:\d{{2}},)*\d{{3}}(?:(?P=group)\d{{3}})*+|\d*+"
    # Fortran writes 1.5D+03, and drops the letter from a three-digit exponent: 1.5-103.
    exponent = rf"[eEdD](?P<exponent>[-+]?\d++)|(?<=[{decimal}\d]\d{{4}})(?P<bare>[-+][1-3]\d\d)"
    return re.compile(rf"(?P<sign>[-+]?)(?P<whole>{whole})(?:[{decimal}](?P<fraction>\d*+))?(?:{exponent})?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def number(cell: Cell, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None. Thousands must come in groups of three."""
    if not isinstance(cell, str):
        return cell
    text = cell if cell.isascii() else cell.translate(_SPELLINGS)
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.strip("'")
    match = _GRAMMARS[decimal].fullmatch(text)
    if not match or not (match["whole"] or match["fraction"]) or (match["bare"] and not match["fraction"]):
        return None
    whole = re.sub(r"\D", "", match["whole"]) if match["group"] else match["whole"]
    return float(f"{match['sign']}{whole}.{match['fraction'] or 0}e{match['exponent'] or match['bare'] or 0}")


def is_number(cell: Cell) -> bool:
    return number(cell, ".") is not None or number(cell, ",") is not None


def split_bound(cell: Cell) -> tuple[int, Cell]:
    """1 and the number of a cell such as `>90`, -1 and that of `<0.1`, or else 0 and the cell."""
    if isinstance(cell, str) and (match := _BOUND.fullmatch(cell)) and is_number(match["number"]):
        return (1 if match["above"] else -1), match["number"]
    return 0, cell


def flag(cell: Cell) -> float | None:
    """1 for a pass, 0 for a failure, else None."""
    if isinstance(cell, str) and cell.lower() in _FLAGS:
        return _FLAGS[cell.lower()]
    return next((value for decimal in ".," if (value := number(cell, decimal)) in (0, 1)), None)


def is_value(cell: Cell) -> bool:
    return is_number(cell) or flag(cell) is not None or split_bound(cell)[0] != 0


def is_missing(cell: Cell) -> bool:
    """Blank, a mark such as `n/a`, an infinity or a spreadsheet's error."""
    if not isinstance(cell, str):
        return False
    return cell.lower() in _MISSING or bool(_INFINITE.fullmatch(cell) or _SHEET_ERROR.fullmatch(cell))


def is_text(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell)
