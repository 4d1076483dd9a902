"""The upstream artifacts, as the plots read them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from nprcore.arrays import Array
from nprcore.sets.product import UncertaintySet
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.report.formats import shortened, unit


@dataclass(frozen=True)
class Results:
    upstream: Mapping[str, Artifact]
    units: Mapping[str, str]

    @cached_property
    def summary(self) -> dict[str, Any]:
        parts = (artifact.record.get("summary", {}) for artifact in self.upstream.values())
        return {key: value for part in parts for key, value in part.items()}

    @property
    def kind(self) -> str:
        """One of "set", "probability" and "bounds"; empty with no requirements."""
        return str(self.summary.get("verification", {}).get("kind", ""))

    @cached_property
    def requirements(self) -> list[tuple[str, dict[str, Any]]]:
        """The nearest to failure first, so that a cap drops the safest."""

        def safety(entry: dict[str, Any]) -> float:
            bounds = entry.get("failure_probability")
            return float(-bounds["upper"] if bounds else entry.get("index", 0))

        return sorted(self.summary.get("requirements", {}).items(), key=lambda item: safety(item[1]))

    def table(self, stage: str, name: str) -> dict[str, Array]:
        """Empty if there is none."""
        return self.upstream[stage].tables.get(name, {}) if stage in self.upstream else {}

    @cached_property
    def _spaces(self) -> list[UncertaintySet]:
        records = [artifact.record["space"] for artifact in self.upstream.values() if "space" in artifact.record]
        return [UncertaintySet.from_record(record) for record in records] or [UncertaintySet(())]

    @property
    def prior(self) -> UncertaintySet:
        return self._spaces[0]

    @property
    def space(self) -> UncertaintySet:
        """The set that was verified."""
        return self._spaces[-1]

    @cached_property
    def prior_ranges(self) -> dict[str, list[float]]:
        return dict(zip(self.prior.names, self.prior.bounds.tolist(), strict=True))

    def label(self, name: str) -> str:
        """An axis label."""
        own = unit(name, self.units)
        return f"{shortened(name, 24)} ({shortened(own, 16)})" if own else shortened(name, 36)
