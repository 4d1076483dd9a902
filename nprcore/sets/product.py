"""The uncertainty set: a product of blocks, which may be confined to an earlier set."""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.sets.block import Block, Piece
from nprcore.sets.quantile_band import QuantileBand


def _slices(sizes: list[int]) -> tuple[slice, ...]:
    ends = list(itertools.accumulate(sizes))
    return tuple(slice(end - size, end) for size, end in zip(sizes, ends, strict=True))


@dataclass(frozen=True, eq=False)
class Branch:
    """One piece from each block: a convex set, with normalised coordinates `u` of shape `(n, d)`."""

    pieces: tuple[Piece, ...]

    @cached_property
    def parts(self) -> tuple[tuple[Piece, slice], ...]:
        return tuple(zip(self.pieces, _slices([len(piece.centre) for piece in self.pieces]), strict=True))

    @cached_property
    def centre(self) -> Array:
        return np.concatenate([piece.centre for piece in self.pieces] or [np.empty(0)])

    def point(self, u: Array) -> Array:
        return np.hstack([piece.point(u[:, part]) for piece, part in self.parts] or [u])

    def normalised(self, x: Array) -> Array:
        return np.hstack([piece.normalised(x[:, part]) for piece, part in self.parts] or [x])

    def gauge(self, u: Array) -> Array:
        """The scale at which the set reaches each point: the greatest of its blocks' norms (Sun, eq. 19)."""
        return np.max([piece.norm(u[:, part]) for piece, part in self.parts], axis=0)

    def project(self, u: Array) -> Array:
        """The nearest points of the set."""
        inside = np.clip(u, -1, 1)
        for piece, part in self.parts:
            if piece.round:
                inside[:, part] = u[:, part] / np.maximum(piece.norm(u[:, part]), 1)[:, None]
        return inside

    def farthest(self, directions: Array) -> Array:
        """The points of the set that lie farthest along each direction."""
        u = np.sign(directions)
        for piece, part in self.parts:
            if piece.round:
                u[:, part] = directions[:, part] / np.maximum(piece.norm(directions[:, part]), 1e-300)[:, None]
        return u

    def swept(self, u: Array, axes: Array, positions: Array) -> Array:
        """The point `u` with the variable `axes[i]` moved to `positions[i]`, from -1 to 1 over its whole range.

        In an ellipsoid the other variables give way, so the path is an arc through `u` from one pole to the other.
        """
        points = np.tile(u, (len(axes), 1))
        points[np.arange(len(axes)), axes] = positions
        for piece, part in self.parts:
            if piece.round and (rows := (part.start <= axes) & (axes < part.stop)).any():
                poles, t = (piece.matrix / piece.half_widths[:, None])[axes[rows] - part.start], positions[rows, None]
                along = poles @ u[part, None]
                room = np.sqrt((1 - t * t) / np.maximum(1 - along * along, 1e-12))
                points[rows, part] = t * poles + room * (u[part] - along * poles)
        return points


@dataclass(frozen=True, eq=False)
class UncertaintySet:
    """Points are rows of shape `(d,)`, in the order of `names`."""

    blocks: tuple[Block, ...]
    within: tuple[Block, ...] = ()  # an updated set keeps to its prior's blocks
    bands: tuple[QuantileBand, ...] = ()  # and to these; they need the distributions, so `AdmissibleSet` applies them

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for block in self.blocks for name in block.names)

    def positions(self, names: Collection[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def columns(self, x: Array) -> dict[str, Array]:
        return dict(zip(self.names, x.T, strict=True))

    @cached_property
    def bounds(self) -> Array:
        """The marginal intervals, `(d, 2)`."""
        bounds = np.vstack([block.bounds for block in self.blocks] or [np.empty((0, 2))])
        for block in self.within:
            rows = self.positions(block.names)
            bounds[rows] = np.clip(bounds[rows], block.bounds[:, :1], block.bounds[:, 1:])
        return bounds

    @property
    def fuzzy(self) -> bool:
        return any(block.fuzzy for block in self.blocks)

    def cut(self, membership: float) -> "UncertaintySet":
        return replace(self, blocks=tuple(block.cut(membership) for block in self.blocks))

    def keeping(self, names: Collection[str]) -> "UncertaintySet":
        """Without the blocks that hold none of `names`, and sorted, so that neither can change a result."""
        if self.within:
            return self
        used = (block for block in self.blocks if set(block.names) & set(names))
        return UncertaintySet(tuple(sorted(used, key=lambda block: min(block.names))))

    def branches(self) -> Iterator[Branch]:
        return map(Branch, itertools.product(*(block.pieces for block in self.blocks)))

    def contains(self, x: Array) -> Array:
        return self._inside(self.blocks + self.within, x)

    def _inside(self, blocks: tuple[Block, ...], x: Array) -> Array:
        inside = np.ones(len(x), bool)
        for block in blocks:
            inside &= block.contains(x[:, self.positions(block.names)])
        return inside

    @property
    def normal_dimension(self) -> int:
        """The normal variables that `from_normal` takes: one per unknown, then one per union to choose its piece."""
        return len(self.names) + sum(len(block.pieces) > 1 for block in self.blocks)

    def from_normal(self, z: Array) -> Array:
        """Standard normal vectors to points that are uniform over the set once weighted by `weights`."""
        from scipy.special import ndtr

        x = np.empty((len(z), len(self.names)))
        choosers = iter(z.T[len(self.names) :])
        for block, part in zip(self.blocks, _slices([len(block.names) for block in self.blocks]), strict=True):
            u = block.pieces[0].ball_from_normal(z[:, part])
            x[:, part] = block.pieces[0].point(u)
            if len(block.pieces) > 1:
                chosen = np.searchsorted(np.cumsum(block.shares)[:-1], ndtr(next(choosers)))
                for k, piece in enumerate(block.pieces[1:], start=1):
                    x[chosen == k, part] = piece.point(u[chosen == k])
        return x

    @property
    def weighted(self) -> bool:
        return bool(self.within) or self.normal_dimension > len(self.names)

    def weights(self, x: Array) -> Array:
        """One over the number of pieces that hold each point, which counts overlaps once; zero outside `within`."""
        weights = self._inside(self.within, x).astype(float)
        for block in self.blocks:
            if len(block.pieces) > 1:
                weights /= np.maximum(block.holders(x[:, self.positions(block.names)]), 1)
        return weights

    def to_record(self) -> dict[str, Any]:
        record = {"blocks": [b.to_record() for b in self.blocks], "within": [b.to_record() for b in self.within]}
        return record | ({"bands": [band.to_record() for band in self.bands]} if self.bands else {})

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "UncertaintySet":
        blocks, within = (tuple(map(Block.from_record, record[key])) for key in ("blocks", "within"))
        return cls(blocks, within, tuple(map(QuantileBand.from_record, record.get("bands", ()))))
