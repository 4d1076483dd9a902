"""The page itself, rendered anew by every run from its summary, its plots and the runs before it."""

import html
from collections.abc import Sequence

from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.history import PastRun


def render(runs: Sequence[PastRun], figures: Artifact) -> str:
    """`runs` is oldest first, and ends with the run to be reported."""
    return f"<!doctype html><p>{html.escape(runs[-1].summary['statement'])}"
