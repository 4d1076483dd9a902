"""A column of dates as day numbers."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from nprcore.tables.formats.grid import Cell, as_text

_CLOCK = re.compile(r"[T ]+\d\d?:\d\d.*")
_ORDERS = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")
_FORMATS = (*_ORDERS, *(order.replace("%Y", "%y") for order in _ORDERS[1:]))


def day_numbers(cells: Sequence[Cell]) -> list[int] | None:
    """None unless one format fits every cell. Of day first and month first, it is that with the shorter span."""
    texts = {cell: " ".join(re.split(r"[-/., ]+", _CLOCK.sub("", as_text(cell)))) for cell in cells}
    readings = []
    for form in _FORMATS:
        with suppress(ValueError):
            readings.append({cell: datetime.strptime(text, form).toordinal() for cell, text in texts.items()})
    if not texts or not readings:
        return None
    days = min(readings, key=lambda days: max(days.values()) - min(days.values()))
    return [days[cell] for cell in cells]
