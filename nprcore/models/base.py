"""What every kind of model looks like to the rest of the library."""

from dataclasses import dataclass, field
from typing import Protocol

from nprcore.arrays import Array, Columns


@dataclass(frozen=True)
class Evaluation:
    """A model's answer for `n` points.

    `outputs` holds float arrays, `(n,)` or `(n, steps)`. A point at which the model raised, crashed or timed out has
    its row number in `errors`, with the model's own message, and NaN in every output. If no point worked,
    `outputs` may be empty.
    """

    outputs: dict[str, Array]
    errors: dict[int, str] = field(default_factory=dict)


class Model(Protocol):
    """Adds named columns to a table of points. It can be pickled, and needs no file where it is unpickled."""

    @property
    def inputs(self) -> tuple[str, ...]:
        """The variables that it reads."""

    @property
    def fingerprint(self) -> str:
        """A hash of everything that decides its answers: code, files and settings."""

    @property
    def vectorized(self) -> bool:
        """Whether one call computes many points."""

    @property
    def portable(self) -> bool:
        """Whether it can be sent to another process. Only a live function may not be."""

    @property
    def cores(self) -> int:
        """The cores that one run keeps busy."""

    def evaluate(self, values: Columns, n: int) -> Evaluation:
        """Run at `n` points. `values` holds an `(n,)` array for each of `inputs`, and is left unchanged."""
