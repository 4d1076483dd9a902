"""What the analysis of one stage hands to the pipeline."""

from dataclasses import dataclass, field
from typing import Any

from nprcore.analysis.verdict import Doubt
from nprcore.arrays import Array


@dataclass(frozen=True)
class Finding:
    record: dict[str, Any]  # for the summary
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)  # for later stages and plots
    warnings: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)  # each withholds a pass
