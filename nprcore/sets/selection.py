"""The assessment of a shape on its samples, and the choice among shapes.

Ni, Jiang and Huang compare shapes by fitness (eq. 28) and volume ratio (eq. 29). Both reward a set that hugs a few
samples and misses the next. So each shape is here first inflated until it holds the samples held out of its fit, and
the least inflated volume wins, among shapes that hold every sample and keep to the stated intervals.

The inflation hangs on one sample, so two guards temper it. A shape that misses most held-out samples, and more than the
box does, is overfitted whatever its size. Among shapes of nearly the least size, the one with the fewest misses wins.

Volume does not show where a set's empty part lies. Round skewed samples a symmetric shape reaches far past their short
side, which is where a strength fails, and a mixture adds a wide cluster for the long tail that a few samples decide.
So a shape may not reach far from the samples to zero, and clusters must be distinct groups.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.sets import coverage
from nprcore.sets.block import Block
from nprcore.sets.coverage import Counted, NextOutside
from nprcore.sets.data import Geometry, SetData
from nprcore.sets.shapes import BOX, SHAPES, Exclusion
from nprcore.sets.volume import Volume

OVERHANG = 0.05
"""How far a set may reach beyond a stated interval, as a share of its width, and still be said to keep to it."""

TOWARDS_ZERO = 0.25
"""How much of the gap between a variable's range and zero a chosen set may take up.

It is small so that little changes when a few samples tip a shape over it, and the choice falls to the box.
"""

EQUAL_SIZE = 1.05
"""Inflated sizes within this factor of each other count as equal."""

_TIE_DIGITS = 6  # volumes that agree to so many digits are equal, so that rounding does not choose the shape

CHOICES = sum(shape.never_chosen is None for shape in SHAPES.values())
"""How many shapes `auto` chooses among."""


@dataclass(frozen=True)
class Score:
    """How one shape fared in the comparison."""

    shape: str
    enclosed: int
    volume_ratio: float
    held_out_outside: int
    inflated_size: float  # infinite where some fold gave no set
    pieces: int
    overhanging: tuple[str, ...]
    nearing_zero: tuple[str, ...]
    exclusion: Exclusion | None


@dataclass(frozen=True)
class Unfitted:
    """A shape that the samples cannot give, with the message of its refusal."""

    shape: str
    problem: str


@dataclass(frozen=True, eq=False)
class Candidate:
    """One shape fitted to the data. What needs refitting is worked out only when asked for."""

    shape: str
    data: SetData
    geometry: Geometry

    @classmethod
    def fit(cls, shape: str, data: SetData) -> "Candidate":
        return cls(shape, data, SHAPES[shape].build(data))

    @cached_property
    def block(self) -> Block:
        return Block(self.data.names, self.geometry.pieces)

    @cached_property
    def volume(self) -> Volume:
        return Volume.of(self.block)

    @cached_property
    def gauges(self) -> Array:
        return self.block.gauge(self.data.samples)

    @property
    def enclosed(self) -> int:
        return len(self.gauges) - coverage.count_outside(self.gauges)

    @property
    def volume_ratio(self) -> float:
        return self.volume.ratio(self.block, self.data.ranges)

    @cached_property
    def held_out(self) -> Array:
        """Each sample's gauge in the set or in the set fitted without it, whichever is greater."""
        return np.maximum(self.gauges, coverage.held_out_gauges(SHAPES[self.shape], self.data, self.geometry))

    @cached_property
    def overhanging(self) -> tuple[str, ...]:
        """The variables whose stated interval the set does not keep to."""
        data = self.data
        beyond = ((self.block.bounds - data.ranges) * [-1, 1]).max(axis=1) / (2 * data.radii)
        return tuple(data.names[i] for i in np.flatnonzero(data.stated & (beyond > OVERHANG)))

    def towards_zero(self, share: float) -> dict[str, tuple[float, float]]:
        """The variables of one sign in which the set passes the samples, and `share` of the way from the range to zero.

        Each comes with the set's end and the sample nearest to zero. A stated end of zero is left to `overhanging`.
        """
        data, found = self.data, {}
        for k, name in enumerate(data.names if len(data.samples) else ()):
            sign = 1 if data.midpoints[k] > 0 else -1
            end, reach, column = min(sign * data.ranges[k]), min(sign * self.block.bounds[k]), sign * data.samples[:, k]
            one_sign = end > 0 or (end == 0 and not data.stated[k])
            if one_sign and reach < min((1 - share) * end, column.min() - OVERHANG * np.ptp(column)):
                found[name] = (float(sign * reach), float(sign * column.min()))
        return found

    @property
    def distinct(self) -> bool:
        """Whether no piece holds the centre of another."""
        return bool(self.block.holders(np.array([piece.centre for piece in self.block.pieces])).max() == 1)

    @cached_property
    def inflated_size(self) -> float:
        """The inflated set's standard volume ratio (Ni, eq. 30) to the box of marginal intervals."""
        scale = max(1.0, self.held_out.max())
        if math.isinf(scale):
            return math.inf
        inflated = Volume.of(Block(self.block.names, tuple(piece.scaled(scale) for piece in self.block.pieces)))
        return math.exp((inflated.log - np.log(2 * self.data.radii).sum()) / len(self.block.names))

    @property
    def misses(self) -> int:
        return coverage.count_outside(self.held_out)

    def exclusion(self, box: "Candidate") -> Exclusion | None:
        """Why `auto` may not choose this shape; None if it may."""
        if self.enclosed < len(self.gauges):
            return Exclusion.SAMPLES_OUTSIDE
        if self.overhanging:
            return Exclusion.BEYOND_INTERVALS
        if self.misses > max(box.misses, len(self.gauges) / 2):
            return Exclusion.OVERFITTED
        if never_chosen := SHAPES[self.shape].never_chosen:
            return never_chosen
        if self.towards_zero(TOWARDS_ZERO):
            return Exclusion.TOWARDS_ZERO
        return None if self.distinct else Exclusion.CLUSTERS_NOT_DISTINCT

    def next_outside(self, choices: int = 1) -> NextOutside:
        n = len(self.data.samples)
        if coverage.is_fixed(SHAPES[self.shape], self.data):
            return NextOutside(n - self.enclosed, n, Counted.OUTSIDE, choices)
        if self.geometry.support is not None:
            return NextOutside(len(self.geometry.support), n, Counted.SUPPORT, choices)
        return NextOutside(self.misses, n, Counted.HELD_OUT, choices, coverage.fold_count(self.data, self.geometry))

    def score(self, box: "Candidate") -> Score:
        return Score(
            shape=self.shape,
            enclosed=self.enclosed,
            volume_ratio=self.volume_ratio,
            held_out_outside=self.misses,
            inflated_size=self.inflated_size,
            pieces=len(self.block.pieces),
            overhanging=self.overhanging,
            nearing_zero=tuple(self.towards_zero(TOWARDS_ZERO)),
            exclusion=self.exclusion(box),
        )


def choose(candidates: Mapping[str, Candidate]) -> Candidate:
    """The best of the fitted shapes. The box is always open to choice, so there is always one."""
    eligible = [candidate for candidate in candidates.values() if candidate.exclusion(candidates[BOX]) is None]
    least = min(candidate.inflated_size for candidate in eligible)
    close = [candidate for candidate in eligible if candidate.inflated_size <= EQUAL_SIZE * least]
    return min(close, key=lambda c: (c.misses, round(c.volume.log - close[0].volume.log, _TIE_DIGITS)))


def compare(data: SetData) -> tuple[Candidate, tuple[Score | Unfitted, ...]]:
    """The best shape, and how each shape fared."""
    candidates, unfitted = {}, {}
    for shape in SHAPES:
        try:
            candidates[shape] = Candidate.fit(shape, data)
        except InputError as error:
            unfitted[shape] = Unfitted(shape, error.problem)
    comparison = tuple(unfitted.get(shape) or candidates[shape].score(candidates[BOX]) for shape in SHAPES)
    return choose(candidates), comparison
