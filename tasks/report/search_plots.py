"""Which unknowns matter, and how the design search went."""

import numpy as np
from matplotlib.ticker import MaxNLocator, PercentFormatter

from nprpipe.tasks.report.formats import shortened
from nprpipe.tasks.report.results import Results
from nprpipe.tasks.report.sheet import BLUE, GREY, INK, RED, Sheet


def pinching(results: Results, sheet: Sheet) -> None:
    if not (ranked := results.summary.get("pinching")):
        return
    sheet.begin(
        "pinching",
        "Gain from narrowing each unknown",
        "The lines are 95 % error bars. A grey bar is within its error of zero.",
    )
    ranked = sheet.capped(ranked, 12)
    gains, errors = (np.array([entry[key] for entry in ranked]) for key in ("reduction", "error"))
    with sheet.panel(x="gain", rows=[entry["parameter"] for entry in ranked]) as axes:
        rows = np.arange(len(ranked))
        axes.barh(rows, gains, 0.6, color=[BLUE if clear else GREY for clear in gains > errors])
        axes.hlines(rows, (gains - errors).clip(0), (gains + errors).clip(max=1), color=INK, linewidth=1)
        axes.set_xlim(0, min(1, max(0.1, 1.05 * (gains + errors).max())))
        axes.xaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))


def components(results: Results, sheet: Sheet) -> None:
    if not (table := results.table("verify", "niss-components")):
        return
    sheet.begin(
        "niss",
        "NISS components",
        "How the failure probability changes with one unknown, with a 95 % bootstrap band. The greatest come first.",
    )
    curves = [
        (name, parameter, rows)
        for name, _ in results.requirements
        for parameter in dict.fromkeys(table["parameter"])
        if (rows := (table["requirement"] == name) & (table["parameter"] == parameter)).any()
    ]
    for name, parameter, rows in sheet.capped(sorted(curves, key=lambda c: -np.ptp(table["effect"][c[2]])), 6):
        with sheet.panel(name, results.label(parameter), "change in probability") as axes:
            x = table["value"][rows]
            axes.fill_between(x, table["lower"][rows], table["upper"][rows], color=BLUE, alpha=0.2, linewidth=0)
            axes.plot(x, table["effect"][rows], color=BLUE)
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.ticklabel_format(axis="y", scilimits=(-2, 3))


def design_progress(results: Results, sheet: Sheet) -> None:
    if not (progress := results.table("design", "progress")):
        return
    sheet.begin(
        "design",
        "Progress of the search",
        "The search steers by a quick measure of safety, in which more is safer. The design it ends on is then "
        "checked on fresh samples.",
    )
    minimize, steps = results.summary["design"]["minimize"], np.arange(1, len(progress["gap"]) + 1)
    cheapest = minimize != "failure_probability"
    if cheapest:
        with sheet.panel("objective", "step", shortened(minimize, 28)) as axes:
            axes.plot(steps, progress["cost"], "o-", color=BLUE)
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    with sheet.panel("safety", "step", "safety beyond the target" if cheapest else "safety") as axes:
        axes.plot(steps, progress["gap"], "o-", color=BLUE)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
        if cheapest:
            axes.axhline(0, color=RED, linestyle="--", linewidth=1, label="target")


PLOTS = (pinching, components, design_progress)
