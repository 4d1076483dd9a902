"""Undeclared columns that mark values as bounds, or say how many specimens a row stands for."""

import re
from collections.abc import Sequence

import numpy as np

from nprcore.analysis.laboratory.column_kinds import header_words, is_serial, numbers_of
from nprcore.analysis.laboratory.verdicts import is_verdict, restates_threshold
from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.tables.formats.grid import Cell
from nprcore.tables.formats.headers import split_header
from nprcore.tables.formats.numbers import is_missing, is_number
from nprcore.tables.formats.units import is_unit
from nprcore.tables.labels import folded
from nprcore.tables.status_words import NO, YES, describes_failure, says_failed, says_out_of_range, says_run_out

_NAMES = re.compile(r".*\b(?:operator|tester|technician|tech|inspector|by|initials|who|lab|country|origin|water)\b.*")
_ENDING = re.compile(r"(?:has |is )?(?:event|failed|failure|broken?|fractured?|ruptured?|detected|observed)(?: flag)?")
_STATUS = re.compile(r"(?:test )?(?:status|state|delta|outcome)")
_CENSORING = re.compile(r".*\bcensor\w*.*")
_OTHER_SUBJECT = re.compile(
    r".*\b(?:location|loc|position|pos|side|site|zone|face|orientation|direction|grade|class|series|material|supplier"
    r"|surface|finish|units?|sex|machine|rig|batch|lot|heat|visual|inspection|ndt|check)\b.*"
)
_MODES = re.compile(r".*\b(?:mode|mechanism|(?:failure|fracture) (?:type|code))\b.*")
_POSITION = re.compile(r"[lr][oiu]")  # left or right; outer, inner or upper
_EXACT = re.compile(r"fail|exact|observed|un|no|f$")
_LONGEST_CODE = 2  # letters; so short a label has other meanings
_MOST_STATES = 6  # different labels in a column of statuses; with more it holds remarks
_HIGHER_RANKS = 2.33  # standard errors of the mean rank, which unrelated rows exceed once in 100
_MOST_MARKS = 3  # different entries under a header such as `runout`; with more it is a shaft's run-out, in mm

_COUNT = re.compile(
    r"counts?|quantity|qty|tally|multiplicity|occurrences|anzahl"
    r"|(?:(?:n|no|num|number)(?: of)? )?(?:specimens|samples|tests|units|pieces|replicates|failures)"
    r"|(?:specimen|sample) count|number in (?:state|group|class)"
)
_PERHAPS_COUNT = re.compile(r"n|freq|frequency|number|num")


def marked_as_bounds(header: str, cells: Sequence[Cell], data: Dataset) -> Array:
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
    mostly_filled = 2 * sum(cell in labels for cell in cells) > len(cells)
    if texts == used and mostly_filled and not restates_threshold(header, cells, data):
        marks |= _marks_beside_failures(words, used)
    marked = np.array([labels.get(cell) in marks for cell in cells])
    ambiguous = all(len(mark) <= _LONGEST_CODE for mark in marks) or is_verdict(header, cells)
    elsewhere = _OTHER_SUBJECT.fullmatch(words) or (len(used) > 1 and all(map(_POSITION.fullmatch, used)))
    if marks and ambiguous and elsewhere and not _marks_by_header(header, used):
        return marked & any(_lie_high(values, marked) for values in data.outputs.values() if values.ndim == 1)
    return marked


def _marks_beside_failures(words: str, used: set[str]) -> set[str]:
    """Where one of a few labels says that the specimen failed, those that do not, such as `in service`."""
    is_status = _ENDING.fullmatch(words) or _STATUS.fullmatch(words)
    if "f" in used and used <= {"f", "s", "c", *(["r"] if is_status else [])}:  # suspended, censored, run-out
        return used - {"f"}
    if len(used) > _MOST_STATES or _MODES.fullmatch(words):
        return set()
    failures = {label for label in used if label == "f" or describes_failure(label)}
    return used - failures if any(map(says_failed, used)) or (_STATUS.fullmatch(words) and failures) else set()


def _lie_high(values: Array, marked: Array) -> bool:
    """Whether the marked rows have the greatest values, or clearly greater ones by the rank-sum test."""
    if marked.all() or values[marked].min() >= values[~marked].max():
        return True
    rest, count = np.sort(values[~marked]), int(marked.sum())
    below = sum(np.searchsorted(rest, values[marked], side).sum() for side in ("left", "right")) / 2
    pairs = count * len(rest)
    return bool(below - pairs / 2 > _HIGHER_RANKS * np.sqrt(pairs * (len(values) + 1) / 12))


def _marks_by_header(header: str, used: set[str]) -> set[str]:
    """Those of the labels `used` that mean a bound only because of the header, such as 1 under `censored`."""
    words = header_words(header)
    ending, status = _ENDING.fullmatch(words), _STATUS.fullmatch(words)
    if says_run_out(words) or says_out_of_range(header) or _CENSORING.fullmatch(words):
        if len(used) > _MOST_MARKS or is_unit(split_header(header)[1]):
            return set()
        return {label for label in used if label in YES or not (is_number(label) or _EXACT.match(label))} - NO
    return used & NO if used <= YES | NO and (ending or (status and used & YES)) else set()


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
