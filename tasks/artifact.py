"""What a stage produces."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from nprcore.arrays import Array


@dataclass(frozen=True)
class Artifact:
    """`record` is JSON, with NumPy values allowed; its key `summary` is merged into the run's summary.

    Each table's columns are `(n,)` or `(n, k)` arrays.
    """

    record: dict[str, Any]
    tables: Mapping[str, dict[str, Array]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
