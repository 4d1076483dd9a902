"""What a stage produces."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from nprcore.analysis.finding import Finding
from nprcore.analysis.verdict import Doubt
from nprcore.arrays import Array


@dataclass(frozen=True)
class Artifact:
    """`record` is JSON, with NumPy values allowed; its key `summary` is merged into the run's summary.

    Each table's columns are `(n,)` or `(n, k)` arrays.
    """

    record: dict[str, Any]
    tables: Mapping[str, dict[str, Array]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, finding: Finding, section: str | None = None, **record: Any) -> "Artifact":
        """The finding goes into the summary, under the key `section` if one is given. `record` is for later stages."""
        summary = {section: finding.record} if section else finding.record
        doubts = [asdict(doubt) for doubt in finding.doubts]
        return cls({**record, "summary": summary, "doubts": doubts}, finding.tables, tuple(finding.warnings))

    @property
    def doubts(self) -> list[Doubt]:
        return [Doubt(**doubt) for doubt in self.record.get("doubts", ())]
