"""The page itself, rendered anew by every run from its summary, its plots and the runs before it."""

import base64
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import ChainableUndefined, Environment, FileSystemLoader
from markupsafe import Markup

from nprcore.analysis import wording
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.history import PastRun
from nprpipe.tasks.report import formats, trend

_NUMBER = re.compile(r"(\d[\d.]*e-\d+|(?:\d[\d.]* ± )?\d[\d.]* %)")


class _Templates(Environment):
    """A dot reads a record's key and never its method, since `update` and `values` are both."""

    def getattr(self, obj: Any, attribute: str) -> Any:
        return obj.get(attribute, self.undefined()) if isinstance(obj, dict) else super().getattr(obj, attribute)

    def getitem(self, obj: Any, argument: Any) -> Any:
        return obj.get(argument, self.undefined()) if isinstance(obj, dict) else super().getitem(obj, argument)


def _image(svg: str) -> str:
    """As an image, a plot can run no script, and its ids cannot clash with another's."""
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode(errors="replace")).decode()


def _unbroken(text: str) -> Markup:
    """Escaped, and with no line break inside a number: "9e-" above "4" would be misread."""
    parts = _NUMBER.split(text)
    return Markup().join(Markup('<span class="n">{}</span>').format(p) if k % 2 else p for k, p in enumerate(parts))


@cache
def _templates() -> Environment:
    templates = _Templates(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=ChainableUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    forms = {name: getattr(formats, name) for name in ("number", "probability", "share", "index", "count", "percent")}
    templates.filters |= {name: lambda *given, form=form: _unbroken(form(*given)) for name, form in forms.items()}
    templates.filters["unbroken"] = _unbroken
    templates.filters["span"] = lambda ends, form=None: _unbroken(formats.span(ends, forms.get(form)))
    templates.filters["when"] = lambda stamp: str(stamp)[:16].replace("T", " ")
    templates.filters["image"] = _image
    templates.globals["wording"] = wording
    return templates


def render(runs: Sequence[PastRun], figures: Artifact) -> str:
    """`runs` is oldest first, and ends with the run to be reported."""
    run, history = runs[-1], trend.distinct(runs)
    units = run.summary.get("units", {})
    context = {
        "run": run,
        "summary": run.summary,
        "drawn": figures.record,
        "history": history,
        "chart": trend.chart(history, run.summary.get("target", {})) if len(history) > 1 else None,
        "unit": lambda name: formats.unit(name, units),
    }
    return _templates().get_template("report.html.j2").render(context)
