"""A column that says which tests were stopped before the specimen failed, or fell outside the instrument's range.

The study lists the labels that mean "censored", and every other label means an exact value. A run-out taken for a
failure narrows the scatter, so a label that may be a misspelt or forgotten run-out is refused.
"""

import difflib
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.tables.formats.grid import Cell, quoted
from nprcore.tables.labels import among, folded, letters, listing
from nprcore.tables.status_words import NO, YES, says_failed, says_out_of_range, says_run_out

_NEGATIONS = ("un", "non", "not", "no")
_ALIKE = 0.82  # difflib's ratio: two letters swapped in `runout` give 0.83, and `mode A` beside `mode B` 0.8


def read_status(
    column: str, cells: Sequence[Cell], places: Sequence[str], right: Sequence[str], left: Sequence[str]
) -> tuple[Array, list[str]]:
    """1 for a cell among `right`, -1 among `left`, NaN where it is missing, and otherwise 0; and notes for the user.

    An empty cell is an exact value if that is how the file marks most of them.
    """
    sides = np.array(among(cells, right), float) - np.array(among(cells, left), float)
    rest = Counter(folded(cell) for cell, side in zip(cells, sides, strict=True) if not side)
    words, listed = [word for word in rest if word], [*right, *left]

    def refused(word: str, problem: str, hint: str) -> InputError:
        row = [folded(cell) for cell in cells].index(word)
        return InputError(f"{quoted(cells[row])} {problem}", place=f"{places[row]}, column '{column}'", hint=hint)

    for word in words:
        misspelt = any(_misspells(word, label, alone=len(words) == 1) for label in listed)
        if misspelt or says_run_out(word) or says_out_of_range(word):
            problem = f"would be read as an exact value, since `censored` lists only {listing(listed)}"
            raise refused(word, problem, "Add it to the list if the value is only a bound, or else reword the cell.")
    all_failed = bool(words) and (all(map(says_failed, words)) or _are_opposite(words, listed))
    if not sides.any() and len(rest) > 1 and not (all_failed and "" not in rest):
        problem = f"and the other labels of the column ({listing(rest)}) match none of {listing(listed)}"
        raise refused(words[0], problem, "List the labels that the file uses, or remove `censored` if none is.")
    if "" in rest and rest[""] < max(rest.values()):
        sides[[not folded(cell) for cell in cells]] = np.nan
    notes = []
    if (len(words) > 1 or not sides.any()) and not all_failed:
        labels = listing(cell for cell, side in zip(cells, sides, strict=True) if side == 0)
        notes.append(f"rows whose '{column}' is {labels} were read as exact values, not as censored ones.")
    return sides, notes


def _are_opposite(words: Sequence[str], listed: Sequence[str]) -> bool:
    """Whether the cells say no where the study lists yes, or the reverse."""
    labels = set(map(folded, listed))
    return any(set(words) <= one and labels <= other for one, other in ((YES, NO), (NO, YES)))


def _misspells(word: str, label: str, *, alone: bool) -> bool:
    """`alone` says that the column has no other word for an exact value, as with `uncensored` beside `censored`."""
    word, label = letters(word), letters(label)
    if re.findall(r"\d+", word) != re.findall(r"\d+", label) or not word or word.isdigit():
        return False
    if any(word == prefix + label or label == prefix + word for prefix in _NEGATIONS):
        return False
    return word == label or (not alone and difflib.SequenceMatcher(None, word, label).ratio() >= _ALIKE)
