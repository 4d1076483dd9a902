"""Numbers, names and units as the page and its plots show them. A value that the summary left out shows as a dash."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from nprcore.analysis import wording

MISSING = "–"

_LIKE_THE_VARIABLE = ("mean", "std", "lower", "upper")


def _or_missing(form: Callable[..., str]) -> Callable[..., str]:
    def shown(value: Any, *options: int) -> str:
        return form(value, *options) if isinstance(value, int | float) and math.isfinite(value) else MISSING

    return shown


@_or_missing
def number(value: float, digits: int = 4) -> str:
    if 10 ** min(digits, 4) <= abs(value) < 1e7 and digits <= math.log10(abs(value)) + 1:
        return f"{value:,.0f}"
    mantissa, _, exponent = f"{value + 0.0:,.{digits}g}".partition("e")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


probability = _or_missing(wording.probability)
share = _or_missing(wording.share)
index = _or_missing(wording.index)
count = _or_missing("{:,.0f}".format)
percent = _or_missing(lambda value, digits=3: f"{number(100 * value, digits)}\N{NO-BREAK SPACE}%")


def span(ends: Sequence[Any], form: Callable[[Any], str] | None = None) -> str:
    """By default, with as many digits as it takes to tell the ends apart."""
    if not ends:
        return MISSING
    if form:
        low, high = map(form, ends)
    else:
        digits = next((d for d in range(4, 10) if number(ends[0], d - 1) != number(ends[1], d - 1)), 4)
        low, high = (number(end, digits) for end in ends)
    return low if low == high else f"{low} to {high}"


def unit(name: str, units: Mapping[str, str]) -> str:
    """The unit of a variable, or of a distribution's parameter such as `load.mean`."""
    variable, _, parameter = name.rpartition(".")
    if name in units or variable not in units:
        return units.get(name, "")
    return units[variable] if parameter in _LIKE_THE_VARIABLE else f"({units[variable]})²" * (parameter == "variance")


def shortened(text: str, most: int) -> str:
    """One line that XML can hold."""
    text = "".join(character if character.isprintable() else " " for character in text)
    return text if len(text) <= most else text[: most - 1] + "…"
