"""What an undeclared column is: a circumstance of the test, or another result of it.

A circumstance that explains the scatter shows that the rows are not one population. A result, such as the modulus
beside the strength, is correlated with the output in any sound series. Labels and dates are circumstances. So are
numbers that look chosen: they fall on a few levels or evenly over a range, whereas measurements gather round a mean.
Where the header has one of the field's usual words, that decides.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.analysis.laboratory.structure import numbered
from nprcore.arrays import Array
from nprcore.tables.dates import day_numbers
from nprcore.tables.formats.grid import Cell, as_text
from nprcore.tables.formats.headers import split_header
from nprcore.tables.formats.numbers import is_missing, number
from nprcore.tables.labels import folded

SPECIMEN = re.compile(
    r"(?:(?:test )?(?:specimen|spec|sample|coupon|piece|part|unit|item|path|serial|probe|beam|bar)|id|no|nr)"
    r"(?: (?:id|no|nr|number|name|label))?"
)
BATCH = re.compile(r".*\b(?:batch|heat|lot|cast|melt|charge|panel|plate|coil|mix|pour)(?: (?:id|no|nr|number))?")
_CONDITION = re.compile(
    r"t|rh|.*\b(?:temp|temperatur\w*|humidity|age|ageing|aging|rate|speed|frequency|exposure|cur(?:e|ing)|dose|year"
    r"|angle|amplitude|applied|nominal|level|preload|(?:stress|load|r) (?:range|ratio))\b.*"
)
_RESULT = re.compile(
    r".*\b(?:modulus|moe|mor|stiffness|density|elongation|hardness|hrc|hv|hb|toughness|ductility|uts|yield|poisson"
    r"|mass|weight|rank|reduction|(?:failure|fracture|break) (?:mode|type|code|location|site|origin|load|strain))\b.*"
)
_LIFE = re.compile(r"nf?|.*(?:life|cycles|hours|time to).*")
_LOADING = re.compile(r"s|sa|smax|.*\b(?:stress|load|strain|force|pressure|sigma|mpa|ksi)\b.*")
_FROM_FIRST_NUMBER = re.compile(r"[ _./#-]?\d.*")

_NUMERIC_SHARE = 0.85  # of the cells, so that a few remarks such as `not measured` do not turn numbers into labels
_ALWAYS_LEVELS = 3  # no instrument is so coarse that its readings take this few values
_CHOSEN_ODDS = math.log(300)  # a sample of a normal variable reaches these odds less than once in 1,000
_MOST_CLUSTERS, _LEAST_IN_CLUSTER = 8, 3
_CLUSTER_GAP = 3.0  # times the widest cluster; a sample of one normal population hardly ever has such a gap


@dataclass(frozen=True)
class Column:
    """At least one of `groups` and `trend` is given. Each has an entry for every row."""

    header: str
    groups: Array | None = None  # numbered from 0
    trend: Array | None = None  # NaN where the cell is empty
    is_condition: bool = False  # whether the header names a condition of the test


def header_words(header: str) -> str:
    """`TestTemp_C [°C]` as `test temp c`."""
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", split_header(header)[0])
    return " ".join(re.findall(r"[^\W_]+", name.casefold()))


def numbers_of(cells: Sequence[Cell], share: float = 1.0) -> Array | None:
    """NaN where a cell is not a number. None unless this share of the filled cells are numbers."""
    filled = sum(count for cell, count in Counter(cells).items() if not is_missing(as_text(cell)))
    for mark in ".,":
        values = {cell: number(cell, mark) for cell in set(cells)}
        column = np.array([values[cell] for cell in cells], float)
        if np.isfinite(column).sum() >= max(share * filled, 1):
            return np.where(np.isfinite(column), column, np.nan)
    return None


def is_serial(values: Array) -> bool:
    """Whether the numbers only count the rows, perhaps afresh in each group."""
    rises = np.diff(values)
    return bool((rises == 1).any() and ((rises == 1) | ((values[1:] == values[0]) & (rises < 0))).all())


def classify(header: str, cells: Sequence[Cell], outputs: Sequence[str], units: Sequence[Array]) -> Column | None:
    """None for a column that is no circumstance, or that cannot show the rows to be of different kinds.

    `units` number the rows that belong together, such as batches, coarsest first. A value that they share counts once.
    """
    words, labels = header_words(header), numbered([folded(cell) for cell in cells])
    names_groups = SPECIMEN.fullmatch(words) or BATCH.fullmatch(words)
    loads_a_life = _LOADING.fullmatch(words) and any(_LIFE.fullmatch(header_words(output)) for output in outputs)
    is_condition = bool(_CONDITION.fullmatch(words) or (loads_a_life and not _RESULT.fullmatch(words)))
    if not labels.any() or (_RESULT.fullmatch(words) and not is_condition and not names_groups):
        return None
    repeats = labels.max() + 1 < len(labels)
    values = numbers_of(cells, _NUMERIC_SHARE)
    if values is None and not names_groups and (days := _days(cells)) is not None:
        return Column(header, _codes(days) if len(set(days)) < len(days) else None, days)
    if values is None or names_groups:
        return Column(header, labels) if repeats else None
    known = values[_one_row_each(labels, units)]
    known = known[~np.isnan(known)]
    if repeats and (_are_levels(known) or (is_condition and 2 * len(set(known)) <= len(known))):
        return Column(header, _codes(values), values if len(set(known)) > 2 else None, is_condition)
    if (edges := _cluster_edges(known)) is not None:
        return Column(
            header, np.where(np.isnan(values), len(edges) + 1, np.searchsorted(edges, values)), None, is_condition
        )
    if is_condition or (not is_serial(values) and _are_evenly_spread(known)):
        return Column(header, None, values, is_condition)
    return None


def leading_text(cells: Sequence[Cell]) -> list[Cell] | None:
    """`RTD` of `RTD-12`, in a column of labels that do not repeat. None unless that text forms groups."""
    if len(set(cells)) < len(cells) or not all(isinstance(cell, str) for cell in cells):
        return None
    texts: list[Cell] = [_FROM_FIRST_NUMBER.sub("", as_text(cell)) for cell in cells]
    return (
        texts
        if 1 < len(set(map(folded, texts))) <= len(texts) // 2 and numbers_of(cells, _NUMERIC_SHARE) is None
        else None
    )


def _one_row_each(labels: Array, units: Sequence[Array]) -> Array:
    """A row of each of the coarsest units within which the labels do not change."""
    for own in units:
        first, members = np.unique(own, return_index=True, return_inverse=True)[1:]
        if (labels[first][members] == labels).all():
            return first
    return np.arange(len(labels))


def _codes(values: Array) -> Array:
    return np.unique(values, return_inverse=True)[1]


def _days(cells: Sequence[Cell]) -> Array | None:
    filled = np.array([not is_missing(cell) for cell in cells])
    if (days := day_numbers([cell for cell in cells if not is_missing(cell)])) is None:
        return None
    values = np.full(len(cells), np.nan)
    values[filled] = days
    return values


def _are_levels(values: Array) -> bool:
    """Whether a few chosen levels describe the numbers better than a normal variable rounded to their last digit.

    A measurement has at least two digits, so 1, 2, 3, 4 and 20, 30, 40, 50 are levels.
    """
    levels, counts = np.unique(values, return_counts=True)
    rows, count = len(values), len(levels)
    if count <= _ALWAYS_LEVELS or 2 * count > rows:
        return count <= _ALWAYS_LEVELS and count < rows
    scaled = levels / 10.0 ** math.floor(math.log10(np.abs(levels).max()))
    digits = next((k for k in range(1, 9) if np.allclose(scaled, scaled.round(k), rtol=0, atol=1e-10)), 9)
    ticks = np.repeat(scaled * 10.0**digits, counts)
    rounded = -rows * math.log(math.sqrt(math.tau * math.e) * max(ticks.std(), 0.5))
    cells = max(np.ptp(ticks) + 1, count)
    placing = math.lgamma(cells + 1) - math.lgamma(count + 1) - math.lgamma(cells - count + 1)
    equally_often = -rows * math.log(count)
    unequally = counts @ np.log(counts / rows) - (count - 1) / 2 * math.log(rows)
    return bool(max(equally_often, float(unequally)) - placing > rounded + _CHOSEN_ODDS)


def _are_evenly_spread(values: Array) -> bool:
    """By the Bayes factor of a uniform against a normal distribution, each with unknown location and scale."""
    rows, levels = len(values), np.unique(values)
    if len(levels) <= _ALWAYS_LEVELS:
        return False
    span = np.ptp(levels) + np.diff(levels).min()  # rounding may have taken half a step from each end
    uniform = -math.log(rows * (rows - 1)) - (rows - 1) * math.log(span)
    normal = math.lgamma((rows - 1) / 2) - math.log(2 * math.sqrt(rows))
    return uniform > normal - (rows - 1) / 2 * math.log(math.pi * rows * values.var()) + _CHOSEN_ODDS


def _cluster_edges(values: Array) -> Array | None:
    """Where to cut a setting that was measured and not just noted, as in 20.3, 19.8, 80.1, 79.6."""
    ordered = np.sort(values)
    gaps = np.diff(ordered)
    widest = np.argsort(-gaps)
    for count in range(min(_MOST_CLUSTERS, len(ordered) // _LEAST_IN_CLUSTER), 1, -1):
        cuts = np.sort(widest[: count - 1])
        parts = np.split(ordered, cuts + 1)
        width = max(part[-1] - part[0] for part in parts)
        if min(map(len, parts)) >= _LEAST_IN_CLUSTER and gaps[cuts].min() > _CLUSTER_GAP * width > 0:
            return ordered[cuts]
    return None
