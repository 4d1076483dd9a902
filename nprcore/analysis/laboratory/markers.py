"""Undeclared columns that mark values as bounds, or say how many specimens a row stands for."""

import re
from collections.abc import Sequence

import numpy as np

from nprcore.analysis.laboratory.column_kinds import header_words, is_serial, numbers_of
from nprcore.arrays import Array
from nprcore.tables.formats.grid import Cell
from nprcore.tables.formats.headers import split_header
from nprcore.tables.formats.numbers import is_missing, is_number
from nprcore.tables.formats.units import is_unit
from nprcore.tables.labels import folded
from nprcore.tables.status_words import says_out_of_range, says_run_out

_NAMES = re.compile(r".*\b(?:operator|tester|technician|tech|inspector|by|initials|who|lab|country|origin|water)\b.*")
_ENDING = re.compile(r"(?:has |is )?(?:event|failed|failure|broken?|fractured?|ruptured?|detected|observed)(?: flag)?")
_STATUS = re.compile(r"(?:test )?(?:status|state|delta|outcome)")
_CENSORING = re.compile(r".*\bcensor\w*.*")
_YES, _NO = {"1", "1.0", "1,0", "yes", "y", "true", "x", "ja"}, {"0", "0.0", "0,0", "no", "n", "false", "nein"}
_EXACT = re.compile(r"fail|exact|observed|un|no|f$")
_INITIALS = ({"f", "s"}, {"f", "c"}, {"f", "r"})  # failed, beside suspended, censored or run-out
_MOST_MARKS = 3  # different entries under a header such as `runout`; with more it is a shaft's run-out, in mm

_COUNT = re.compile(
    r"counts?|quantity|qty|tally|multiplicity|occurrences|anzahl"
    r"|(?:(?:n|no|num|number)(?: of)? )?(?:specimens|samples|tests|units|pieces|replicates|failures)"
    r"|(?:specimen|sample) count|number in (?:state|group|class)"
)
_PERHAPS_COUNT = re.compile(r"n|freq|frequency|number|num")


def marked_as_bounds(header: str, cells: Sequence[Cell]) -> Array:
    """Whether each row is marked as a run-out, or as beyond the range of the instrument."""
    words = header_words(header)
    if _NAMES.fullmatch(words):  # where RO is somebody's initials
        return np.zeros(len(cells), bool)
    labels = {cell: folded(cell) for cell in set(cells) if not is_missing(cell)}
    used = set(labels.values())
    texts = {label for label in used if not is_number(label)}
    marks = set(filter(says_run_out, texts))
    if texts == used:  # among numbers, `<LOD` is said of that column's own quantity
        marks |= set(filter(says_out_of_range, texts))
    marks |= _marks_by_header(header, used)
    return np.array([labels.get(cell) in marks for cell in cells])


def _marks_by_header(header: str, used: set[str]) -> set[str]:
    """Those of the labels `used` that mean a bound only because of the header, such as 1 under `censored`."""
    words = header_words(header)
    ending, status = _ENDING.fullmatch(words), _STATUS.fullmatch(words)
    if says_run_out(words) or says_out_of_range(header) or _CENSORING.fullmatch(words):
        if len(used) > _MOST_MARKS or is_unit(split_header(header)[1]):
            return set()
        return {label for label in used if label in _YES or not (is_number(label) or _EXACT.match(label))} - _NO
    if used <= _YES | _NO and (ending or (status and used & _YES)):
        return used & _NO
    return used - {"f"} if used in _INITIALS and (ending or status or "f or s" in words) else set()


def looks_like_counts(header: str, cells: Sequence[Cell], outputs: Sequence[Array]) -> bool:
    """Unequal whole numbers under a word for a count. A word with other uses must head a table of frequencies."""
    words, (name, unit) = header_words(header), split_header(header)
    certain = _COUNT.fullmatch(words)
    if not certain and (not _PERHAPS_COUNT.fullmatch(words) or unit or name == "N"):
        return False
    counts = numbers_of(cells)
    if counts is None or len(set(known := counts[~np.isnan(counts)])) < 2 or is_serial(counts):
        return False
    if known.min() < 0 or (known != known.round()).any():
        return False
    if certain:
        return True
    numbers_rows = len(set(known)) == len(known) == np.ptp(known) + 1
    in_order = any(abs(np.sign(np.diff(values)).sum()) == len(values) - 1 for values in outputs)
    return in_order and not numbers_rows
