"""What the data taught, and whether the updated model reproduces them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from matplotlib import colormaps

from nprcore.arrays import Array
from nprpipe.tasks.report import outlines
from nprpipe.tasks.report.formats import shortened
from nprpipe.tasks.report.outlines import most_dependent, thinned
from nprpipe.tasks.report.results import Results
from nprpipe.tasks.report.sheet import BLUE, GREY, INK, ORANGE, RED, Sheet

Table = dict[str, Array]

_MARGIN = 2  # widths of a posterior that a plot shows on either side of it


def _groups(table: Table, *keys: str) -> Iterator[tuple[tuple[str, ...], Table]]:
    for values in dict.fromkeys(zip(*(table[key] for key in keys), strict=True)):
        rows = np.all([table[key] == value for key, value in zip(keys, values, strict=True)], axis=0)
        yield values, {name: column[rows] for name, column in table.items()}


def _informed(results: Results) -> list[str]:
    """The unknowns that the data narrowed, the most narrowed first; all of them, if they narrowed none."""
    parameters, prior = results.summary["update"]["parameters"], results.prior_ranges
    names = [name for name, entry in parameters.items() if entry.get("informed", True)] or list(parameters)
    return sorted(names, key=lambda name: np.ptp(parameters[name]["interval"]) / np.ptp(prior[name]))


def _bulk(draws: Array) -> Array:
    """Their range, less the far end of a heavy tail."""
    ends = np.quantile(draws, [0.025, 0.975])
    return np.clip(ends + np.ptp(ends) * np.array([-0.5, 0.5]), draws.min(), draws.max())


def posteriors(results: Results, sheet: Sheet) -> None:
    if not (draws := results.table("update", "posterior")):
        return
    sheet.begin(
        "posterior",
        "Posterior against prior",
        "The unknowns that the data narrowed most. The range allowed before the data is grey, and may run off "
        "the axis.",
    )
    for name in sheet.capped(_informed(results), 6):
        with sheet.panel(name, results.label(name), "posterior density") as axes:
            bulk = _bulk(draws[name])
            low, high = results.prior_ranges[name]
            low, high = np.clip(bulk + _MARGIN * np.ptp(bulk) * np.array([-1, 1]), low, high)
            bins = int(np.clip(90 * np.ptp(bulk) / (high - low), 8, 24))
            density, edges = np.histogram(draws[name], bins, tuple(bulk), density=True)
            axes.axvspan(low, high, color=GREY, alpha=0.18, linewidth=0, label="prior range")
            axes.stairs(density, edges, fill=True, color=BLUE, linewidth=0.6, edgecolor=BLUE, label="posterior")
            axes.set_yticks([])


def updated_set(results: Results, sheet: Sheet) -> None:
    if not (draws := results.table("update", "posterior")) or len(names := _informed(results)) < 2:
        return
    sheet.begin(
        "updated-set",
        "The updated set",
        "Posterior samples and the shadow of the set that later stages use, for the most correlated pairs. Any part "
        "of it outside the prior, or beyond the limits that the posterior sets, is left out of those stages.",
    )
    for i, j in sheet.capped(most_dependent(np.column_stack([draws[name] for name in names])), 3):
        pair = (names[i], names[j])
        with sheet.panel(" and ".join(pair), *map(results.label, pair)) as axes:
            columns = (thinned(draws[name], 1000) for name in pair)
            axes.plot(*columns, ".", color=INK, markersize=2, alpha=0.5, rasterized=True, label="posterior")
            outlines.draw(axes, results.space, pair, color=BLUE, label="updated set")
            outlines.draw_prior(axes, results.space, pair, color=GREY, linewidth=1, label="prior")


def narrowed_set(results: Results, sheet: Sheet) -> None:
    if "tests" not in results.summary.get("update", {}):  # only an update by tests of the whole structure has this
        return
    sheet.begin(
        "updated-set", "The updated set", "Its shadow on two unknowns, against that of the set before the tests."
    )
    pairs = [pair for block in results.space.blocks for pair in pairwise(block.names)]
    for pair in sheet.capped(pairs, 6):
        with sheet.panel(" and ".join(pair), *map(results.label, pair)) as axes:
            outlines.draw(axes, results.prior.cut(1.0), pair, color=GREY, label="before")
            outlines.draw(axes, results.space.cut(1.0), pair, color=BLUE, label="updated set")


def predictions(results: Results, sheet: Sheet) -> None:
    if not (table := results.table("update", "pbox")):
        return
    sheet.begin(
        "prediction",
        "The updated model against the data",
        "The band holds 95 % of the distributions that the updated model predicts. The data's steps should follow "
        "it, straying more when specimens are few and in the tails.",
    )
    observed = dict(_groups(results.table("update", "pbox-observed"), "data", "feature"))
    several = len(set(table["data"])) > 1
    for (data, feature), rows in sheet.capped(_groups(table, "data", "feature"), 6):
        label = f"{data}: {feature}" if several else feature
        with sheet.panel(label, results.label(feature), "cumulative probability") as axes:
            levels, own = rows["probability"], observed[data, feature]
            values, bounds = own["value"], own.get("censored", np.zeros(0)).nonzero()
            shares = own.get("probability", np.arange(1, len(values) + 1) / len(values))
            axes.fill_betweenx(levels, rows["lower"], rows["upper"], color=BLUE, alpha=0.25, lw=0, label="predicted")
            axes.plot(rows["median"], levels, color=BLUE, linewidth=1)
            steps = thinned(np.column_stack([values, shares]), 300)
            axes.step([values[0], *steps[:, 0]], [0, *steps[:, 1]], where="post", color=INK, lw=1, label="observed")
            if len(bounds[0]):
                axes.plot(
                    thinned(values[bounds], 100), thinned(shares[bounds], 100), "+", color=ORANGE, label="censored"
                )


def histories(results: Results, sheet: Sheet) -> None:
    if not (table := results.table("update", "histories")):
        return
    sheet.begin(
        "histories",
        "Histories and their misfit",
        "Means with the central 95 %, then observed less predicted. A misfit well outside its band is a fault of the "
        "model. “Unexplained” is what remains when each specimen is fitted on its own, and should be only noise.",
    )
    several = len(set(table["data"])) > 1
    for (data, output), rows in sheet.capped(_groups(table, "data", "output"), 3):
        label, x, along = f"{data}: {output}" if several else output, rows["axis"], shortened(rows["axis_label"][0], 36)
        with sheet.panel(label, along, results.label(output)) as axes:
            for side, colour, line in (("observed", INK, "-"), ("predicted", BLUE, "--")):
                axes.fill_between(x, rows[f"{side}_lower"], rows[f"{side}_upper"], color=colour, alpha=0.17, lw=0)
                axes.plot(x, rows[f"{side}_mean"], line, color=colour, linewidth=1, label=side)
        with sheet.panel(f"misfit of {label}", along, results.label(output)) as axes:
            error = 2 * rows["misfit_error"]
            axes.fill_between(x, -error, error, color=GREY, alpha=0.35, linewidth=0, label="± 2 errors")
            axes.plot(x, rows["misfit"], color=RED, linewidth=1, label="misfit")
            if np.isfinite(rows["unexplained"]).any():
                axes.plot(x, rows["unexplained"], "--", color=ORANGE, linewidth=1, label="unexplained")


def plausibility(results: Results, sheet: Sheet) -> None:
    if not (table := results.table("update", "plausibility")):
        return
    sheet.begin(
        "plausibility",
        "Plausibility by step",
        "Each sub-interval's plausibility over its width, so that grids of different fineness compare. Later steps "
        "are darker.",
    )
    for (name,), own in sheet.capped(_groups(table, "parameter"), 6):
        with sheet.panel(name, results.label(name), "plausibility density") as axes:
            steps = list(_groups(own, "step"))
            shown = thinned(np.arange(len(steps)), 6)
            for k, shade in zip(shown[::-1], np.linspace(1, 0.35, len(shown)), strict=False):
                (step,), rows = steps[k]
                order, density = np.argsort(rows["lower"]), rows["plausibility"] / (rows["upper"] - rows["lower"])
                x = np.column_stack([rows["lower"], rows["upper"]])[order].ravel()
                style = {"color": colormaps["Blues"](shade), "label": f"step {step}", "zorder": 2 + shade}
                axes.plot(x, np.repeat(density[order], 2), **style)
            axes.set_ylim(0, 1.1 * axes.dataLim.y1)


PLOTS = (posteriors, updated_set, narrowed_set, predictions, histories, plausibility)
