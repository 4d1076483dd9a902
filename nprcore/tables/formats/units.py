"""Telling whether text is a unit, and whether two spellings are the same unit. Nothing is ever converted."""

import re
import unicodedata
from collections import Counter

Meaning = tuple[int, dict[str, int]]
"""A power of ten, and the power of each base unit."""

_PREFIXES = {"G": 9, "M": 6, "k": 3, "K": 3, "c": -2, "m": -3, "μ": -6, "u": -6, "n": -9}
_SCALABLE: dict[str, Meaning] = {
    **{unit: (0, {unit: 1}) for unit in ("m", "N", "s", "g", "rad", "V", "A", "ε")},
    "Pa": (0, {"N": 1, "m": -2}),
    "Hz": (0, {"s": -1}),
    "J": (0, {"N": 1, "m": 1}),
    "Nm": (0, {"N": 1, "m": 1}),
    "Nmm": (-3, {"N": 1, "m": 1}),
    "W": (0, {"N": 1, "m": 1, "s": -1}),
}
_OTHERS = "in ft lb lbf kip psi ksi bar t h min d K °C °F deg % rpm cycles years dB"
_ATOMS: dict[str, Meaning] = {
    **{p + unit: (n + scale, base) for p, n in _PREFIXES.items() for unit, (scale, base) in _SCALABLE.items()},
    **_SCALABLE,
    **{unit: (0, {unit: 1}) for unit in _OTHERS.split()},
}
_SYNONYMS = {
    **{unit.lower(): unit for unit in ("mm", "cm", "kg", "kN", "kNm", "Pa", "kPa", "MPa", "GPa", "Hz", "kHz", "rad")},
    **dict.fromkeys(("°", "degree", "degrees"), "deg"),
    **dict.fromkeys(("sec", "second", "seconds"), "s"),
    **dict.fromkeys(("metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("millimetre", "millimetres", "millimeter", "millimeters"), "mm"),
    **dict.fromkeys(("inch", "inches"), "in"),
    **{"degc": "°C", "cycle": "cycles", "year": "years", "percent": "%", "kips": "kip", "lbs": "lb", "hr": "h"},
}
_FACTOR = re.compile(r"(/?) ?([^\s\d/+-]+)([-+]?\d)? ?")
_NONE = ("", "-", "--", "–", "—", "1")


def bare(text: str) -> str:
    """A unit without its brackets; empty for the marks that mean no unit."""
    text = text[1:-1].strip() if is_bracketed(text) else text
    return "" if text in _NONE else text


def is_bracketed(text: str) -> bool:
    return text[:1] + text[-1:] in ("[]", "()")


def is_unit(text: str) -> bool:
    return _meaning(text) is not None


def same_unit(one: str, other: str) -> bool:
    """`N/mm2`, `N/mm²` and `MPa` are the same; `mPa` and `MPa` are not. Unknown units are compared as text."""
    first, second = _meaning(one), _meaning(other)
    if first and second:
        return first == second
    return _tidy(one).replace(" ", "").casefold() == _tidy(other).replace(" ", "").casefold()


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", bare(text).replace("º", "°")).replace("−", "-")
    return " ".join(re.sub(r"[*·⋅.]|-(?!\d)", " ", re.sub(r"\^|\*\*", "", text)).split())


def _meaning(text: str) -> Meaning | None:
    text = re.sub(r"^1 ?(?=/)", "", _tidy(text))
    scale, powers, position, sign = 0, Counter[str](), 0, 1
    while match := _FACTOR.match(text, position):
        atom = _ATOMS.get(match[2]) or _ATOMS.get(_SYNONYMS.get(match[2].lower(), ""))
        if atom is None:
            return None
        sign = -1 if match[1] else sign
        power = sign * int(match[3] or 1)
        scale += atom[0] * power
        powers.update({base: count * power for base, count in atom[1].items()})
        position = match.end()
    return (scale, {base: count for base, count in powers.items() if count}) if 0 < position == len(text) else None
