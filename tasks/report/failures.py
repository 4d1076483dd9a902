"""Where the model's failed runs lie, against the inputs it is ordinarily given."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.models.problem import Problem
from nprcore.reliability.index.set_sample import uniform_points
from nprcore.sets.product import UncertaintySet
from nprpipe.tasks.failed import MESSAGE
from nprpipe.tasks.report.outlines import thinned
from nprpipe.tasks.report.results import Results
from nprpipe.tasks.report.sheet import GREY, RED, Sheet

_MOST_MESSAGES = 5
_MOST_INPUTS = 8
_LONGEST_MESSAGE = 1500
_CASES, _DRAWS = 64, 12


@dataclass(frozen=True)
class FailedRuns:
    """Those that one stage kept."""

    stage: str
    messages: list[str]
    inputs: dict[str, Array]  # the most unusual first
    ordinary: dict[str, Array]

    def record(self) -> dict[str, Any]:
        causes = Counter(message.partition("\n")[0] for message in self.messages)
        examples = {message.partition("\n")[0]: message for message in reversed(self.messages)}
        return {
            "stage": self.stage,
            "kept": len(self.messages),
            "causes": len(causes),
            "messages": [
                {"text": examples[cause][:_LONGEST_MESSAGE], "count": count}
                for cause, count in causes.most_common(_MOST_MESSAGES)
            ],
            "inputs": [
                {"name": name, "failed": _span(values), "ordinary": _span(self.ordinary.get(name, np.empty(0)))}
                for name, values in list(self.inputs.items())[:_MOST_INPUTS]
            ],
        }


def _span(values: Array) -> list[float] | None:
    known = values[np.isfinite(values)]
    return [known.min(), known.max()] if known.size else None


def _ordinary(problem: Problem, space: UncertaintySet) -> dict[str, Array]:
    """A sample of the inputs over the set. The model is not run."""
    rng = np.random.default_rng(0)
    size = len(problem.joint.variables)
    x = uniform_points(space, _CASES * _DRAWS, rng) if space.names else np.empty((1, 0))
    try:
        x = x[np.broadcast_to(problem.joint.feasible({**problem.fixed, **space.columns(x)}), len(x))]
        if not size or not len(x):
            return space.columns(x)
        draws = _DRAWS if space.names else _CASES * _DRAWS
        parts = [problem.table(space.columns(case[None]), rng.standard_normal((draws, size))) for case in x[:_CASES]]
    except (InputError, ValueError):
        return {}
    return {name: np.concatenate([np.broadcast_to(part[name], draws) for part in parts]) for name in parts[0]}


def _unusual(failed: Array, ordinary: Array | None) -> float:
    """The greatest gap between the two distribution functions."""
    if ordinary is None or not ordinary.size or not np.ptp(ordinary) > 0:
        return 0.0 if len(np.unique(failed)) > 1 else -1.0
    below = np.searchsorted(np.sort(ordinary), np.sort(failed)) / len(ordinary)
    return float(np.abs(below - (np.arange(len(failed)) + 0.5) / len(failed)).max())


def locate(results: Results, problem: Problem) -> list[FailedRuns]:
    groups = []
    if design := results.summary.get("design"):
        problem = problem.at(design["values"])
    for stage in results.upstream:
        if table := dict(results.table(stage, "failed")):
            messages = list(map(str, table.pop(MESSAGE)))
            ordinary = _ordinary(problem, results.prior if stage.startswith("update") else results.space)
            scores = {name: _unusual(values, ordinary.get(name)) for name, values in table.items()}
            names = sorted((name for name in table if scores[name] >= 0), key=lambda name: -scores[name])
            groups.append(FailedRuns(stage, messages, {name: table[name] for name in names or table}, ordinary))
    return groups


def plot(groups: list[FailedRuns], results: Results, sheet: Sheet) -> None:
    if not (groups := [group for group in groups if group.inputs]):
        return
    sheet.begin(
        "failed",
        "Where the runs failed",
        "The axes are the inputs in which the failed runs differ most from ordinary ones. Searches aim at failure, "
        "and may go beyond the set, so the density of the crosses is not a probability.",
    )
    for group in sheet.capped(groups, 6):
        pair = list(group.inputs)[:2]
        with sheet.panel(group.stage, *map(results.label, pair)) as axes:
            for table, marker, colour, label in (
                (group.ordinary, ".", GREY, "ordinary inputs"),
                (group.inputs, "x", RED, "failed run"),
            ):
                if set(pair) <= set(table):
                    x = thinned(table[pair[0]], 1000)
                    y = thinned(table[pair[1]], 1000) if len(pair) > 1 else np.linspace(0, 1, len(x))
                    axes.plot(x, y, marker, color=colour, markersize=3, label=label, rasterized=True)
            if len(pair) == 1:
                axes.set_yticks([])
