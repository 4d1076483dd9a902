"""The convex cells of a set, in each of which the index is sought.

A cell is the product of one piece from each block. If the set was updated, it is also intersected with one piece from
each block of the prior. The whole intersection is scaled about its centre, so an index of 1 means that the updated set,
confined to its prior, just touches the limit state. A point's gauge is the scale at which the cell reaches it.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nprcore.arrays import Array
from nprcore.numerics.qmc import even_normals
from nprcore.sets.block import Piece
from nprcore.sets.product import Branch, UncertaintySet

_OVERLAP_POINTS = 2**13  # to find where a branch overlaps the prior; they cost no model calls, so there can be many
_INTERIOR_MARGIN = 1e-6  # a centre must lie strictly inside every wall, or the gauge is not finite


@dataclass(frozen=True)
class Wall:
    """One convex constraint of a cell: at scale t, `|matrix @ u + t * offset| <= t`."""

    matrix: Array
    offset: Array  # of norm below 1
    round: bool  # whether the norm is Euclidean; otherwise it is the greatest absolute component

    def gauge(self, u: Array) -> Array:
        v = u @ self.matrix.T
        if not self.round:
            return np.max(np.abs(v) / (1 - np.sign(v) * self.offset), axis=1)
        room, along = 1 - self.offset @ self.offset, v @ self.offset
        return (along + np.sqrt(along**2 + room * np.sum(v * v, axis=1))) / room

    def slack(self, u: Array, t: float) -> tuple[Array, Array]:
        """Values that are positive inside, and their derivatives by `(u, t)`."""
        v, jacobian = self.matrix @ u + t * self.offset, np.column_stack([self.matrix, self.offset])
        by_scale = np.eye(len(u) + 1)[-1]
        if self.round:
            return np.array([t * t - v @ v]), 2 * (t * by_scale - v @ jacobian)[None]
        return np.concatenate([t - v, t + v]), np.vstack([by_scale - jacobian, by_scale + jacobian])


@dataclass(frozen=True, eq=False)
class Cell(Branch):
    """Its coordinates `u` are the branch's, measured from the cell's own centre."""

    origin: Array  # the centre, in the branch's coordinates
    prior_walls: tuple[Wall, ...] = ()
    prior: tuple[Piece, ...] = ()  # the pieces that those walls stand for

    @cached_property
    def walls(self) -> tuple[Wall, ...]:
        rows = np.eye(len(self.origin))
        flat = np.concatenate([np.full(len(piece.centre), not piece.round) for piece in self.pieces])
        balls = [Wall(rows[part], self.origin[part], True) for piece, part in self.parts if piece.round]
        return (*balls, *[Wall(rows[flat], self.origin[flat], False)] * bool(flat.any()), *self.prior_walls)

    @property
    def extent(self) -> Array:
        """A bound on the absolute value of each coordinate, at scale 1."""
        return 1 + np.abs(self.origin)

    @property
    def centre_point(self) -> Array:
        """In the user's units."""
        return self.point(np.zeros((1, len(self.origin))))[0]

    def point(self, u: Array) -> Array:
        return super().point(u + self.origin)

    def normalised(self, x: Array) -> Array:
        return super().normalised(x) - self.origin

    def gauge(self, u: Array) -> Array:
        return np.max([wall.gauge(u) for wall in self.walls], axis=0)

    def project(self, u: Array) -> Array:
        return self._confined_to_prior(super().project(u + self.origin) - self.origin)

    def farthest(self, directions: Array) -> Array:
        return self._confined_to_prior(super().farthest(directions) - self.origin)

    def swept(self, u: Array, axes: Array, positions: Array) -> Array:
        return self._confined_to_prior(super().swept(u + self.origin, axes, positions) - self.origin)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Uniform in the branch. Points outside the prior are drawn in to its surface."""
        return self._confined_to_prior(_uniform(self, n, rng) - self.origin)

    def _confined_to_prior(self, u: Array) -> Array:
        return u / np.maximum(self.gauge(u), 1)[:, None] if self.prior_walls else u


def cells(space: UncertaintySet, branch: Branch) -> list[Cell]:
    """A branch's cells, largest first. Each is centred on the branch's centre if it holds it, else on its centroid."""
    d = len(branch.centre)
    if not space.within:
        return [Cell(branch.pieces, np.zeros(d))]
    u = _uniform(branch, _OVERLAP_POINTS, np.random.default_rng(0))
    u = np.vstack([np.zeros(d), u, u * np.linspace(0, 1, len(u))[:, None]])
    x, positions, found = branch.point(u), [space.positions(block.names) for block in space.within], []
    for pieces in itertools.product(*(block.pieces for block in space.within)):
        pairs = list(zip(pieces, positions, strict=True))
        inside = np.all([piece.gauge(x[:, columns]) < 1 - _INTERIOR_MARGIN for piece, columns in pairs], axis=0)
        if inside.any():
            origin = u[0] if inside[0] else u[inside].mean(axis=0)
            walls = tuple(_prior_wall(branch, origin, piece, columns) for piece, columns in pairs)
            found.append((int(inside.sum()), Cell(branch.pieces, origin, walls, pieces)))
    return [cell for _, cell in sorted(found, key=lambda pair: -pair[0])]


def _uniform(branch: Branch, n: int, rng: np.random.Generator) -> Array:
    z = even_normals(n, len(branch.centre), rng)
    return np.hstack([piece.ball_from_normal(z[:, part]) for piece, part in branch.parts])


def _prior_wall(branch: Branch, origin: Array, piece: Piece, columns: list[int]) -> Wall:
    """A piece of the prior, on the unknowns in `columns`, in the coordinates of a cell centred on `origin`."""
    corners = piece.normalised(branch.point(np.vstack([origin, origin + np.eye(len(origin))]))[:, columns])
    return Wall((corners[1:] - corners[0]).T, corners[0], piece.round)
