"""Text with placeholders for variables: `{{E}}` at full precision, or `{{E:12.5e}}` in one of Python's formats.

`{{{{` stands for two literal braces. The format `d` rounds to a whole number.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from nprcore.errors import InputError, suggest

PLACEHOLDER = re.compile(r"\{\{\{\{|\{\{(?!\{)([^{}\n]*)(\}\})?")
FORMAT = re.compile(r"(.?[<>=^])?[-+ ]?#?\d{0,3}(\.\d{1,2})?[eEfFgGd]?")


@dataclass(frozen=True)
class Template:
    """Literal texts, with a variable and its format between each pair."""

    texts: tuple[str, ...]
    fields: tuple[tuple[str, str], ...]

    @classmethod
    def parse(cls, text: str, variables: Sequence[str], *, file: str = "", place: str = "") -> "Template":
        texts, fields, position = [""], [], 0
        for match in PLACEHOLDER.finditer(text):
            texts[-1] += text[position : match.start()]
            position = match.end()
            if match[1] is None:
                texts[-1] += "{{"
                continue
            name, _, style = match[1].partition(":")
            name, style = name.strip(), style.rstrip()
            if fault := _fault(name, style, bool(match[2]), variables):
                line = text.count("\n", 0, match.start()) + 1
                raise InputError(fault[0], file=file, place=place or f"line {line}", hint=fault[1])
            fields.append((name, style))
            texts.append("")
        texts[-1] += text[position:]
        return cls(tuple(texts), tuple(fields))

    @property
    def names(self) -> set[str]:
        return {name for name, _ in self.fields}

    def render(self, point: Mapping[str, float]) -> str:
        numbers = [*(_format(point[name], style) for name, style in self.fields), ""]
        return "".join(text + number for text, number in zip(self.texts, numbers, strict=True))


def _format(value: float, style: str) -> str:
    return format(round(value) if style.endswith("d") else value, style)


def _fault(name: str, style: str, closed: bool, variables: Sequence[str]) -> tuple[str, str] | None:
    """What is wrong with a placeholder, and a hint at the remedy."""
    if not closed:
        return "a placeholder is not closed", "End it with }}, or write {{{{ for two literal braces."
    if name not in variables:
        return f"the placeholder '{name}' is not a variable of the study", suggest(name, variables)
    try:
        if FORMAT.fullmatch(style) and _format(1.0, style):
            return None
    except ValueError:
        pass
    return f"'{style}' is not a number format", f"Write it like {{{{{name}:12.5e}}}}, or with .6f, .10g or d."
