"""Where plots are drawn. Each is one small panel, so that a page can set three in a row and a phone one."""

import io
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from nprpipe.tasks.report.formats import number, shortened

BLUE, ORANGE, RED, GREY, INK = "#1f66a8", "#d97a00", "#b3261e", "#9aa3ad", "#1c2530"

_WIDTH, _HEIGHT = 3.5, 2.6
_LEFT, _RIGHT, _BOTTOM, _TOP = 0.68, 0.16, 0.45, 0.36  # inches; fixed, since a layout engine doubles the time
_MOST_ROWS = 24
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",  # the browser has the glyphs of every script
    "svg.hashsalt": "nprcore",
    "text.parse_math": False,
    "font.size": 8,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#66707b",
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.0,
    "legend.labelspacing": 0.2,
}

T = TypeVar("T")


@dataclass
class Topic:
    """Panels that share a title and a caption."""

    name: str
    title: str
    caption: str
    panels: list[dict[str, str]] = field(default_factory=list)
    omitted: list[str] = field(default_factory=list)  # why a panel could not be drawn

    def rows(self) -> Iterator[dict[str, str]]:
        for k, panel in enumerate(self.panels, start=1):
            title = f"{self.title}: {panel['label']}" if panel["label"] else self.title
            name = self.name if k == 1 else f"{self.name}-{k}"
            yield {"name": name, "title": title, "caption": self.caption, "svg": panel["svg"], "topic": self.name}


class Sheet:
    def __init__(self) -> None:
        self.topics: list[Topic] = []

    @contextmanager
    def drawing(self) -> Iterator[None]:
        """Our style, whatever the user's own. An error costs the plot and not the run, and the page says so."""
        begun = len(self.topics)
        defaults: dict[Any, Any] = {k: v for k, v in matplotlib.rcParamsDefault.items() if k != "backend"}
        with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            try:
                yield
            except Exception as error:
                if len(self.topics) == begun:
                    self.begin(f"unnamed-{begun}", "A plot", "")
                self.topics[-1].omitted.append(repr(error))

    def begin(self, name: str, title: str, caption: str) -> None:
        self.topics.append(Topic(name, title, caption))

    def capped(self, items: Iterable[T], most: int = _MOST_ROWS) -> list[T]:
        """The first few, with a note in the caption if there are more."""
        every = list(items)
        if len(every) > most:
            self.topics[-1].caption += f" Shown: {most} of {len(every):,}."
        return every[:most]

    @contextmanager
    def panel(self, label: str = "", x: str = "", y: str = "", *, rows: Sequence[str] = ()) -> Iterator[Axes]:
        """With `rows`, the vertical axis lists these names from the top down, at 0, 1, 2 and so on."""
        names = [shortened(name, 20) for name in rows]
        height = _BOTTOM + _TOP + 0.2 + 0.24 * len(names) if names else _HEIGHT
        left = max(0.3, 0.2 + 0.075 * max(map(len, names))) if names else _LEFT
        width = _WIDTH + 0.9 * bool(names)
        figure = Figure(figsize=(width, height))
        box = (left / width, _BOTTOM / height, 1 - (left + _RIGHT) / width, 1 - (_BOTTOM + _TOP) / height)
        axes = figure.add_axes(box, xlabel=x, ylabel=y)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        if names:
            axes.set_yticks(range(len(names)), names)
            axes.set_ylim(len(names) - 0.4, -0.6)
            axes.tick_params(axis="y", length=0)
        try:
            yield axes
            self.topics[-1].panels.append({"label": label, "svg": _finished(figure, axes)})
        except Exception as error:
            self.topics[-1].omitted.append(f"{label}: {error!r}" if label else repr(error))


def _finished(figure: Figure, axes: Axes) -> str:
    handles, labels = axes.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        columns = len(entries) if sum(len(label) + 6 for label in entries) < 54 else (len(entries) + 1) // 2
        figure.legend(entries.values(), entries, loc="upper right", ncols=columns, borderaxespad=0, borderpad=0.2)
    text = io.StringIO()
    figure.savefig(text, format="svg", dpi=180, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    svg = text.getvalue()
    return svg[svg.index("<svg") :]


def logarithmic(axes: Axes, low: float, high: float) -> None:
    """A horizontal axis of probabilities, whose labels need no mathtext."""
    axes.set_xscale("log")
    axes.set_xlim(10 ** np.floor(np.log10(low) - 0.05), min(10 ** np.ceil(np.log10(high) + 0.05), 1.2))
    axes.xaxis.set_major_locator(LogLocator(numticks=6))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter(FuncFormatter(lambda v, _: number(v) if v >= 0.01 else f"1e{np.log10(v):.0f}"))
