"""A document against the schema, with pydantic's complaints put into plain words."""

import os
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from nprcore import input_limits
from nprcore.errors import InputError, suggest
from nprcore.study.schema import StudySpec
from nprcore.study.yamlfile import Document

_EXPECTED = {
    "model_type": "keys with values",
    "dict_type": "keys with values",
    "list_type": "a list, such as [a, b]",
    "tuple_type": "a list, such as [a, b]",
    "float_type": "a number, with a decimal point and no unit",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "string_type": "text",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}
_BOUNDS = {
    "greater_than": "more than",
    "greater_than_equal": "at least",
    "less_than": "less than",
    "less_than_equal": "at most",
}


def as_written(value: Any, depth: int = 0) -> Any:
    """A study built in Python, with its arrays, tuples and paths as a file would hold them."""
    if depth > input_limits.YAML_DEPTH:
        raise InputError(
            f"the study is nested more than {input_limits.YAML_DEPTH} deep", hint="See that it has no cycle."
        )
    if isinstance(value, Mapping):
        return {str(name): as_written(item, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_written(item, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def validate(document: Document) -> StudySpec:
    for name, value in document.data.items():
        if value is None and name in StudySpec.model_fields and name not in ("name", "description") and document.lines:
            raise document.error([name], "found nothing", "Write its contents, indented below it, or remove the key.")
    try:
        return StudySpec.model_validate(document.data)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)
    # A misspelt key is also a missing one; the misspelling is the more useful news.
    first = min(errors, key=lambda error: error["type"] != "extra_forbidden")
    # A value that fits no branch of a union is judged by the branch that it went furthest in.
    keys = _written(document.data, first["loc"])
    below = [error for error in errors if _written(document.data, error["loc"])[: len(keys) or None] == keys]
    deepest = max(below, key=lambda error: len(_written(document.data, error["loc"])))
    raise _explain(document, deepest if first["type"] in ("literal_error", *_EXPECTED) else first)


def _explain(document: Document, error: Any) -> InputError:
    keys, kind, found = _written(document.data, error["loc"]), error["type"], f"{error['input']!r:.60}"
    if kind == "extra_forbidden":
        name = str(error["loc"][-1])
        return document.error(keys, f"unknown key '{name}'", suggest(name, _known_keys(error["loc"][:-1])))
    if kind == "missing":
        what = f"the key '{error['loc'][-1]}'" if isinstance(error["loc"][-1], str) else "an entry"
        return document.error(keys, f"{what} is missing", "Add it.")
    if kind == "value_error":
        problem, _, hint = str(error["ctx"]["error"]).rpartition(". ")
        return document.error(keys, problem or hint, f"{hint.rstrip('.')}." if problem else "")
    if kind == "literal_error":
        allowed = [word.strip("'") for word in error["ctx"]["expected"].replace(" or ", ", ").split(", ")]
        return document.error(keys, f"{found} is not known here", suggest(str(error["input"]), allowed))
    if kind in _EXPECTED:
        found = "nothing" if error["input"] is None else found
        known = f" {suggest('', _known_keys(error['loc']))}" if kind == "model_type" else ""
        return document.error(keys, f"found {found}", f"Write {_EXPECTED[kind]}.{known}")
    if kind in _BOUNDS:
        bound = next(iter(error["ctx"].values()))
        return document.error(keys, f"found {found}", f"It must be {_BOUNDS[kind]} {bound:,.15g}.")
    if kind == "too_long" and keys:
        return document.error(keys, "has too many entries", f"The limit is {error['ctx']['max_length']:,}.")
    return document.error(keys, f"found {found}", error["msg"].replace("Input should", "It must") + ".")


def _written(data: Any, location: Sequence[str | int]) -> list[str | int]:
    """The keys of `location` that the file has, without those that shorthands and unions add."""
    keys = []
    for step in location:
        listed = isinstance(data, list) and isinstance(step, int) and step < len(data)
        if listed or (isinstance(data, dict) and step in data):
            keys.append(step)
            data = data[step]
    return keys


def _known_keys(location: Sequence[str | int]) -> list[str]:
    section: type[BaseModel] = StudySpec
    named_by_user = False
    for step in location:
        if named_by_user and isinstance(step, str):
            named_by_user = False
        elif isinstance(step, str) and (field := section.model_fields.get(step)):
            parts = list(_parts(field.annotation))
            section = next((p for p in parts if isinstance(p, type) and issubclass(p, BaseModel)), section)
            named_by_user = any(typing.get_origin(part) is dict for part in parts)
    return list(section.model_fields)


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in typing.get_args(annotation):
        yield from _parts(argument)
