"""The assessment of a shape on its samples, and the choice among shapes.

Ni, Jiang and Huang compare shapes by fitness (eq. 28) and volume ratio (eq. 29). Both reward a set that hugs a few
samples and misses the next. So each shape is here first inflated until it holds the samples held out of its fit, and
the least inflated volume wins, among shapes that hold every sample and keep to the stated intervals.

The inflation hangs on one sample, so two guards temper it. A shape that misses most held-out samples, and more than the
box does, is overfitted whatever its size. Among shapes of nearly the least size, the one with the fewest misses wins.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.sets import coverage
from nprcore.sets.block import Block
from nprcore.sets.coverage import NextOutside
from nprcore.sets.evidence import Built, Evidence
from nprcore.sets.shapes import SHAPES
from nprcore.sets.volume import Volume

OVERHANG = 0.05
"""How far a set may reach beyond a stated interval, as a share of its width, and still be said to keep to it."""

NEARLY = 1.05
"""Inflated sizes within this factor of each other count as equal."""

CHOICES = sum(not shape.never_chosen for shape in SHAPES.values())


@dataclass(frozen=True, eq=False)
class Candidate:
    """One shape fitted to the evidence. What needs refitting is worked out only when asked for."""

    shape: str
    evidence: Evidence
    built: Built

    @classmethod
    def fit(cls, shape: str, evidence: Evidence) -> "Candidate":
        return cls(shape, evidence, SHAPES[shape].build(evidence))

    @cached_property
    def block(self) -> Block:
        return Block(self.evidence.names, self.built.pieces)

    @cached_property
    def volume(self) -> Volume:
        return Volume.of(self.block)

    @cached_property
    def gauges(self) -> Array:
        return self.block.gauge(self.evidence.samples)

    @cached_property
    def held_out(self) -> Array:
        """Each sample's gauge in the set or in the set fitted without it, whichever is greater."""
        return np.maximum(self.gauges, coverage.held_out_gauges(SHAPES[self.shape], self.evidence, self.built))

    @cached_property
    def overhanging(self) -> list[str]:
        """The variables whose stated interval the set does not keep to."""
        evidence = self.evidence
        beyond = ((self.block.bounds - evidence.ranges) * [-1, 1]).max(axis=1) / (2 * evidence.radii)
        return [evidence.names[i] for i in np.flatnonzero(evidence.stated & (beyond > OVERHANG))]

    @cached_property
    def inflated_size(self) -> float:
        """The inflated set's standard volume ratio (Ni, eq. 30) to the box of marginal intervals."""
        scale = max(1.0, self.held_out.max())
        if math.isinf(scale):
            return math.inf
        inflated = Volume.of(Block(self.block.names, tuple(piece.scaled(scale) for piece in self.block.pieces)))
        return math.exp((inflated.log - np.log(2 * self.evidence.radii).sum()) / len(self.block.names))

    @property
    def misses(self) -> int:
        return coverage.outside(self.held_out)

    def objection(self, box: "Candidate") -> str:
        """Why `auto` may not choose this shape; empty if it may."""
        if coverage.outside(self.gauges):
            return "does not hold every sample"
        if self.overhanging:
            return f"reaches beyond the stated interval of {', '.join(self.overhanging)}"
        if self.misses > max(box.misses, len(self.gauges) / 2):
            return "misses most held-out samples"
        return SHAPES[self.shape].never_chosen

    def next_outside(self, choices: int = 1) -> NextOutside:
        n = len(self.evidence.samples)
        if coverage.is_fixed(SHAPES[self.shape], self.evidence):
            return NextOutside(coverage.outside(self.gauges), n, coverage.EXACT, choices)
        if self.built.support is not None:
            return NextOutside(len(self.built.support), n, "scenario", choices)
        folds = coverage.fold_count(self.evidence, self.built)
        method = "leave-one-out" if folds == n else f"{folds}-fold"
        return NextOutside(self.misses, n, method, choices)

    def row(self) -> dict[str, Any]:
        row: dict[str, Any] = {
            "shape": self.shape,
            "enclosed": len(self.gauges) - coverage.outside(self.gauges),
            "volume_ratio": self.volume.ratio(self.block, self.evidence.ranges),
            "held_out_outside": self.misses,
        }
        if math.isfinite(self.inflated_size):
            row["inflated_size"] = self.inflated_size
        if self.built.labels is not None:
            row["clusters"] = len(self.block.pieces)
        return row


def choose(candidates: Mapping[str, Candidate]) -> Candidate:
    """The best of the fitted shapes. The box is always open to choice, so there is always one."""
    eligible = [candidate for candidate in candidates.values() if not candidate.objection(candidates["box"])]
    least = min(candidate.inflated_size for candidate in eligible)
    close = [candidate for candidate in eligible if candidate.inflated_size <= NEARLY * least]
    return min(close, key=lambda candidate: (candidate.misses, round(candidate.volume.log - close[0].volume.log, 6)))


def compare(evidence: Evidence) -> tuple[Candidate, list[dict[str, Any]]]:
    """The best shape, and a row for each."""
    candidates, rows = {}, {}
    for shape in SHAPES:
        try:
            candidates[shape] = Candidate.fit(shape, evidence)
        except InputError as error:
            rows[shape] = {"shape": shape, "problem": error.problem}
    for shape, candidate in candidates.items():
        objection = candidate.objection(candidates["box"])
        rows[shape] = candidate.row() | ({"excluded": objection} if objection else {})
    best = choose(candidates)
    return best, [rows[shape] | {"chosen": shape == best.shape} for shape in SHAPES]
