"""A model that is an outside program, run once per point in a fresh folder."""

import math
import shlex
import textwrap
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path

from nprcore.arrays import Array, Columns
from nprcore.errors import InputError, RunError
from nprcore.models.base import Evaluation
from nprcore.models.bundle import fingerprint
from nprcore.models.command import processes, watchdog
from nprcore.models.command.deck import Deck
from nprcore.models.command.failures import keep_folder
from nprcore.models.command.outputs import Unreadable, read_outputs
from nprcore.models.command.settings import CommandSettings
from nprcore.models.folders import raise_if_disk_full
from nprcore.models.returns import assemble, usual_shape

Shapes = Mapping[str, tuple[int, ...]]


@dataclass
class _Run:
    """One try at one point. Its folder lasts until `cleanup` is closed."""

    point: Mapping[str, float]
    tries: int
    folder: Path
    cleanup: ExitStack
    arguments: list[str] = field(default_factory=list)
    outputs: dict[str, Array] = field(default_factory=dict)
    cause: str | None = None
    last_output: str = ""


@dataclass
class CommandModel:
    """A `Model`. The folders of failed runs go below `keep`, which is no part of the fingerprint."""

    settings: CommandSettings
    deck: Deck
    keep: str | None = None
    vectorized: bool = field(default=False, init=False)
    portable: bool = field(default=True, init=False)

    @classmethod
    def load(
        cls, settings: CommandSettings, folder: Path, *, variables: Sequence[str], exclude: Sequence[Path] = ()
    ) -> "CommandModel":
        """Read the files and templates from the study's `folder`. `exclude` names folders of results, never copied."""
        return cls(settings, Deck.load(settings, folder, variables, exclude))

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.deck.inputs

    @property
    def cores(self) -> int:
        return self.settings.cores

    @property
    def fingerprint(self) -> str:
        """The files and templates count by their content, which is in the deck, and not by how they were listed."""
        rest = {name: value for name, value in asdict(self.settings).items() if name not in ("files", "templates")}
        return fingerprint(self.deck.digest, rest)

    def evaluate(self, values: Columns, n: int) -> Evaluation:
        try:
            with ExitStack() as stack:
                return self._evaluate(values, n, stack)
        except OSError as error:
            raise_if_disk_full(error)
            raise RunError(f"The solver cannot be run: {error}") from None

    def _evaluate(self, values: Columns, n: int, stack: ExitStack) -> Evaluation:
        since = time.monotonic()
        runs: dict[int, _Run] = {}
        errors: dict[int, str] = {}

        def solve(row: int, tries: int, shapes: Shapes) -> None:
            point = {name: float(values[name][row]) for name in self.inputs}
            run = self._run(point, tries + 1, shapes, stack, since)
            while run.cause and run.tries <= self.settings.retries:
                run.cleanup.close()
                run = self._run(point, run.tries + 1, shapes, stack, since)
            if run.cause:
                errors[row] = self._fail(run)
                return
            runs[row] = run
            if not any(value.ndim for value in run.outputs.values()):
                run.cleanup.close()  # a run with a history may yet prove the odd one out, and need its folder

        for row in range(n):
            if all(math.isfinite(values[name][row]) for name in self.inputs):
                solve(row, 0, {})
            else:
                errors[row] = "The solver was not run, because an input is not finite."

        names = dict.fromkeys(name for run in runs.values() for name in run.outputs)
        shapes = {
            name: usual_shape(r.outputs[name].shape for r in runs.values() if name in r.outputs) for name in names
        }
        for row, run in list(runs.items()):
            run.cause = _odd_history(run.outputs, shapes)
            if run.cause and runs.pop(row).tries > self.settings.retries:
                errors[row] = self._fail(run)
            elif run.cause:
                solve(row, run.tries, shapes)
        parts = {row: {name: value[None] for name, value in run.outputs.items()} for row, run in runs.items()}
        return Evaluation(assemble(parts, n, errors), errors)

    def _run(self, point: Mapping[str, float], tries: int, shapes: Shapes, stack: ExitStack, since: float) -> _Run:
        cleanup = stack.enter_context(ExitStack())
        run = _Run(point, tries, cleanup.enter_context(watchdog.scratch()), cleanup)
        run.arguments = self.deck.write(run.folder, point)
        env = processes.environment(self.cores, self.settings.env)
        try:
            run.cause = processes.run(run.arguments, run.folder, env, self.settings.timeout, since)
        except InputError as error:
            if self.settings.run[0] in self.deck.unlisted:
                error.hint = "It is beside the study: list it under `files`."
            raise
        if run.cause is None:
            try:
                run.outputs = read_outputs(run.folder, self.settings.outputs)
                run.cause = _odd_history(run.outputs, shapes)
            except Unreadable as error:
                run.cause = str(error)
        run.last_output = processes.last_lines(run.folder)
        processes.check_disk(run.folder, run.last_output if run.cause else "")
        return run

    def _fail(self, run: _Run) -> str:
        """Keep the run's folder, and say what happened."""
        tries = f" (tried {run.tries} times)" if run.tries > 1 else ""
        lines = [f"{Path(self.settings.run[0]).name} {run.cause}{tries}."]
        if run.last_output:
            lines += ["Its last output:", textwrap.indent(run.last_output, "    ")]
        lines += [
            f"'{name}' is beside the study. If it is needed, list it under `files`." for name in self.deck.unlisted
        ]
        note = [lines[0], shlex.join(run.arguments), *(f"{name} = {value}" for name, value in run.point.items()), ""]
        lines.append(keep_folder(run.folder, self.keep, "\n".join(note)))
        run.cleanup.close()
        return "\n".join(lines).strip()


def _odd_history(outputs: Mapping[str, Array], shapes: Shapes) -> str | None:
    for name, value in outputs.items():
        if value.shape != shapes.get(name, value.shape):
            return f"gave {value.size} values for '{name}', where other points gave {math.prod(shapes[name])}"
    return None
