"""A convex part of a set, as the proof sees it: `centre + matrix @ u`, with every coordinate of `u` in [-1, 1].

Boxes are boxes of `u`. An interval or a parallelepiped fills that cube; an ellipsoid's coordinates must also lie in
the unit ball. The pieces of a prior cut the region further, and are called its walls.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from nprcore.arrays import Array
from nprcore.formula.interval import EPSILON
from nprcore.sets.block import ON_BOUNDARY, Piece
from nprcore.sets.product import Branch, UncertaintySet

Wall = tuple[Piece, list[int]]
"""A piece within which some of the unknowns must lie, and their positions."""


def rounding(terms: int) -> float:
    """A relative error that covers a few chained matrix products with so many terms in each sum."""
    return 4 * (terms + 4) * EPSILON


def _is_box(piece: Piece) -> bool:
    d = len(piece.centre)
    return d == 1 or (not piece.round and not piece.matrix[~np.eye(d, dtype=bool)].any())


def _bounds(piece: Piece) -> Array:
    """`(2, d)`. A box's are the very numbers that a search or a sample can reach, so that `sqrt` of one can be 0."""
    slack = 0 if _is_box(piece) else rounding(len(piece.centre)) * (np.abs(piece.centre) + piece.half_widths)
    return np.array([piece.centre - piece.half_widths - slack, piece.centre + piece.half_widths + slack])


def _scaled(piece: Piece, scale: float, about: Array) -> Piece:
    return replace(piece.scaled(scale), centre=piece.centre + (1 - scale) * (about - piece.centre))


@dataclass(frozen=True, eq=False)
class Region:
    centre: Array  # (d,)
    matrix: Array  # (d, d)
    bounds: Array  # (2, d), of the unknowns
    balls: tuple[slice, ...]
    walls: tuple[Wall, ...]

    @classmethod
    def of(cls, pieces: Sequence[Piece], walls: Sequence[Wall] = ()) -> "Region":
        """A wall that is a box only narrows an interval, and one that cuts nothing is dropped."""
        branch = Branch(tuple(pieces))
        centre, matrix = branch.centre.copy(), linalg.block_diag(np.empty((0, 0)), *(piece.matrix for piece in pieces))
        own = np.hstack([np.empty((2, 0)), *map(_bounds, pieces)])
        bounds, kept = own.copy(), []
        for wall, columns in walls:
            lower, upper = _bounds(wall)
            bounds[:, columns] = np.maximum(bounds[0, columns], lower), np.minimum(bounds[1, columns], upper)
            kept += [(wall, columns)] * (not _is_box(wall))
        for piece, part in branch.parts:
            for column in part.start + np.flatnonzero((bounds != own)[:, part].any(axis=0)):
                narrowed = Piece.box(*bounds[:, [column]])
                if _is_box(piece):
                    centre[column], matrix[column, column] = narrowed.centre.item(), narrowed.matrix.item()
                else:
                    kept.append((narrowed, [int(column)]))
        balls = tuple(part for piece, part in branch.parts if piece.round and not _is_box(piece))
        return cls(centre, matrix, bounds, balls, tuple(kept))

    @classmethod
    def scaled(cls, branch: Branch, walls: Sequence[Wall], scale: float, about: Array) -> "Region":
        pieces = [_scaled(piece, scale, about[part]) for piece, part in branch.parts]
        return cls.of(pieces, [(_scaled(wall, scale, about[columns]), columns) for wall, columns in walls])

    @property
    def empty(self) -> bool:
        return bool((self.bounds[0] > self.bounds[1]).any())

    @cached_property
    def in_ball(self) -> Array:
        marks = np.zeros(len(self.centre), bool)
        for ball in self.balls:
            marks[ball] = True
        return marks

    @cached_property
    def walled(self) -> Array:
        """The coordinates along which a point can cross a wall."""
        return np.any(self.matrix[[column for _, columns in self.walls for column in columns]], axis=0)

    def turned(self, directions: Array) -> "Region":
        """The same region, with each ball's first axes along the longest of `directions`, `(k, d)` in coordinates `u`.

        A formula that bends in few directions then needs few coordinates split, however the ellipsoid is tilted.
        """
        matrix = self.matrix.copy()
        for ball in self.balls:
            if directions[:, ball].any():
                matrix[:, ball] = matrix[:, ball] @ linalg.qr(directions[:, ball].T, pivoting=True)[0]
        return replace(self, matrix=matrix)

    def trimmed(self, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """Boxes `(n, d)` shrunk to what the balls leave of them, and which of them may still meet the region."""
        lower, upper, meets = lower.copy(), upper.copy(), np.ones(len(lower), bool)
        for ball in self.balls:
            nearest = np.square(np.clip(0, lower[:, ball], upper[:, ball]))
            room = 1 + rounding(nearest.shape[1]) - nearest.sum(axis=1, keepdims=True)
            reach = np.sqrt(np.maximum(room, 0) + nearest)
            lower[:, ball], upper[:, ball] = np.maximum(lower[:, ball], -reach), np.minimum(upper[:, ball], reach)
            meets &= room[:, 0] >= 0
        for wall, offset, matrix in self._walls_by_coordinates:
            middle, radius = offset + (lower + upper) / 2 @ matrix, (upper - lower) / 2 @ np.abs(matrix)
            meets &= wall.norm(np.maximum(np.abs(middle) - radius, 0)) <= ON_BOUNDARY
        return lower, upper, meets

    @cached_property
    def _walls_by_coordinates(self) -> list[tuple[Piece, Array, Array]]:
        """Each wall, with its own normalised coordinates as `offset + u @ matrix`."""
        return [
            (
                wall,
                wall.normalised(self.centre[columns]),
                replace(wall, centre=0 * wall.centre).normalised(self.matrix[columns].T),
            )
            for wall, columns in self.walls
        ]

    def points(self, u: Array) -> Array:
        """Points of the region, in the user's units, at or near `u`. Those past a wall are left out."""
        u = u.copy()
        for ball in self.balls:
            u[:, ball] /= np.maximum(np.linalg.norm(u[:, ball], axis=1, keepdims=True), 1)
        x = np.clip(self.centre + u @ self.matrix.T, *self.bounds)
        if self.walls:
            inside = [wall.gauge(x[:, columns]) <= ON_BOUNDARY for wall, columns in self.walls]
            moved = np.abs(x - self.centre - u @ self.matrix.T) > (ON_BOUNDARY - 1) * np.ptp(self.bounds, axis=0)
            x = x[np.all(inside, axis=0) & ~moved.any(axis=1)]
        return x


def regions(space: UncertaintySet, more: Sequence[Piece] = ()) -> Iterator[Region]:
    """Convex regions whose union is the set, each times the pieces in `more`."""
    positions = [space.positions(block.names) for block in space.within]
    for branch in space.branches():
        for prior in itertools.product(*(block.pieces for block in space.within)):
            yield Region.of([*branch.pieces, *more], list(zip(prior, positions, strict=True)))
