"""Finding the header row, and the column that each name in the study refers to."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from nprcore.tables.formats.grid import HEADER_ROWS, Cell, Row, as_text
from nprcore.tables.formats.numbers import is_number, is_value
from nprcore.tables.formats.units import bare, is_unit, same_unit

_BRACKETS = re.compile(r"(.+?) ?(\[[^\[\]]*\]|\((?:[^()]|\([^()]*\))*\))")
_SUFFIX = re.compile(r"(.+?)(?:, ?| in | / |/(?=..)| (?=..))(\S+)")


@lru_cache(maxsize=4096)
def split_header(cell: Cell) -> tuple[str, str]:
    """The name and the unit in `b [mm]`, `b (mm)`, `b, mm`, `b in mm` or `b / mm`."""
    text = " ".join(as_text(cell).lstrip("#%").split())
    if len(text) < 200:
        if match := _BRACKETS.fullmatch(text):
            return match[1].rstrip("_,/"), bare(match[2])
        if (match := _SUFFIX.fullmatch(text)) and is_unit(match[2]) and match[2] != "min":
            return match[1], match[2]
    return text, ""


@lru_cache(maxsize=4096)
def _folded(text: str) -> str:
    return re.sub(r"[\s_-]+", " ", unicodedata.normalize("NFKC", text).casefold().replace("\u200b", "")).strip("' ")


@dataclass(frozen=True)
class Names:
    """What is looked for: each study name with its header, and the units that the study states."""

    headers: Mapping[str, str]
    units: Mapping[str, str] = field(default_factory=dict)

    def match(self, row: Row) -> dict[str, list[int]]:
        """The columns that fit each name best. An exact spelling wins, and takes its column from looser ones."""
        spellings: list[dict[str, list[int]]] = [{}, {}, {}, {}]
        for column, cell in enumerate(row):
            whole, name = as_text(cell), split_header(cell)[0]
            for known, key in zip(spellings, (whole, name, _folded(whole), _folded(name)), strict=True):
                known.setdefault(key, []).append(column)
        found: dict[str, list[int]] = {}
        for level, known in enumerate(spellings):
            taken = {column for columns in found.values() for column in columns}
            for name, header in self.headers.items():
                columns = known.get(header.strip() if level < 2 else _folded(header), [])
                if name not in found and (free := [column for column in columns if column not in taken]):
                    found[name] = free
        for name in self.units.keys() & self.headers.keys() - found.keys():
            if columns := [column for column, cell in enumerate(row) if self._has_suffix(cell, name)]:
                found[name] = columns
        return {name: found[name] for name in self.headers if name in found}

    def _has_suffix(self, cell: Cell, name: str) -> bool:
        """Whether the cell is like `b_mm`, ending in the very unit that the study gives."""
        stem, _, unit = as_text(cell).rpartition("_")
        return stem == self.headers[name] and same_unit(unit, self.units[name])

    def find(self, rows: list[Row]) -> tuple[int, dict[str, list[int]]]:
        """The row that holds most names, and its match.

        Of equal rows, a comment or a `name, value` line loses, and so does a title with no data under it.
        """
        best: tuple[int, dict[str, list[int]]] = (0, {})
        rank, has_data = (0, False, False), True
        for index, row in enumerate(rows[:HEADER_ROWS]):
            numbers = is_number(row[-1]) or is_number(row[0])
            if numbers and index > 30 and rank[0] == len(self.headers) and rank[1]:
                break
            found = self.match([cell if self._may_name(cell) else "" for cell in row])
            ranked = (len(found), bool(found) and not any(map(is_number, row)), as_text(row[0])[:1] != "#")
            if found and (ranked > rank or (ranked == rank and not has_data)):
                best, rank, has_data = (index, found), ranked, False
            elif not has_data:
                has_data = any(map(is_value, row))
        return best

    def _may_name(self, cell: Cell) -> bool:
        text = as_text(cell)
        return bool(text.strip("0123456789.,+-")) or text in self.headers.values()
