"""What a stage produces."""

from dataclasses import dataclass, field
from typing import Any

from nprcore.arrays import Array


@dataclass(frozen=True)
class Artifact:
    """`record` is JSON, in which NumPy values are allowed. Each table's columns are `(n,)` or `(n, k)` arrays."""

    record: dict[str, Any]
    tables: dict[str, dict[str, Array]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
