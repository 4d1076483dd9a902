"""Small studies, and a reader for the pages that they give."""

import base64
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

from nprpipe.flows.pipeline import Options, open_run
from nprpipe.tasks.session import Observer

PLATE = {
    "name": "plate",
    "variables": {"a": {"interval": [1, 3], "unit": "kN"}, "b": {"interval": [2, 4], "unit": "m"}},
    "model": {"expressions": {"moment": "a*b"}},
    "requirements": {"bending": "moment <= 10"},
    "verify": {"budget": 3000},
}

TIE = {
    "name": "tie",
    "variables": {
        "R": {"normal": {"mean": [280, 320], "std": 30}, "unit": "MPa"},
        "S": {"normal": {"mean": 200, "std": [15, 25]}, "unit": "MPa"},
    },
    "model": {"expressions": {"reserve": "R - S"}},
    "requirements": {"yield": "reserve >= 0"},
    "target": {"failure_probability": 0.05},
    "verify": {"budget": 5000},
}


class Page(HTMLParser):
    """`sections` has each section's text, and `plots` the words in each figure's images."""

    def __init__(self, html):
        super().__init__()
        self.html, self.tags, self.sections, self.plots = html, [], {}, {}
        self._section = self._figure = None
        self.feed(html)
        self.sections = {name: re.sub(r"\s+", " ", text).strip() for name, text in self.sections.items()}

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        self.tags.append((tag, attributes))
        if tag == "section":
            self._section = attributes["id"]
        elif tag == "figure":
            self._figure = self.plots[attributes["id"].removeprefix("plot-")] = []
        elif tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            self._figure += [element.text for element in svg.findall(".//{*}text")]
        if tag in ("td", "th", "dt", "dd", "small"):
            self.handle_data(" ")

    def handle_endtag(self, tag):
        if tag == "section":
            self._section = None

    def handle_data(self, data):
        if self._section:
            self.sections[self._section] = self.sections.get(self._section, "") + data


def run(study, out, **options):
    """The result and its page, on which every plot that was begun must be whole and shown."""
    with open_run(study, Options(out=out, workers=1, **options), Observer()) as opened:
        result = opened.walk()
    page = Page(Path(result.report).read_text(encoding="utf-8"))
    assert "could not be drawn" not in page.sections["provenance"], page.sections["provenance"]
    assert set(page.plots) - {"history"} == set(result.table("report", "figures")["topic"])
    return result, page
