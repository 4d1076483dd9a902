"""The convex cells of a set, in each of which the index is sought.

A cell is one piece from each block, cut by one piece from each block of the prior if the set was updated. It grows
about its centre, prior and all, so that an index of 1 means that the set as confined just touches failure.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.qmc import even_normals
from nprcore.sets.block import Piece
from nprcore.sets.product import Branch, UncertaintySet


@dataclass(frozen=True)
class Wall:
    """At scale t the cell keeps to `|matrix @ u + t * offset| <= t`."""

    matrix: Array
    offset: Array  # of norm below 1
    round: bool

    def gauge(self, u: Array) -> Array:
        v = u @ self.matrix.T
        if not self.round:
            return np.max(np.abs(v) / (1 - np.sign(v) * self.offset), axis=1)
        room, along = 1 - self.offset @ self.offset, v @ self.offset
        return (along + np.sqrt(along**2 + room * np.sum(v * v, axis=1))) / room

    def slack(self, u: Array, t: float) -> tuple[Array, Array]:
        """Values that are positive inside, and their derivatives by `(u, t)`."""
        v, slopes = self.matrix @ u + t * self.offset, np.column_stack([self.matrix, self.offset])
        by_scale = np.eye(len(u) + 1)[-1]
        if self.round:
            return np.array([t * t - v @ v]), 2 * (t * by_scale - v @ slopes)[None]
        return np.concatenate([t - v, t + v]), np.vstack([by_scale - slopes, by_scale + slopes])


@dataclass(frozen=True, eq=False)
class Cell(Branch):
    """Its coordinates `u` are the branch's, measured from the cell's own centre."""

    origin: Array  # the centre, in the branch's coordinates
    cuts: tuple[Wall, ...] = ()

    @cached_property
    def walls(self) -> tuple[Wall, ...]:
        rows = np.eye(len(self.origin))
        flat = np.concatenate([np.full(len(piece.centre), not piece.round) for piece in self.pieces])
        balls = [Wall(rows[part], self.origin[part], True) for piece, part in self.parts if piece.round]
        return (*balls, *[Wall(rows[flat], self.origin[flat], False)] * bool(flat.any()), *self.cuts)

    def point(self, u: Array) -> Array:
        return super().point(u + self.origin)

    def normalised(self, x: Array) -> Array:
        return super().normalised(x) - self.origin

    def gauge(self, u: Array) -> Array:
        return np.max([wall.gauge(u) for wall in self.walls], axis=0)

    def project(self, u: Array) -> Array:
        return self._drawn_in(super().project(u + self.origin) - self.origin)

    def farthest(self, directions: Array) -> Array:
        return self._drawn_in(super().farthest(directions) - self.origin)

    def _drawn_in(self, u: Array) -> Array:
        return u / np.maximum(self.gauge(u), 1)[:, None] if self.cuts else u


def cells(space: UncertaintySet, branch: Branch) -> list[Cell]:
    """A branch's cells, largest first. Each is centred on the branch's centre if it holds it, else on its centroid."""
    d = len(branch.centre)
    if not space.within:
        return [Cell(branch.pieces, np.zeros(d))]
    z = even_normals(2**13, d, np.random.default_rng(0))
    u = np.hstack([piece.ball_from_normal(z[:, part]) for piece, part in branch.parts])
    u = np.vstack([np.zeros(d), u, u * np.linspace(0, 1, len(u))[:, None]])
    x, places, found = branch.point(u), [space.positions(block.names) for block in space.within], []
    for pieces in itertools.product(*(block.pieces for block in space.within)):
        pairs = list(zip(pieces, places, strict=True))
        inside = np.all([piece.gauge(x[:, place]) < 1 - 1e-6 for piece, place in pairs], axis=0)
        if inside.any():
            origin = u[0] if inside[0] else u[inside].mean(axis=0)
            cuts = tuple(_wall(branch, origin, piece, place) for piece, place in pairs)
            found.append((int(inside.sum()), Cell(branch.pieces, origin, cuts)))
    return [cell for _, cell in sorted(found, key=lambda pair: -pair[0])]


def _wall(branch: Branch, origin: Array, piece: Piece, place: list[int]) -> Wall:
    corners = piece.normalised(branch.point(np.vstack([origin, origin + np.eye(len(origin))]))[:, place])
    return Wall((corners[1:] - corners[0]).T, corners[0], piece.round)
