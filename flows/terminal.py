"""What the terminal shows: progress while a run goes on, then its verdict. Users' text is never read as markup."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Self

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from nprcore.analysis import wording
from nprcore.models.evaluation.trial import Trial
from nprcore.study.study import Study
from nprpipe.tasks.session import Observer, Outcome
from nprpipe.tasks.stage import Stage

_LONG_SECONDS = 3600
_COLOURS = {"pass": "green", "fail": "red", "undecided": "yellow"}


def text(value: object, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(value)), style)


def table(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> Table:
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for header in headers:
        shown.add_column(text(header), overflow="fold")
    for row in rows:
        shown.add_row(*(cell if isinstance(cell, Text) else text(cell) for cell in row))
    return shown


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.1f} s"


class Bars(Observer):
    """A live bar for the stage in hand, and a line for each that has finished, on standard error."""

    def __init__(self) -> None:
        from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        self.console = Console(stderr=True, highlight=False)
        columns = [SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(20), TimeElapsedColumn()]
        live = self.console.is_terminal or self.console.is_jupyter
        self.bars = Progress(*columns, console=self.console, transient=True, disable=not live, refresh_per_second=5)
        self.task = self.bars.add_task("Checking the study", total=None)

    def __enter__(self) -> Self:
        self.bars.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if not self.bars.disable:
            self.bars.stop()

    def note(self, message: str) -> None:
        self.console.print(text(message, "dim"), soft_wrap=True)

    def started(self, stage: Stage) -> None:
        self.bars.remove_task(self.task)
        self.task = self.bars.add_task(stage.title, total=stage.calls or None)

    def progressed(self, stage: Stage, activity: str, calls: int) -> None:
        description = text(f"{stage.name}: {activity or stage.title}, {calls:,} model calls").plain
        self.bars.update(self.task, description=description, completed=calls, total=max(stage.calls, calls * 1.1, 1))

    def finished(self, stage: Stage, outcome: Outcome) -> None:
        calls = f", {outcome.stored.calls:,} model calls" if outcome.stored.calls else ""
        cost = "cached" if outcome.cached else duration(outcome.seconds) + calls
        self.console.print(Text.assemble(("done ", "green"), f"{stage.title:<36}", (cost, "dim")), soft_wrap=True)


def show_summary(summary: Mapping[str, Any], report: str) -> None:
    console = Console(highlight=False)
    if sets := summary.get("sets"):
        console.print(table(["Set", "Shape", "Samples enclosed", "Volume ratio"], [_set(*s) for s in sets.items()]))
    if parameters := summary.get("update", {}).get("parameters"):
        rows = [(n, f"{p['estimate']:.5g}", "{:.5g} to {:.5g}".format(*p["interval"])) for n, p in parameters.items()]
        console.print(table(["Updated unknown", "Estimate", "95 % interval"], rows))
    if design := summary.get("design"):
        values = [*design["values"].items(), (f"objective: {design['minimize']}", design["objective"])]
        console.print(table(["Design", "Value"], [(name, f"{value:.5g}") for name, value in values]))
    if requirements := summary.get("requirements"):
        entries = [*requirements.items(), *([("all at once", summary["system"])] if len(requirements) > 1 else [])]
        results = [(n, wording.answer(e), _verdict(e.get("verdict", ""))) for n, e in entries]
        console.print(table(["Requirement", "Result", "Verdict"], results))
    for warning in summary["warnings"]:
        console.print(Text.assemble(("Warning: ", "yellow"), text(warning)))
    if advice := wording.advice(summary):
        console.print(text(advice))
    verdict = summary.get("verdict", "")
    console.print(Text.assemble("\n", _verdict(verdict), ": " if verdict else "", text(summary["statement"]), "\n"))
    calls = summary["model_calls"]
    console.print(
        text(f"Model calls: {calls['total']:,}, of which {calls['new']:,} new and {calls['failed']:,} failed", "dim")
    )
    console.print(text(f"Report: {report}"), soft_wrap=True)


def _set(name: str, fitted: Mapping[str, Any]) -> tuple[str, ...]:
    enclosed = f"{fitted['enclosed']} of {fitted['samples']}" if "samples" in fitted else ""
    return name, fitted["shape"], enclosed, f"{fitted['volume_ratio']:.3g}"


def _verdict(verdict: str) -> Text:
    return text(verdict.upper(), f"bold {_COLOURS.get(verdict, '')}")


def show_plan(study: Study, trial: Trial, stages: Sequence[Stage]) -> None:
    console, problem = Console(highlight=False), study.problem
    console.print(text(f"{study.name}: the study is valid.", "bold green"))
    outputs = [f"{name} ({shape[0]} steps)" if shape else name for name, shape in trial.shapes.items()]
    parts = {"Unknowns": problem.unknowns, "Random variables": problem.joint.names, "Model outputs": outputs}
    for label, names in parts.items():
        if names:
            console.print(text(f"{label}: {', '.join(names)}"))
    costs = [(stage.title, stage.calls) for stage in stages]
    total = sum(stage.calls for stage in stages)
    rows = [(title, f"{n:,}", duration(trial.seconds(n)) if n else "") for title, n in [*costs, ("Total", total)]]
    console.print(table(["Stage", "Model calls, about", "Time on one core"], rows))
    if (cap := study.spec.limits.model_calls) and total > cap:
        console.print(text(f"The cap of {cap:,} model calls is below this plan, so the run may stop at it.", "yellow"))
    if trial.seconds(total) > _LONG_SECONDS and not study.spec.surrogate:
        quicker = "`surrogate: kriging`" + " and, in an updating step, `sampler: bus-kriging`" * bool(
            study.spec.observations
        )
        console.print(text(f"For a costly model, try {quicker}.", "yellow"))
    for note in (note for samples in study.samples.values() for note in samples.notes):
        console.print(Text.assemble(("Warning: ", "yellow"), text(study.relative(note))))
