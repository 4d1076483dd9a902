"""A YAML 1.2 or JSON file as plain data, with the line of every key.

The data is built here from the parser's events, so no tag can construct an object and the limits apply as it grows.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from nprcore import input_limits
from nprcore.errors import InputError
from nprcore.tables.formats.text import decode

Keys = tuple[str | int, ...]

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(?:[0-9]{1,300}|[0-9]{1,3}(?:_[0-9]{3}){1,9})")
_FLOAT = re.compile(r"[-+]?(?:\.[0-9]+|[0-9]++(?:\.[0-9]*+)?)(?:[eE][-+]?[0-9]+)?")
_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "null", "map", "seq")}
_ODD_SPACE = "[\u00a0\u2000-\u200b\u202f\u3000]"
_SPACE_HINT = "Replace the non-breaking or invisible space with an ordinary one."
_QUOTE_HINT = "Replace the curly quotes with straight ones."
_HINTS = {
    "mapping values are not allowed": "Check the indentation, and put quotes round text that holds ': '.",
    "escape": "Write a path with / or in single quotes: in double quotes, \\ starts an escape.",
    "quoted scalar": "Close the quote.",
    "flow": "Check the commas and closing brackets, and put quotes round a formula inside [ ] or { }.",
}


@dataclass(frozen=True)
class Document:
    """Plain data, with what is needed to say where in its file a value is."""

    data: dict[str, Any]
    file: str
    lines: Mapping[Keys, int] = field(default_factory=dict)

    def place(self, keys: Sequence[str | int]) -> str:
        """Such as `line 12, correlations[0].rho`. A key that is not in the file takes its nearest ancestor's line."""
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys).removeprefix(".")
        for length in range(len(keys), 0, -1):
            if line := self.lines.get(tuple(keys[:length])):
                return f"line {line}, {path}"
        return path

    def error(self, keys: Sequence[str | int], problem: str, hint: str = "") -> InputError:
        return InputError(problem, file=self.file, place=self.place(keys), hint=hint)


def read_document(path: Path) -> Document:
    """Read a file that holds one mapping."""
    file = str(path)
    text = _without_tabs(decode(_read(path), file, words_matter=True))
    if text.count(",") + text.count("- ") + text.count(": ") > input_limits.YAML_NODES:  # far quicker than parsing them
        raise InputError(
            f"the file has more than {input_limits.YAML_NODES:,} values", file=file, hint="Keep data in tables."
        )
    builder = _Builder(YAML(typ="safe", pure=True).parse(text), file)
    try:
        data = builder.document()
    except InputError:
        raise
    except (YAMLError, ValueError, OverflowError, AssertionError) as error:
        raise _syntax_error(error, text, file) from None
    if data is None:
        raise InputError("the file is empty", file=file, hint="`npr init` writes an example to start from.")
    if not isinstance(data, dict):
        hint = "A study is made of `key: value` lines, with a space after each colon."
        raise InputError(f"the file holds {'a list' if isinstance(data, list) else 'no keys'}", file=file, hint=hint)
    return Document(data, file, builder.lines)


def _read(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError("this is a folder", file=str(path), hint="Name the study file in it.")
        with path.open("rb") as stream:
            raw = stream.read(input_limits.STUDY_BYTES + 1)
    except FileNotFoundError:
        raise InputError("there is no such file", file=str(path), hint="Check the path.") from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}", file=str(path)) from None
    if len(raw) > input_limits.STUDY_BYTES:
        problem = f"the file is larger than the limit of {input_limits.STUDY_BYTES:,} bytes"
        raise InputError(problem, file=str(path), hint="Keep data in tables, and name them in the study.")
    return raw


def _without_tabs(text: str) -> str:
    """Spaces for the tabs that YAML 1.2 allows but the parser does not. Indentation and quoted text are kept."""
    if text.lstrip().startswith("{"):
        return text.strip("\t")
    kept = r"""(^[ \t]++(?=[^#\n])|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?)|[ \t]+"""
    return re.sub(kept, lambda match: match[1] or match[0].replace("\t", " "), text, flags=re.MULTILINE)


def _syntax_error(error: Exception, text: str, file: str) -> InputError:
    if isinstance(error, ReaderError):
        line = text.count("\n", 0, error.position) + 1
        problem = f"the control character {text[error.position]!r} is not allowed"
        return InputError(problem, file=file, place=f"line {line}", hint="Remove it, and save the file as UTF-8.")
    if not isinstance(error, MarkedYAMLError) or error.problem_mark is None:
        return InputError("this is not valid YAML 1.2", file=file, hint="Check its % directives and \\ escapes.")
    last = error.problem_mark.line
    first = error.context_mark.line if error.context_mark and "block" not in str(error.context) else last
    lines = text.split("\n")
    suspects = (
        (r"^ *\t", "a tab is used to indent", "Indent with spaces."),
        ("^```", "a Markdown fence was pasted in", "Remove the lines that start with ```."),
        (_ODD_SPACE, "a space is not an ordinary space", _SPACE_HINT),
        ("[“”„‘’]", "the quotes are curly", _QUOTE_HINT),
    )
    for pattern, problem, hint in suspects:
        for index in (first, last, max(last - 1, 0)):
            if index < len(lines) and re.search(pattern, lines[index].partition("#")[0]):
                return InputError(problem, file=file, place=f"line {index + 1}", hint=hint)
    problem = " ".join(part for part in (error.problem, error.context) if part)
    hint = next((hint for sign, hint in _HINTS.items() if sign in problem), "Check the indentation and the colons.")
    place = f"line {last + 1}" if first == last else f"lines {first + 1} to {last + 1}"
    return InputError(f"this is not valid YAML: {problem}", file=file, place=place, hint=hint)


def _plain(text: str) -> Any:
    """An unquoted scalar, by the core schema of YAML 1.2."""
    lowered = text.lower()
    if lowered in _WORDS:
        return _WORDS[lowered]
    number = lowered.replace("−", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number)
    if re.fullmatch(r"0x[0-9a-fA-F]{1,64}|0o[0-7]{1,64}", text):
        return int(text, 0)
    return float(number.replace(".", "")) if number in (".inf", "+.inf", "-.inf", ".nan") else text


class _Builder:
    def __init__(self, stream: Iterator[Any], file: str) -> None:
        self.stream, self.file = stream, file
        self.lines: dict[Keys, int] = {}
        self.anchors: dict[str, Any] = {}
        self.nodes = 0

    def error(self, event: Any, problem: str, hint: str) -> InputError:
        return InputError(problem, file=self.file, place=f"line {event.start_mark.line + 1}", hint=hint)

    def document(self) -> Any:
        data = None
        for event in self.stream:
            if isinstance(event, events.NodeEvent) and (found := self.node(event, ())) is not None:
                if data is not None:
                    raise self.error(event, "a second document starts here", "Remove the '---' above it.")
                data = found
        return data

    def count(self, event: Any, depth: int) -> None:
        self.nodes += 1
        if depth > input_limits.YAML_DEPTH:
            raise self.error(
                event, f"the file is nested more than {input_limits.YAML_DEPTH} deep", "Check the brackets."
            )
        if self.nodes > input_limits.YAML_NODES:
            problem = f"the file has more than {input_limits.YAML_NODES:,} values once its aliases are expanded"
            raise self.error(event, problem, "Use fewer aliases, and keep data in tables.")

    def node(self, event: Any, keys: Keys) -> Any:
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                problem = f"the alias *{event.anchor} comes before or inside its anchor"
                raise self.error(event, problem, "Define the anchor first, or put quotes round text starting with *.")
            return self.copy(self.anchors[event.anchor], event, len(keys))
        self.count(event, len(keys))
        if event.tag is not None and event.tag not in _TAGS:
            raise self.error(event, f"the tag {event.tag!r} is not allowed", "A study holds plain data: remove it.")
        self.anchors.pop(event.anchor, None)
        value: Any
        if isinstance(event, events.MappingStartEvent):
            value = self.mapping(keys)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.stream), events.SequenceEndEvent):
                self.lines[*keys, len(value)] = item.start_mark.line + 1
                value.append(self.node(item, (*keys, len(value))))
        else:
            is_text = event.tag.endswith(":str") if event.tag else event.style
            value = self.text(event) if is_text else _plain(self.text(event))
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def copy(self, value: Any, event: Any, depth: int) -> Any:
        self.count(event, depth)
        if isinstance(value, dict):
            return {key: self.copy(item, event, depth + 1) for key, item in value.items()}
        return [self.copy(item, event, depth + 1) for item in value] if isinstance(value, list) else value

    def text(self, event: Any) -> str:
        if not event.style and re.search(f"(?:^|:|^-){_ODD_SPACE}|{_ODD_SPACE}(?:$|#)", event.value):
            raise self.error(event, f"{event.value[:40]!r} has a space that is not an ordinary space", _SPACE_HINT)
        if not event.style and event.value.startswith(tuple("“”„‘’")):
            raise self.error(event, f"the quotes in {event.value[:40]} are curly", _QUOTE_HINT)
        # JSON escapes a character beyond U+FFFF as two halves.
        return event.value.encode("utf-16", "surrogatepass").decode("utf-16")

    def mapping(self, keys: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self.error(event, "a key must be a name", "Look for doubled braces or a missing key.")
            self.node(event, keys)
            key = self.text(event)
            if key in own:
                problem = f"the key '{key}' is repeated; it is also on line {self.lines[*keys, key]}"
                raise self.error(event, problem, "Remove or rename one of them.")
            self.lines[*keys, key] = event.start_mark.line + 1
            value = self.node(next(self.stream), (*keys, key))
            if key != "<<" or event.style:
                own[key] = value
                continue
            for base in value if isinstance(value, list) else [value]:
                if not isinstance(base, dict):
                    raise self.error(event, "'<<' merges only mappings", "Write `<<: *anchor`.")
                merged |= {name: item for name, item in base.items() if name not in merged}
        return merged | own
