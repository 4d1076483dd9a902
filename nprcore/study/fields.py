"""The kinds of value that a study file holds."""

import math
from collections.abc import Callable
from datetime import date
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    WithJsonSchema,
    field_validator,
)

from nprcore.tables import Source


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1.7e308


def _ends(value: Any, *, open_ended: bool = False) -> tuple[float, float]:
    pair = isinstance(value, list | tuple) and len(value) == 2
    if not pair or not all(_is_number(end) or (open_ended and end in (math.inf, -math.inf)) for end in value):
        raise ValueError(f"expected two numbers, not {value!r:.60}. Write it as [lower, upper]")
    lower, upper = float(value[0]), float(value[1])
    if lower > upper:
        raise ValueError(f"the interval [{lower:g}, {upper:g}] is reversed. Write it as [{upper:g}, {lower:g}]")
    if lower == upper:
        raise ValueError(f"the interval [{lower:g}, {upper:g}] has no width. Widen it, or write the number alone")
    if not open_ended and math.isinf(upper - lower):
        raise ValueError(f"the interval [{lower:g}, {upper:g}] is too wide to compute with. Narrow it")
    return lower, upper


def _parameter(value: Any) -> float | tuple[float, float] | str:
    if _is_number(value):
        return float(value)
    if not isinstance(value, str | list | tuple):
        found = "nothing" if value is None else f"{value!r:.60}"
        raise ValueError(f"found {found}. Write a number, a range such as [1, 2], or a formula")
    return value if isinstance(value, str) else _ends(value)


def _whole(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"found {str(value).lower()}. Write a whole number")
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("is empty. Write a value or leave the key out")
    return text


def _labels(value: Any) -> Any:
    """One label stands for a list of one. YAML may read a truth value or a date where a table holds a word."""
    listed = value if isinstance(value, list | tuple) else [value]
    return [str(label).lower() if isinstance(label, bool | date) else label for label in listed]


_LABEL = {"type": ["string", "number", "boolean"]}
_PAIR = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, BeforeValidator(_whole), Field(ge=1)]
Text = Annotated[str, Field(coerce_numbers_to_str=True), AfterValidator(_not_blank)]
Labels = Annotated[
    list[Text], BeforeValidator(_labels), WithJsonSchema({"anyOf": [_LABEL, {"type": "array", "items": _LABEL}]})
]
Interval = Annotated[tuple[float, float], PlainValidator(_ends), WithJsonSchema(_PAIR)]
Support = Annotated[tuple[float, float], PlainValidator(lambda v: _ends(v, open_ended=True)), WithJsonSchema(_PAIR)]
ParameterValue = Annotated[
    float | tuple[float, float] | str,
    PlainValidator(_parameter),
    WithJsonSchema({"anyOf": [{"type": "number"}, _PAIR, {"type": "string"}]}),
]


def key(description: str, default: Any = ..., **limits: Any) -> Any:
    """A key of the study file. Its description is shown in editors and in the reference."""
    return Field(default, description=description, **limits)


def shorthand(kind: type, name: str, section: Any) -> Any:
    """Lets a section be written as the bare value of its key `name`."""
    kinds = (int, float) if kind is float else kind

    def expand(value: Any) -> Any:
        return {name: value} if isinstance(value, kinds) else value

    return BeforeValidator(expand, json_schema_input_type=kind | section)


class TableFile(Section):
    """A table, and what settles how to read it where the file alone does not."""

    file: Text = key("A CSV, TSV, xlsx, Parquet or PEER file, a glob of them, or an fsspec URL.")
    sheet: str | int | None = key("The sheet of a workbook, by name or number.", None)
    decimal: str | None = key("The decimal mark.", None, pattern=r"^[.,]$")
    separator: str | None = key("The character between columns.", None)
    encoding: str | None = key("The text encoding.", None)
    columns: dict[str, Text] = key("Study name to the header that the file uses for it.", {})
    missing: str = key(
        "A row with an empty cell: `error`, or `drop` with a warning.", "error", pattern="^(error|drop)$"
    )
    where: dict[Text, Labels] = key("Only the rows that have, in each of these columns, one of these labels.", {})

    @field_validator("where")
    @classmethod
    def _selects(cls, where: dict[str, list[str]]) -> dict[str, list[str]]:
        if empty := [name for name, labels in where.items() if not labels]:
            raise ValueError(f"no label is listed for '{empty[0]}'. List those of the rows to keep")
        return where

    def source(self, resolve: Callable[[str], str]) -> Source:
        return Source(resolve(self.file), **self.model_dump(include=TableFile.model_fields.keys() - {"file"}))
