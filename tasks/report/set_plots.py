"""The constructed sets with their samples, and the verified set with what the model did inside it."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import FuncFormatter, MaxNLocator

from nprcore.arrays import Array
from nprcore.sets.block import Block
from nprcore.sets.product import UncertaintySet
from nprpipe.tasks.report import outlines
from nprpipe.tasks.report.formats import number
from nprpipe.tasks.report.outlines import most_dependent, thinned
from nprpipe.tasks.report.results import Results
from nprpipe.tasks.report.sheet import BLUE, GREY, INK, ORANGE, RED, Sheet

_SAFER = LinearSegmentedColormap.from_list("safer", ["#f2b134", "#9cc3d5", "#2a6aa5"])
_MOST_POINTS = 1500


def _samples(results: Results, position: int, block: Block) -> Array:
    table = results.table("construct", f"samples-{position}")
    return np.column_stack([table[name] for name in block.names]) if table else np.empty((0, len(block.names)))


def projections(results: Results, sheet: Sheet) -> None:
    panels = []
    for position, name in enumerate(results.summary.get("sets", {})):
        block = results.prior.blocks[position]
        samples, piece = _samples(results, position, block), block.pieces[0]
        spread = samples if len(samples) > 2 else np.vstack([piece.matrix.T, -piece.matrix.T])
        pairs = most_dependent(spread) if len(block.names) > 1 else [(0, 0)]
        panels += [(rank, name, block, samples, pair) for rank, pair in enumerate(pairs)]
    if not panels:
        return
    caption = "Each set with its samples, if it has any."
    if any(len(block.names) > 2 for _, _, block, _, _ in panels):
        caption = (
            "Each set's shadow on two of its variables, the most correlated pairs first. A sample can lie inside "
            "every shadow and still be outside the set."
        )
    sheet.begin("sets", "The sets as constructed", caption)
    for _, name, block, samples, (i, j) in sheet.capped(sorted(panels, key=lambda panel: panel[0]), 6):
        pair, space = (block.names[i], block.names[j]), UncertaintySet((block,))
        inside = block.cut(1.0).contains(samples)
        with sheet.panel(name, results.label(pair[0]), results.label(pair[1]) if i != j else "") as axes:
            if i == j:
                for piece in block.cut(1.0).pieces:
                    ends = piece.centre[0] + piece.half_widths[0] * np.array([-1, 1])
                    axes.axvspan(*ends, color=BLUE, alpha=0.15, label="set")
                axes.set_yticks([])
            else:
                outlines.draw(axes, space.cut(1.0), pair, color=BLUE, label="core" if block.fuzzy else "set")
                if block.fuzzy:
                    outlines.draw(axes, space.cut(0.0), pair, color=BLUE, linestyle=":", label="widest cut")
            for kept, marker, colour, label in ((inside, ".", INK, "sample"), (~inside, "x", RED, "outside")):
                if len(shown := thinned(samples[kept], _MOST_POINTS)):
                    dense, y = len(shown) > 200, shown[:, j] if i != j else np.arange(len(shown))
                    size = 2 if dense else 5
                    axes.plot(shown[:, i], y, marker, color=colour, markersize=size, label=label, rasterized=dense)


def _influential(points: dict[str, Array], scores: Array) -> list[str]:
    """The two unknowns along which the mean score moves most, with failed runs as the lowest score."""
    ranks = np.argsort(np.argsort(np.nan_to_num(scores, nan=-np.inf), kind="stable"))

    def swing(name: str) -> float:
        slices = np.array_split(ranks[np.argsort(points[name], kind="stable")], min(6, len(ranks)))
        return float(np.std([part.mean() for part in slices]))

    chosen = sorted(points, key=swing)[-2:]
    return [name for name in points if name in chosen]


def _shade(axes: Axes, x: Array, y: Array, values: Array, label: str, *, probabilities: bool = False) -> None:
    dots = axes.scatter(x, y, 7 if len(x) > 400 else 14, values, cmap=_SAFER, linewidths=0, rasterized=True)
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, width - 0.17, height))
    scale = axes.figure.add_axes((left + width - 0.15, bottom, 0.022, height))
    bar = axes.figure.colorbar(dots, cax=scale, ticks=MaxNLocator(4))
    bar.formatter = FuncFormatter(
        lambda v, _: f"{math.erfc(v / 2**0.5) / 2:.0e}".replace("e-0", "e-") if probabilities else number(v, 3)
    )
    scale.tick_params(labelsize=7, length=2, pad=1)
    scale.set_ylabel(label, fontsize=7, labelpad=2)


def _margins(axes: Axes, x: Array, y: Array, margins: Array, *, exact: bool) -> None:
    """`exact` says that there are only these two unknowns, so that the limit state is a curve in this plane."""
    safe, fails = margins >= 0, margins < 0
    if safe.any():
        _shade(axes, x[safe], y[safe], margins[safe], "margin")
    for kept, marker, colour, label in ((fails, ".", RED, "fails"), (~safe & ~fails, "x", INK, "run failed")):
        if kept.any():
            axes.plot(x[kept], y[kept], marker, color=colour, markersize=3, label=label, rasterized=True)
    if exact and safe.any() and fails.any() and np.isfinite(margins).all():
        from matplotlib.tri import Triangulation

        mesh = Triangulation((x - x.min()) / np.ptp(x), (y - y.min()) / np.ptp(y))
        corners = np.stack([mesh.x, mesh.y], axis=1)[mesh.triangles]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        bridging = longest > 3 * np.median(longest)  # between two clusters, where the model was not run
        axes.use_sticky_edges = False
        axes.tricontour(Triangulation(x, y, mesh.triangles, bridging), margins, [0], colors=INK, linewidths=1.4)
        axes.plot([], [], color=INK, label="limit state")


def _worst_case(axes: Axes, results: Results, entry: dict[str, Any], pair: list[str]) -> None:
    point = entry.get("worst_case", {})
    if not set(pair) <= set(point):
        return
    if results.kind == "set":
        if not 0 < entry["index"] < 4:  # any farther, and the set itself would be a speck
            return
        style = {"color": ORANGE, "linestyle": "--", "linewidth": 1, "label": "set × index"}
        outlines.draw(axes, results.space.cut(1.0), pair, entry["index"], **style)
    label = "nearest failure" if results.kind == "set" else "worst case"
    axes.plot(*(point[name] for name in pair), "*", color=RED, markeredgecolor="white", markersize=12, label=label)


def limit_states(results: Results, sheet: Sheet) -> None:
    points, scores = results.table("verify", "survey-points"), results.table("verify", "survey-scores")
    if len(points) < 2 or not results.requirements:
        return
    plain = results.kind == "set"
    caption = (
        "Points spread over the set, coloured by their margin. Scaled by the index, the set just reaches failure."
        if plain
        else f"Points of the {'posterior' if results.table('update', 'posterior') else 'set'}, coloured by a rough "
        "failure probability. The bounds come from a search of the whole set and fresh samples, not from these."
    )
    if len(points) > 2:
        caption += " This is a projection on the two unknowns that matter most."
    if "surrogate" in results.summary:
        caption += " The values are the surrogate's."
    if results.space.within:
        caption += " Only the part of the set within the prior counts."
    sheet.begin("limit-state", "Where the set comes nearest to failure", caption)
    for name, entry in sheet.capped(results.requirements, 3):
        pair = _influential(points, scores[name])
        x, y, values = (thinned(column, _MOST_POINTS) for column in (*map(points.__getitem__, pair), scores[name]))
        with sheet.panel(name, *map(results.label, pair)) as axes:
            outlines.draw(axes, results.space.cut(float(plain)), pair, color=BLUE, linewidth=1, label="set")
            if plain:
                _margins(axes, x, y, values, exact=len(points) == 2)
                for position, block in enumerate(results.prior.blocks):
                    if set(pair) <= set(block.names) and 0 < len(samples := _samples(results, position, block)) <= 200:
                        columns = (samples[:, block.names.index(variable)] for variable in pair)
                        axes.plot(*columns, "o", color=INK, markersize=2, label="sample")
            else:
                _shade(axes, x, y, values.clip(-8, 8), "failure probability", probabilities=True)
            _worst_case(axes, results, entry, pair)
            outlines.draw_prior(axes, results.space, pair, color=GREY, linewidth=1, label="prior")


PLOTS = (limit_states, projections)
