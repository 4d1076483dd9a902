"""The `model.command` section of a study."""

import json
import re
import shlex
from pathlib import PurePosixPath
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from nprcore.models.command.settings import CommandSettings, OutputSettings


def _text(value: Any) -> Any:
    if isinstance(value, int | float):
        return json.dumps(value)
    if isinstance(value, dict):
        raise ValueError('expected text. Put a placeholder in quotes, as in "{{E}}"')
    if isinstance(value, str) and "\0" in value:
        raise ValueError("text cannot hold a null character")
    return value


def _inside(name: str) -> str:
    path = PurePosixPath(name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise ValueError(f"'{name}' is not a file inside the run's folder. Give a relative name without '..'")
    return str(path)


def _regex(pattern: str) -> str:
    try:
        groups = re.compile(pattern).groups
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"not a regular expression ({error}). Put a backslash before a literal ( [ * + or ?") from None
    if groups > 1:
        raise ValueError(f"the pattern has {groups} groups. Keep the number's, and write the others as (?:...)")
    return pattern


def _position(value: Any) -> Any:
    if isinstance(value, bool) or value == 0:
        raise ValueError("expected a position: 1 is the first and -1 the last")
    return value


Text = Annotated[str, BeforeValidator(_text)]
RunFile = Annotated[Text, AfterValidator(_inside)]
Pattern = Annotated[str, Field(min_length=1), AfterValidator(_regex)]
Position = Annotated[int, BeforeValidator(_position)]


class OutputSpec(BaseModel):
    """Where one output is found: by `pattern`, by `column`, or as a `history`."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    file: RunFile = Field("stdout", description="The file to read in the run's folder, or stdout or stderr.")
    after: Pattern | None = Field(None, description="Read only what follows the last match of this regular expression.")
    pattern: Pattern | None = Field(
        None, description="A regular expression. The number is its group or, with no group, comes right after it."
    )
    match: Literal["first", "last", "all"] = Field(
        "last", description="Which match of the pattern to take. With all, the output is a history."
    )
    column: Position | None = Field(None, description="A column of a table of numbers: 1 is the first, -1 the last.")
    row: Position = Field(-1, description="The row to take from the column: 1 is the first, -1 the last.")
    history: Position | None = Field(None, description="A column of a table of numbers, taken whole as a history.")
    steps: int | None = Field(None, ge=1, description="The length of a history. A run that gives another has failed.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.pattern, self.column, self.history)) != 1:
            raise ValueError("give exactly one of pattern, column and history")
        if self.match != "last" and self.pattern is None:
            raise ValueError("match goes with pattern. For a table, use row")
        if self.row != -1 and self.column is None:
            raise ValueError("row goes with column")
        if self.steps is not None and self.history is None and self.match != "all":
            raise ValueError("steps goes with history, or with match: all")
        return self

    def settings(self) -> OutputSettings:
        return OutputSettings(**dict(self))


class CommandSpec(BaseModel):
    """A program that is run once per point, in a fresh folder."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    run: tuple[Text, ...] = Field(
        description="The program and its arguments, which may hold placeholders such as {{E}}. No shell is involved."
    )
    files: tuple[Text, ...] = Field((), description="Files, folders or globs to copy into each run's folder.")
    templates: dict[RunFile, Text] = Field(
        default_factory=dict,
        description="Files to write in place of input.json: each name, and its template with {{E}} or {{E:12.5e}}.",
    )
    outputs: dict[str, OutputSpec] = Field(
        default_factory=dict, description="Outputs to read in place of output.json: each name, and where it is found."
    )
    timeout: float | None = Field(
        None, gt=0, allow_inf_nan=False, description="Seconds after which a run is ended and has failed."
    )
    retries: int = Field(0, ge=0, le=100, description="How many more times a failed run is tried.")
    cores: int = Field(1, ge=1, description="The cores that one run uses. Sets OMP_NUM_THREADS and the like.")
    env: dict[str, Text] = Field(default_factory=dict, description="Environment variables to add for the program.")

    @field_validator("run", mode="before")
    @classmethod
    def _arguments(cls, run: Any) -> Any:
        if isinstance(run, str):
            try:
                words = shlex.split(run)
            except ValueError:
                words = run.split()
            raise ValueError(f"expected a list of arguments, as there is no shell. Write run: {json.dumps(words)}")
        if isinstance(run, list | tuple) and (not run or run[0] == ""):
            raise ValueError("name the program to run, as in [python3, solver.py]")
        return run

    @field_validator("files", mode="before")
    @classmethod
    def _one_file(cls, files: Any) -> Any:
        return [files] if isinstance(files, str) else files

    @field_validator("env")
    @classmethod
    def _names(cls, env: dict[str, str]) -> dict[str, str]:
        for name in env:
            if not name or "=" in name or "\0" in name:
                raise ValueError(f"{name!r} cannot be the name of an environment variable")
        return env

    def settings(self) -> CommandSettings:
        values = dict(self)
        values["outputs"] = {name: output.settings() for name, output in self.outputs.items()}
        return CommandSettings(**values)
