"""What a shape is built from, and what building it gives.

Regularised samples are `u = (x - midpoint) / radius`, so that every marginal interval is [-1, 1] (Ni, eq. 6 to 8).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.sets.block import Piece
from nprcore.sets.correlation import DEFAULT_ESTIMATOR
from nprcore.sets.flags import Flag


@dataclass(frozen=True, eq=False)
class SetData:
    """The intervals and samples of one block, with the settings that a shape may use."""

    names: tuple[str, ...]
    intervals: Array  # (d, 2), NaN where the range comes from the samples
    samples: Array  # (n, d); n may be 0
    correlation: str | Array = DEFAULT_ESTIMATOR  # the name of an estimator, or a matrix
    clusters: int | None = None
    labels: Array | None = None  # (n,), a clustering to refine in place of a search

    @cached_property
    def stated(self) -> Array:
        """Which variables have a stated interval."""
        return np.asarray(~np.isnan(self.intervals).any(axis=1))

    @cached_property
    def ranges(self) -> Array:
        """The marginal intervals, `(d, 2)`: as stated, or else the span of the samples."""
        if self.stated.all():
            return self.intervals
        spans = np.column_stack([self.samples.min(axis=0), self.samples.max(axis=0)])
        return np.where(self.stated[:, None], self.intervals, spans)

    @cached_property
    def midpoints(self) -> Array:
        return self.ranges.mean(axis=1)

    @cached_property
    def radii(self) -> Array:
        """Measured from the rounded midpoint, so that both ends stay inside however narrow the interval is."""
        return np.abs(self.ranges - self.midpoints[:, None]).max(axis=1)

    @cached_property
    def regularised(self) -> Array:
        return np.clip((self.samples - self.midpoints) / self.radii, -1, 1)


@dataclass(frozen=True, eq=False)
class Geometry:
    """The pieces of a shape, and what was learnt in building them."""

    pieces: tuple[Piece, ...]
    flags: tuple[Flag, ...] = ()
    correlation: Array | None = None
    support: Array | None = None  # indices of the samples that alone give the same set, for a smallest enclosing set
    labels: Array | None = None  # each sample's cluster

    def gauge(self, x: Array) -> Array:
        return np.min([piece.gauge(x) for piece in self.pieces], axis=0)
