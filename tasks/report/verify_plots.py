"""The requirements against their target, and how their margins are spread."""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter
from scipy.special import ndtr

from nprcore.reliability.bounds.common_random_numbers import LEVELS
from nprpipe.tasks.report.results import Results
from nprpipe.tasks.report.sheet import BLUE, GREY, INK, ORANGE, RED, Sheet, logarithmic

_SMALLEST = 1e-16


def probabilities(results: Results, sheet: Sheet) -> None:
    if results.kind not in ("probability", "bounds") or results.summary["system"].get("proved"):
        return
    bar = (
        "The bar runs from the best to the worst case in the set"
        if results.kind == "bounds"
        else "The dot is the estimate"
    )
    sheet.begin("target", "Failure probabilities", f"{bar}; the thin line adds the 95 % sampling error.")
    entries = sheet.capped(results.requirements)
    entries += [("all at once", results.summary["system"])] * (len(entries) > 1)
    target = results.summary.get("target", {}).get("failure_probability")
    rows = [entry["failure_probability"] for _, entry in entries]
    ends = np.array([[row["lower_ci"][0], row["lower"], row["upper"], row["upper_ci"][1]] for row in rows], float)
    if (ends == 0).any():
        sheet.topics[-1].caption += " What reaches the left edge goes on to zero."
    known = np.append(ends[ends > 0], [target] if target else []).clip(_SMALLEST)
    with sheet.panel(x="failure probability", rows=[name for name, _ in entries]) as axes:
        logarithmic(axes, known.min() / (10 if (ends == 0).any() else 1), known.max())
        for k, (low, lower, upper, high) in enumerate(ends.clip(axes.get_xlim()[0])):
            colour = {"fail": RED, "undecided": ORANGE}.get(entries[k][1].get("verdict", ""), BLUE)
            colour = GREY if entries[k][1] is results.summary["system"] else colour
            axes.plot([low, high], [k, k], "|-", color=INK, linewidth=0.8, markersize=8)
            if entries[k][1].get("proved"):
                axes.plot(high, k, "s", color=colour, markersize=6, clip_on=False, label="proved to be 0")
            elif not rows[k].get("failures_seen", True):
                axes.plot(high, k, "<", color=GREY, markersize=7, label="upper limit: no failure seen")
            elif lower == upper:
                axes.plot(upper, k, "o", color=colour, markersize=5)
            else:
                axes.plot([lower, upper], [k, k], color=colour, linewidth=6, solid_capstyle="butt")
        if target:
            axes.axvline(target, color=RED, linestyle="--", linewidth=1, label="target")


def indices(results: Results, sheet: Sheet) -> None:
    if results.kind != "set" or len(results.requirements) < 2:
        return
    sheet.begin("target", "Reliability indices", "A bar that reaches the line meets the target.")
    entries = sheet.capped(results.requirements)
    with sheet.panel(x="reliability index", rows=[name for name, _ in entries]) as axes:
        for k, (_, entry) in enumerate(entries):
            colour = {"fail": RED, "undecided": ORANGE}.get(entry.get("verdict", ""), BLUE)
            axes.barh(k, entry["index"], 0.55, color=colour)
            if entry.get("index_status") == "beyond reach":
                axes.plot(entry["index"], k, ">" if entry["index"] > 0 else "<", color=INK, label="or beyond")
        target = results.summary.get("target", {}).get("index", 1)
        axes.axvline(target, color=INK, linestyle="--", linewidth=1, label="target")


def _never_fails(entry: dict[str, Any]) -> bool:
    """Its rough probabilities would only be extrapolations of the margin."""
    return "failure_probability" in entry and bool(entry.get("proved"))


def along_one_unknown(results: Results, sheet: Sheet) -> None:
    points, scores = results.table("verify", "survey-points"), results.table("verify", "survey-scores")
    if len(points) != 1 or not (shown := [own for own in results.requirements if not _never_fails(own[1])]):
        return
    (unknown, x), plain = next(iter(points.items())), results.kind == "set"
    caption = (
        "The margin over the range of the one unknown. Below zero is a failure."
        if plain
        else "A rough failure probability over the range of the one unknown. The bounds come from fresh samples."
    )
    sheet.begin("limit-state", "Where the set comes nearest to failure", caption)
    for name, _ in sheet.capped(shown, 3):
        with sheet.panel(name, results.label(unknown), "margin" if plain else "failure probability") as axes:
            y = scores[name] if plain else ndtr(-scores[name])
            axes.plot(x, y, ".", color=BLUE, markersize=2, rasterized=True)
            axes.ticklabel_format(axis="y", scilimits=(-2, 5))
            if plain:
                axes.axhline(0, color=RED, linestyle="--", linewidth=1, label="limit state")


def cuts(results: Results, sheet: Sheet) -> None:
    if not (entries := [(name, entry) for name, entry in results.requirements if entry.get("cuts")]):
        return
    sheet.begin(
        "cuts",
        "Index against cut level",
        "Membership 1 is the fuzzy set's core, and 0 its widest cut. The comprehensive index is the index where the "
        "cut is all safe and its safe fraction where it is not; its mean over the cuts is the fuzzy index.",
    )
    for name, entry in sheet.capped(entries, 3):
        with sheet.panel(name, "membership", "index") as axes:
            levels = [cut["membership"] for cut in entry["cuts"]]
            axes.plot(levels, [cut["index"] for cut in entry["cuts"]], "o-", color=BLUE, label="index")
            values = [cut["comprehensive_index"] for cut in entry["cuts"]]
            axes.plot(levels, values, "s--", color=ORANGE, markersize=3, label="comprehensive index")
            axes.axhline(1, color=GREY, linewidth=0.8)
            axes.set_xlim(0, 1)


def thresholds(results: Results, sheet: Sheet) -> None:
    if results.kind != "set" or not (scores := results.table("verify", "survey-scores")):
        return
    sheet.begin(
        "threshold",
        "Safe fraction against threshold",
        "The share of the set that would stay safe if the limit were tightened by so much, in the requirement's own "
        "units; below zero it is relaxed. It is read from the survey's points, so it misses very small fractions.",
    )
    for name, _ in sheet.capped(results.requirements, 3):
        margins = np.sort(scores[name][np.isfinite(scores[name])])
        if not len(margins):
            continue
        with sheet.panel(name, "limit tightened by", "safe fraction") as axes:
            pad = 0.05 * (np.ptp([*margins[[0, -1]], 0]) or 1)
            ends = [min(margins[0], 0) - pad, max(margins[-1], 0) + pad]
            limits = np.sort([*np.linspace(margins[0], margins[-1] + 1e-6 * pad, 150), *ends, 0])
            axes.plot(limits, (len(margins) - np.searchsorted(margins, limits)) / len(scores[name]), color=BLUE)
            axes.axvline(0, color=RED, linestyle="--", linewidth=1, label="the limit as it stands")
            axes.set_ylim(-0.03, 1.03)
            axes.yaxis.set_major_formatter(PercentFormatter(1, symbol=" %"))


def pboxes(results: Results, sheet: Sheet) -> None:
    quantiles = results.table("verify", "survey-quantiles")
    usable = [key for key, rows in quantiles.items() if rows.shape[1:] == LEVELS.shape and np.isfinite(rows).any()]
    if not usable:
        return
    sheet.begin(
        "pbox",
        "P-boxes of margins and outputs",
        "The distribution at every surveyed point of the set lies in the band, whose width is what better knowledge "
        "could remove. A margin below zero is a failure. Only the central 95 % is drawn, so rare failures do not show.",
    )
    margins = [f"margin:{name}" for name, _ in results.requirements if f"margin:{name}" in usable]
    outputs = [key for key in usable if key.startswith("output:")]
    for key in sheet.capped([*margins[:3], *outputs[:3], *margins[3:], *outputs[3:]], 6):
        kind, _, name = key.partition(":")
        rows = np.where(np.isfinite(quantiles[key]), quantiles[key], np.nan)
        label, x = (f"margin of {name}", "margin") if kind == "margin" else (name, results.label(name))
        with sheet.panel(label, x, "cumulative probability") as axes:
            low, high = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
            axes.fill_betweenx(LEVELS, low, high, facecolor=(BLUE, 0.2), edgecolor=BLUE, label="p-box")
            axes.plot(np.nanmedian(rows, axis=0), LEVELS, color=BLUE, linestyle=":", label="median")
            if kind == "margin":
                axes.axvline(0, color=RED, linestyle="--", linewidth=1, label="failure")
            axes.set_ylim(0, 1)


PLOTS = (probabilities, indices, along_one_unknown, cuts, thresholds, pboxes)
