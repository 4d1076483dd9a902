"""The result from run to run, laid out for a plain SVG chart, which is drawn anew each time without matplotlib."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from nprpipe.tasks.history import PastRun
from nprpipe.tasks.report.formats import number

_MOST_RESULTS = 30
_LEFT, _RIGHT, _TOP, _BOTTOM = 58, 410, 12, 160
_SMALLEST = 1e-16


@dataclass(frozen=True)
class Entry:
    """A run whose result differs from the one before, by its requirement nearest to failure."""

    number: int
    run: PastRun
    requirement: str
    result: dict[str, Any]
    changed: list[str]

    @property
    def ends(self) -> tuple[float, float]:
        return _ends(self.result)


def _ends(result: dict[str, Any]) -> tuple[float, float]:
    bounds = result.get("failure_probability")
    return (bounds["lower"], bounds["upper"]) if bounds else (result["index"], result["index"])


def _changes(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    inputs = [key for key in ("data", "model", "study") if before["inputs"].get(key) != after["inputs"].get(key)]
    return inputs + [label for key, label in (("seed", "seed"), ("versions", "software")) if before[key] != after[key]]


def distinct(runs: Sequence[PastRun]) -> list[Entry]:
    """The latest results of the same kind as the last run's, oldest first."""
    key = "index" if "index" in runs[-1].summary.get("system", {}) else "failure_probability"
    entries: list[Entry] = []
    before: dict[str, Any] = {}
    last = None
    for run in runs if "system" in runs[-1].summary else ():
        results = {name: entry for name, entry in run.summary.get("requirements", {}).items() if key in entry}
        if not results:
            continue
        name = (min if key == "index" else max)(results, key=lambda name: _ends(results[name])[1])
        if (outcome := (name, _ends(results[name]), run.summary.get("verdict"))) != last:
            changed: list[str] = _changes(before, run.provenance) if before else []
            entries.append(Entry(len(entries) + 1, run, name, results[name], changed))
        before, last = run.provenance, outcome
    return entries[-_MOST_RESULTS:]


def chart(entries: Sequence[Entry], target: dict[str, float]) -> dict[str, Any]:
    """Coordinates in a box of 420 by 200. A probability of zero lies on the floor of the logarithmic axis."""
    logarithmic = "failure_probability" in entries[-1].result
    goal = target.get("failure_probability" if logarithmic else "index")
    values = [end for entry in entries for end in entry.ends] + ([] if goal is None else [goal])
    if logarithmic:
        logs = [math.log10(max(value, _SMALLEST)) for value in values if value > 0] or [0.0]
        low, high = math.floor(min(logs) - 0.05) - (0 in values), min(math.ceil(max(logs) + 0.05), 0)
        ticks = {10.0**power: f"1e{power}" if power else "1" for power in range(high, low - 1, -1 - (high - low) // 6)}
    else:
        rough = (max(values) - min(values) or 1) / 4
        step = next(s for m in (1, 2, 5, 10) if (s := m * 10 ** math.floor(math.log10(rough))) >= rough)
        first, last = math.floor(min(values) / step - 0.1), math.ceil(max(values) / step + 0.1)
        low, high = first * step, last * step
        ticks = {k * step: number(k * step, 6) for k in range(first, last + 1)}

    def y(value: float) -> float:
        position = math.log10(max(value, 10.0**low)) if logarithmic else value
        return round(_BOTTOM - (position - low) / (high - low) * (_BOTTOM - _TOP), 1)

    pitch, every = (_RIGHT - _LEFT) / len(entries), 1 + len(entries) // 13
    return {
        "quantity": "failure probability" if logarithmic else "reliability index",
        "box": {"left": _LEFT, "right": _RIGHT, "top": _TOP, "bottom": _BOTTOM},
        "ticks": [(y(value), label) for value, label in ticks.items()],
        "target": None if goal is None else y(goal),
        "marks": [
            {
                "x": round(_LEFT + (k + 0.5) * pitch, 1),
                "low": y(entry.ends[0]),
                "high": y(entry.ends[1]),
                "verdict": entry.run.summary.get("verdict", "none"),
                "label": "" if (len(entries) - 1 - k) % every else entry.number,
            }
            for k, entry in enumerate(entries)
        ],
    }
