"""A block of unknowns from intervals and samples, with a statement of how far it can be trusted.

The steps are those of Ni, Jiang and Huang (section 2.1.4), and so are fitness (eq. 28) and the volume ratio (eq. 29).
Here the ratio's box also holds the set itself, so the ratio stays within 1 for shapes that pass their intervals.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.sets.block import Block, Piece
from nprcore.sets.checks import check_samples, checked_data, collinear, definite_matrix
from nprcore.sets.correlation import matrix_power
from nprcore.sets.coverage import Counted, NextOutside, count_outside
from nprcore.sets.flags import (
    BeyondIntervals,
    BeyondZero,
    Collinear,
    CorrelationUnused,
    CorrelationWithoutSamples,
    FewSamples,
    Flag,
    SamplesOutside,
)
from nprcore.sets.outliers import gross_outliers
from nprcore.sets.selection import CHOICES, Candidate, Score, Unfitted, compare
from nprcore.sets.shapes import AUTO, ELLIPSOID, SHAPES
from nprcore.sets.volume import Volume

LARGE_CHANCE = 0.25
"""A set is flagged if the next specimen may fall outside it with a greater chance. This is a judgement, not a rule."""


@dataclass(frozen=True, eq=False)
class BlockFit:
    """A block, how well it holds its samples, and what was found wrong with it."""

    block: Block
    shape: str
    volume: Volume
    volume_ratio: float
    samples: int
    enclosed: int
    next_outside: NextOutside | None
    flags: tuple[Flag, ...] = ()
    correlation: Array | None = None
    comparison: tuple[Score | Unfitted, ...] = ()  # of every shape, where the shape was chosen


def fit_block(
    names: Sequence[str],
    intervals: Array,
    samples: Array | None,
    *,
    shape: str,
    correlation: str | Array | None = None,
    clusters: int | None = None,
) -> BlockFit:
    """Fit `shape` to `samples` `(n, d)` and `intervals` `(d, 2)`, whose NaN rows take the span of the samples.

    `correlation` is "scc", "ccc" or a matrix; None means "scc" with samples and the identity without.
    """
    check_samples(names, intervals, samples, shape, correlation, clusters=clusters)
    data = checked_data(names, intervals, samples, correlation, clusters)
    candidate, comparison = compare(data) if shape == AUTO else (Candidate.fit(shape, data), ())
    n = len(data.samples)
    next_outside = candidate.next_outside(CHOICES if shape == AUTO else 1) if n else None
    flags = (*candidate.geometry.flags, *_unused_correlation(correlation, shape, n), *_misfits(candidate))
    return BlockFit(
        block=candidate.block,
        shape=candidate.shape,
        volume=candidate.volume,
        volume_ratio=candidate.volume_ratio,
        samples=n,
        enclosed=candidate.enclosed,
        next_outside=next_outside,
        flags=(*flags, *_few_samples(next_outside)),
        correlation=candidate.geometry.correlation,
        comparison=comparison,
    )


def given_ellipsoid(names: Sequence[str], centre: Array, matrix: Array, samples: Array | None = None) -> BlockFit:
    """The ellipsoid `(x - centre)' matrix (x - centre) <= 1`. Samples test it and do not change it."""
    d = len(names)
    centre = np.asarray(centre, float)
    if centre.shape != (d,) or not np.isfinite(centre).all():
        raise InputError(f"the centre is not {d} finite numbers", hint=f"Give one for each of {', '.join(names)}.")
    matrix = definite_matrix(matrix, names, "the ellipsoid's matrix")
    scale = np.sqrt(np.diag(matrix))
    axes = matrix_power(matrix / scale / scale[:, None], -0.5) / scale[:, None]
    block = Block(tuple(names), (Piece(centre, axes, round=True),))
    gauges = block.gauge(checked_data(names, block.bounds, samples).samples)
    n, missed, volume = len(gauges), count_outside(gauges), Volume.of(block)
    next_outside = NextOutside(missed, n, Counted.OUTSIDE) if n else None
    flags = [SamplesOutside(float(gauges.max()), fitted=False, intervals_stated=True)] if missed else []
    return BlockFit(
        block=block,
        shape=ELLIPSOID,
        volume=volume,
        volume_ratio=volume.ratio(block, block.bounds),
        samples=n,
        enclosed=n - missed,
        next_outside=next_outside,
        flags=(*flags, *_few_samples(next_outside)),
    )


def _unused_correlation(correlation: str | Array | None, shape: str, n: int) -> Iterator[Flag]:
    if correlation is None or shape == AUTO:
        return
    if SHAPES[shape].built_from != "correlation":
        if not isinstance(correlation, str):
            yield CorrelationUnused()
    elif isinstance(correlation, str) and not n:
        yield CorrelationWithoutSamples(correlation)


def _misfits(candidate: Candidate) -> Iterator[Flag]:
    shape, data = SHAPES[candidate.shape], candidate.data
    if candidate.enclosed < len(data.samples):
        yield SamplesOutside(float(candidate.gauges.max()), fitted=True, intervals_stated=bool(data.stated.all()))
    if shape.built_from == "samples" and candidate.overhanging:
        yield BeyondIntervals(candidate.overhanging)
    for name, (reach, nearest) in candidate.towards_zero(1).items():
        yield BeyondZero(name, reach, nearest)
    yield from gross_outliers(data.names, data.samples)
    if not shape.learns_dependence(data) and (names := collinear(data)):
        yield Collinear(names)


def _few_samples(next_outside: NextOutside | None) -> Iterator[Flag]:
    if next_outside is not None and next_outside.upper > LARGE_CHANCE:
        yield FewSamples(next_outside.upper)
