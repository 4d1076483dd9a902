"""Reads a solver's results: `output.json`, or numbers found in text by pattern or by column."""

import codecs
import json
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.models.command.processes import LOGS
from nprcore.models.command.settings import OutputSettings

OUTPUT_JSON = "output.json"

# Fortran writes D for E, drops the letter from a three-digit exponent, and fills a field that overflows with stars.
NUMBER = re.compile(
    r"(?P<mantissa>[-+]?(?:\d+(?:\.\d*)?|\.\d+))"
    r"(?:[edq](?P<exponent>[-+]?\d+)|(?<=[\d.])(?P<bare>[-+]\d{3})(?![\d.]))?"
    r"|[-+]?(?:nan(?:\(\w*\))?|inf(?:inity)?)(?![a-z])|\*{3,}",
    re.IGNORECASE | re.ASCII,
)
GAP = re.compile(r"[\s=:]*")


class Unreadable(Exception):
    """The run left no usable result. The message completes a sentence whose subject is the solver."""


def read_outputs(folder: Path, wanted: Mapping[str, OutputSettings]) -> dict[str, Array]:
    """Each output as a finite number, shape `()`, or history, shape `(steps,)`."""
    if wanted:
        texts = {file: _read(folder, file) for file in dict.fromkeys(output.file for output in wanted.values())}
        outputs = {name: np.array(_find(name, output, texts[output.file])) for name, output in wanted.items()}
    else:
        outputs = _from_json(_read(folder, OUTPUT_JSON))
    for name, value in outputs.items():
        if not np.isfinite(value).all():
            raise Unreadable(f"gave {value[~np.isfinite(value)][0]} for '{name}'")
    return outputs


def _read(folder: Path, file: str) -> str:
    try:
        content = (folder / LOGS.get(file, file)).read_bytes()
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError):
        raise Unreadable(f"did not write {file}") from None
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16" if wide else "utf-8-sig", errors="replace").replace("\r\n", "\n")


def _from_json(text: str) -> dict[str, Array]:
    def is_number(value: Any) -> bool:
        return value is None or isinstance(value, float | bool)

    try:
        content = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise Unreadable(f"wrote an {OUTPUT_JSON} that is not JSON ({error})") from None
    outputs = {
        name: np.array(value, dtype=float)
        for name, value in (content.items() if isinstance(content, dict) else ())
        if is_number(value) or (isinstance(value, list) and value and all(map(is_number, value)))
    }
    if not outputs:
        raise Unreadable(f'wrote an {OUTPUT_JSON} with no named numbers, such as {{"stress": 1.5}}')
    return outputs


def _find(name: str, output: OutputSettings, text: str) -> float | list[float]:
    try:
        if output.after is not None:
            text = text[_matches(output.after, text)[-1].end() :]
        found = _by_pattern(output, output.pattern, text) if output.pattern else _by_column(output, text)
        if isinstance(found, list) and output.steps not in (None, len(found)):
            raise Unreadable(f"{len(found)} steps instead of {output.steps}")
    except Unreadable as error:
        raise Unreadable(f"gave no '{name}': {output.file} has {error}") from None
    return found


def _matches(pattern: str, text: str) -> list[re.Match[str]]:
    if not (matches := list(re.finditer(pattern, text, re.MULTILINE))):
        raise Unreadable(f"no match for '{pattern}'")
    return matches


def _by_pattern(output: OutputSettings, pattern: str, text: str) -> float | list[float]:
    matches = _matches(pattern, text)
    if output.match == "all":
        return [_matched_number(match) for match in matches]
    return _matched_number(matches[0 if output.match == "first" else -1])


def _matched_number(match: re.Match[str]) -> float:
    """The number is read to its end, so a group such as `([0-9.]+)` cannot cut off an exponent."""
    text = match.string
    start, stop = match.span(1) if match.re.groups else (match.end(), match.end())
    gap = GAP.match(text, start) if start >= 0 else None
    number = NUMBER.match(text, gap.end()) if gap else None
    if number and not text[number.end() : stop].strip(" \t\n,;."):
        decimal_comma = "." not in number[0] and re.match(r",\d", text[number.end() : number.end() + 2])
        if not decimal_comma or stop == number.end():
            return _value(number)
    raise Unreadable(f"no plain number at {text[match.start() : match.end() + 30].strip()[-80:]!r}")


def _by_column(output: OutputSettings, text: str) -> float | list[float]:
    rows = _table(text, first_only=output.after is not None)
    column = output.column or output.history or 1
    if output.history is None:
        return _pick(_pick(rows, output.row, "row"), column, "column")
    return [_pick(row, column, "column") for row in rows]


def _pick(items: list[Any], position: int, what: str) -> Any:
    if abs(position) > len(items):
        raise Unreadable(f"no {what} {position} in its table, only {len(items)}")
    return items[position - 1 if position > 0 else position]


def _table(text: str, first_only: bool) -> list[list[float]]:
    """The lines that hold only numbers. With `first_only`, up to the first line of text after them.

    A line as wide as the row before that starts with a number is a row too, with NaN for its words. Skipping it
    would pass off the row before as the last.
    """
    rows: list[list[float]] = []
    for line in filter(str.strip, text.splitlines()):
        cells = _cells(line)
        continues = bool(rows) and len(cells) == len(rows[-1]) and cells[0] is not None
        is_rule = not line.strip("* \t,;") and not (continues and len(cells) > 1)
        if (continues or None not in cells) and not is_rule:
            rows.append([math.nan if cell is None else cell for cell in cells])
        elif rows and first_only:
            break
    if not rows:
        raise Unreadable("no table of numbers")
    return rows


def _cells(line: str) -> list[float | None]:
    """A line's numbers, with None for each word. Where semicolons separate the cells, a comma is a decimal mark."""
    separator = ";" if ";" in line else "," if "," in line else None
    line = line.strip().removesuffix(separator or "")
    cells: list[float | None] = []
    for word in (word.strip(' \t"').replace(",", ".") for word in line.split(separator)):
        numbers = list(NUMBER.finditer(word))
        # Full fixed-width fields run together, as in 1.0E+00-2.0E+00. A date or a version number does not count.
        joined = all("." in number[0] or "*" in number[0] for number in numbers) and all(
            number[0][0] in "+-*" for number in numbers[1:]
        )
        if not word:
            cells.append(math.nan)
        elif "".join(number[0] for number in numbers) == word and (len(numbers) == 1 or joined):
            cells += map(_value, numbers)
        else:
            cells.append(None)
    return cells


def _value(number: re.Match[str]) -> float:
    if number["mantissa"] is None:
        return float(number[0]) if "inf" in number[0].lower() else math.nan
    return float(f"{number['mantissa']}e{number['exponent'] or number['bare'] or 0}")
