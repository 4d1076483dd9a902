"""A block of unknowns from intervals and samples, with a statement of how far it can be trusted.

The steps are those of Ni, Jiang and Huang (section 2.1.4), and so are fitness (eq. 28) and the volume ratio (eq. 29).
Here the ratio's box also holds the set itself, so the ratio stays within 1 for shapes that pass their intervals.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.sets.block import Block, Piece
from nprcore.sets.checks import check_samples, collinear, definite_matrix, gather
from nprcore.sets.correlation import matrix_power
from nprcore.sets.coverage import EXACT, NextOutside, outside
from nprcore.sets.selection import CHOICES, Candidate, compare
from nprcore.sets.shapes import AUTO, SHAPE_NAMES, SHAPES
from nprcore.sets.volume import Volume

__all__ = ["SHAPE_NAMES", "Fit", "check_samples", "fit_block", "given_ellipsoid"]


@dataclass(frozen=True, eq=False)
class Fit:
    block: Block
    shape: str
    volume: Volume
    volume_ratio: float
    samples: int
    enclosed: int
    next_outside: NextOutside | None
    warnings: tuple[str, ...] = ()
    correlation: Array | None = None
    comparison: tuple[dict[str, Any], ...] = ()

    def record(self) -> dict[str, Any]:
        """The entry `sets.NAME` of the summary, in strict JSON."""
        record: dict[str, Any] = {"shape": self.shape}
        if self.samples:
            record |= {"samples": self.samples, "enclosed": self.enclosed}
        record |= {**self.volume.record(), "volume_ratio": self.volume_ratio}
        if self.shape == "clusters":
            record["clusters"] = len(self.block.pieces)
        if self.correlation is not None:
            record["correlation"] = self.correlation.tolist()
        if self.next_outside is not None:
            record["next_outside"] = self.next_outside.record()
        if self.comparison:
            record["comparison"] = [dict(row) for row in self.comparison]
        return record


def fit_block(
    names: Sequence[str],
    intervals: Array,
    samples: Array | None,
    *,
    shape: str,
    correlation: str | Array | None = None,
    clusters: int | None = None,
) -> Fit:
    """Fit `shape` to `samples` `(n, d)` and `intervals` `(d, 2)`, whose NaN rows take the span of the samples.

    `correlation` is "scc", "ccc" or a matrix; None means "scc" with samples and the identity without.
    """
    check_samples(names, intervals, samples, shape, correlation, clusters=clusters)
    evidence = gather(names, intervals, samples, correlation, clusters)
    candidate, comparison = compare(evidence) if shape == AUTO else (Candidate.fit(shape, evidence), [])
    n = len(evidence.samples)
    return Fit(
        block=candidate.block,
        shape=candidate.shape,
        volume=candidate.volume,
        volume_ratio=candidate.volume.ratio(candidate.block, evidence.ranges),
        samples=n,
        enclosed=n - outside(candidate.gauges),
        next_outside=candidate.next_outside(CHOICES if shape == AUTO else 1) if n else None,
        warnings=(*candidate.built.warnings, *_unused(correlation, shape, n), *_misfits(candidate)),
        correlation=candidate.built.correlation,
        comparison=tuple(comparison),
    )


def given_ellipsoid(names: Sequence[str], centre: Array, matrix: Array, samples: Array | None = None) -> Fit:
    """The ellipsoid `(x - centre)' matrix (x - centre) <= 1`. Samples test it and do not change it."""
    d = len(names)
    centre = np.asarray(centre, float)
    if centre.shape != (d,) or not np.isfinite(centre).all():
        raise InputError(f"the centre is not {d} finite numbers", hint=f"Give one for each of {', '.join(names)}.")
    matrix = definite_matrix(matrix, names, "the ellipsoid's matrix")
    scale = np.sqrt(np.diag(matrix))
    axes = matrix_power(matrix / scale / scale[:, None], -0.5) / scale[:, None]
    block = Block(tuple(names), (Piece(centre, axes, round=True),))
    gauges = block.gauge(gather(names, block.bounds, samples).samples)
    n, missed, volume = len(gauges), outside(gauges), Volume.of(block)
    return Fit(
        block=block,
        shape="ellipsoid",
        volume=volume,
        volume_ratio=volume.ratio(block, block.bounds),
        samples=n,
        enclosed=n - missed,
        next_outside=NextOutside(missed, n, EXACT) if n else None,
        warnings=(f"{_left_out('ellipsoid', gauges)} Enlarge it, or fit one to the samples.",) if missed else (),
    )


def _unused(correlation: str | Array | None, shape: str, n: int) -> list[str]:
    if correlation is None or shape == AUTO:
        return []
    if SHAPES[shape].built_from != "correlation":
        return [] if isinstance(correlation, str) else [f"The shape {shape} makes no use of the correlation matrix."]
    if isinstance(correlation, str) and not n:
        return [f"The correlation {correlation} needs samples and there are none, so the identity is used."]
    return []


def _misfits(candidate: Candidate) -> list[str]:
    shape, evidence, warnings = SHAPES[candidate.shape], candidate.evidence, []
    if outside(candidate.gauges):
        intervals = "widen the intervals" if evidence.stated.all() else "state intervals wider than the samples"
        warnings.append(
            f"{_left_out(candidate.shape, candidate.gauges)} Use the shape auto or min-volume-ellipsoid, which hold "
            f"every sample, or {intervals}."
        )
    if shape.built_from == "samples" and candidate.overhanging:
        warnings.append(
            f"The set reaches beyond the stated interval of {', '.join(candidate.overhanging)}, and the model will "
            "be run there. If those values are impossible, use the shape auto."
        )
    if not shape.learns_dependence(evidence) and (tied := collinear(evidence)):
        warnings.append(
            f"The columns {tied} are collinear, which this set ignores. For a smaller set, take one of them out "
            "and compute it from the others in the model."
        )
    return warnings


def _left_out(shape: str, gauges: Array) -> str:
    return (
        f"The {shape} set holds only {len(gauges) - outside(gauges)} of the {len(gauges)} samples, so its results do "
        f"not cover all that was measured; the farthest is at {gauges.max():.4g} times its size."
    )
