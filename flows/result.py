"""What a run returns to Python."""

import html
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nprcore.arrays import Array
from nprcore.errors import suggest
from nprpipe.tasks.artifact import Artifact


@dataclass(frozen=True)
class Result:
    """In a notebook, it shows its report."""

    summary: dict[str, Any] = field(repr=False)
    """The contents of `summary.json`."""
    report: str
    """The path or URL of `report.html`."""
    _page: str = field(repr=False)
    _artifacts: Mapping[str, Artifact] = field(repr=False)

    @property
    def verdict(self) -> str | None:
        """One of "pass", "fail" and "undecided"; None if the study has no target."""
        return self.summary.get("verdict")

    def table(self, stage: str, name: str) -> dict[str, Array]:
        """One of a stage's tables, as columns: `table("update", "posterior")`."""
        if stage not in self._artifacts:
            raise KeyError(f"This run has no stage '{stage}'. {suggest(stage, self._artifacts)}")
        if name not in (tables := self._artifacts[stage].tables):
            raise KeyError(f"The stage {stage} has no table '{name}'. {suggest(name, tables)}")
        return tables[name]

    def __str__(self) -> str:
        return str(self.summary["statement"])

    def _repr_html_(self) -> str:
        return f'<iframe sandbox srcdoc="{html.escape(self._page)}" style="width:100%;height:50em;border:0"></iframe>'
