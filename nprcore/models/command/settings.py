"""How a solver is run and read, as plain values that have been checked already.

The names and order of the fields are part of a command model's fingerprint, by which its stored runs are found.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class OutputSettings:
    """Where one output is found: by one of `pattern`, `column` and `history`. Position 1 is the first, -1 the last."""

    file: str = "stdout"
    after: str | None = None  # only what follows the last match of this regular expression is read
    pattern: str | None = None  # the number is its group or, with no group, comes right after it
    match: Literal["first", "last", "all"] = "last"
    column: int | None = None
    row: int = -1
    history: int | None = None  # a column that is taken whole
    steps: int | None = None  # the length that a history must have


@dataclass(frozen=True, kw_only=True)
class CommandSettings:
    """A program that is run once per point, in a fresh folder."""

    run: tuple[str, ...]  # the program and its arguments, with placeholders
    files: tuple[str, ...] = ()  # files, folders or globs to copy into the run's folder
    templates: Mapping[str, str] = field(default_factory=dict)  # each file to write, and its template
    outputs: Mapping[str, OutputSettings] = field(default_factory=dict)
    timeout: float | None = None  # seconds
    retries: int = 0
    cores: int = 1
    env: Mapping[str, str] = field(default_factory=dict)
