"""What a method hands to the pipeline."""

from dataclasses import dataclass, field
from typing import Any

from nprcore.arrays import Array


@dataclass(frozen=True)
class Finding:
    record: dict[str, Any]  # for the summary
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)  # for later stages and plots
    warnings: list[str] = field(default_factory=list)
