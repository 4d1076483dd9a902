"""Undeclared columns that mark values as bounds, or say how many specimens a row stands for."""

import re
from collections.abc import Sequence

import numpy as np

from nprcore.analysis.laboratory.column_kinds import header_words, is_serial, numbers_of
from nprcore.arrays import Array
from nprcore.tables.formats.grid import Cell
from nprcore.tables.formats.headers import split_header
from nprcore.tables.formats.numbers import is_missing, is_number
from nprcore.tables.labels import folded
from nprcore.tables.status_words import says_out_of_range, says_run_out

_NAMES = re.compile(r".*\b(?:operator|tester|technician|tech|inspector|by|initials|who|lab|country|origin|water)\b.*")
_ENDING = re.compile(r"(?:has |is )?(?:event|failed|failure|broken?|fractured?|ruptured?|detected|observed)(?: flag)?")
_STATUS = re.compile(r"(?:test )?(?:status|state|delta|outcome)")
_CENSORING = re.compile(r".*\bcensor\w*.*")
_YES, _NO = {"1", "1.0", "1,0", "yes", "y", "true", "x", "ja"}, {"0", "0.0", "0,0", "no", "n", "false", "nein"}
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
    labels = {cell: folded(cell) for cell in cells if not is_missing(cell)}
    used = set(labels.values())
    if _NAMES.fullmatch(words):  # where RO is somebody's initials
        marks = set()
    elif says_run_out(words) or says_out_of_range(header) or _CENSORING.fullmatch(words):
        marks = used - _NO if len(used) <= _MOST_MARKS and not split_header(header)[1].strip("01/yesnoYN") else set()
        marks = {label for label in marks if label in _YES or not is_number(label) or label == "-1"}
        marks -= {label for label in marks if re.match(r"fail|exact|observed|un|no", label)}
    elif used <= _YES | _NO and (_ENDING.fullmatch(words) or (_STATUS.fullmatch(words) and used & _YES)):
        marks = used & _NO
    elif used in _INITIALS and (_STATUS.fullmatch(words) or _ENDING.fullmatch(words) or "f or s" in words):
        marks = used - {"f"}
    else:
        marks = set()
    if not _NAMES.fullmatch(words):
        # Among numbers, `<LOD` is said of that column's own quantity.
        of_itself = any(map(is_number, used))
        marks |= {label for label in used if says_run_out(label) or (says_out_of_range(label) and not of_itself)}
    return np.array([labels.get(cell) in marks for cell in cells])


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
