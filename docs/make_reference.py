"""Writes the key tables of `study-file.md`, and `study.schema.json`, from the schema. Run it as a script."""

import json
import typing
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from nprcore.study.schema import StudySpec

DOCS = Path(__file__).parent
MARKER = "<!-- The rest is written by make_reference.py. -->\n"


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)


def _tables(
    section: type[BaseModel], path: str, paths: dict[type[BaseModel], list[str]], rows: dict[type[BaseModel], list[str]]
) -> None:
    paths.setdefault(section, []).append(path)
    if section in rows:
        return
    rows[section] = []
    for name, field in section.model_fields.items():
        parts = list(_parts(field.annotation))
        choices = [
            f"`{c}`" for part in parts if typing.get_origin(part) is typing.Literal for c in typing.get_args(part)
        ]
        shown = field.default_factory is None and field.default not in (None, [], {}, ())
        default = (
            "required" if field.is_required() else f"`{json.dumps(field.default).strip(chr(34))}`" if shown else ""
        )
        meaning = f"{field.description} {'One of ' + ', '.join(choices) + '.' if len(choices) > 1 else ''}".strip()
        rows[section].append(f"| `{name}` | {meaning.replace('|', chr(92) + '|')} | {default} |")
        named = ".NAME" * any(typing.get_origin(part) is dict for part in parts)
        for inner in dict.fromkeys(p for p in parts if isinstance(p, type) and issubclass(p, BaseModel)):
            _tables(inner, f"{path}.{name}{named}".lstrip("."), paths, rows)


def pages() -> dict[str, str]:
    paths: dict[type[BaseModel], list[str]] = {}
    rows: dict[type[BaseModel], list[str]] = {}
    _tables(StudySpec, "", paths, rows)
    text = (DOCS / "study-file.md").read_text(encoding="utf-8").partition(MARKER)[0] + MARKER
    for section, lines in rows.items():
        first, *others = paths[section]
        title = (
            ", ".join([f"`{first}`", *(f"`{path.rpartition('.')[2]}`" for path in others)]) if first else "Top level"
        )
        text += "\n".join(["", f"### {title}", "", "| Key | Meaning | Default |", "|---|---|---|", *lines, ""])
    schema = {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **StudySpec.model_json_schema(),
        "title": "nprcore study",
    }
    return {"study-file.md": text, "study.schema.json": json.dumps(schema, indent=1) + "\n"}


if __name__ == "__main__":
    for file, content in pages().items():
        (DOCS / file).write_text(content, encoding="utf-8")
