"""Columns of passes and failures that only restate a threshold on a measured value.

Two real groups, such as dry and wet, may also split the values without overlap. So the words must be a verdict's too.
"""

import re
from collections.abc import Sequence

import numpy as np

from nprcore.analysis.laboratory.column_kinds import header_words
from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.tables.formats.grid import Cell
from nprcore.tables.formats.numbers import is_missing
from nprcore.tables.labels import folded
from nprcore.tables.status_words import NO, YES

_LABEL = re.compile(
    r"(?:not |non[ -]?)?(?:pass(?:ed)?|ok|accept(?:ed|able)?|approved|conform(?:s|ing)?|compliant)"
    r"|fail(?:ed)?|reject(?:ed)?|nok|ng|(?:no[ -]?)?go|(?:in|within|meets|out of|below) spec"
)
_HEADER = re.compile(
    r".*\b(?:accept\w*|approved|reject\w*|pass(?:ed|es)?|n?ok|verdict|meets?|conform(?:s|ing|ance|ity)?"
    r"|compli(?:es|ant|ance)|(?:in|within|out of|above|below) (?:spec\w*|tolerance|limits?|min\w*))\b.*"
)
_FEWEST_VALUES = 3  # above a threshold; tests may well be stopped at two set times
_LEAST_SPREAD = 0.01  # of the range of all the values; a machine overruns its set count of cycles by less


def is_verdict(header: str, cells: Sequence[Cell]) -> bool:
    """Whether the labels are such as pass and fail, or are yes and no under a header such as `accepted`."""
    used = {folded(cell) for cell in set(cells) if not is_missing(cell)}
    if used <= YES | NO or used == {"p", "f"}:
        return used == {"p", "f"} or bool(_HEADER.fullmatch(header_words(header)))
    return all(map(_LABEL.fullmatch, used))


def restates_threshold(header: str, cells: Sequence[Cell], data: Dataset) -> bool:
    """Whether the column is a verdict that follows from one output. Each test condition may have its own threshold."""
    if not is_verdict(header, cells):
        return False
    labels = np.array(["" if is_missing(cell) else folded(cell) for cell in cells])
    if len(used := sorted(set(labels) - {""})) == 1:  # only the rejects are marked, or only the passes
        used.append("")
    if len(used) != 2:
        return False
    first, second, groups = labels == used[0], labels == used[1], data.groups[1]
    mixed = [groups == group for group in np.intersect1d(groups[first], groups[second])]
    return any(
        _are_split(values[first], values[second])
        or (bool(mixed) and all(_are_split(values[first & rows], values[second & rows]) for rows in mixed))
        for values in data.outputs.values()
        if values.ndim == 1
    )


def _are_split(first: Array, second: Array) -> bool:
    """Whether a threshold parts them, with the upper values spread out and not stopped together as run-outs are.

    Rounding may put the threshold's own value on both sides.
    """
    if not len(first) or not len(second):
        return False
    lower, upper = sorted((first, second), key=lambda values: values.mean())
    spread = upper.max() - np.median(upper) > _LEAST_SPREAD * (upper.max() - lower.min())
    return bool(lower.max() <= upper.min() and spread and len(set(upper)) >= min(_FEWEST_VALUES, len(upper)))
