"""A block of unknowns: an affine image of a unit ball, or a union of such images.

A piece is `{centre + matrix @ u : |u| <= 1}` in the 2-norm (an ellipsoid) or the max-norm (an interval, a box or a
parallelepiped). `u` are its normalised coordinates and `|u|` is a point's gauge: the scale at which the piece
reaches that point.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from nprcore.arrays import Array

ON_BOUNDARY = 1 + 1e-9
"""A point whose gauge is at most this is inside: a sample that defines a face must count as enclosed."""


@dataclass(frozen=True, eq=False)
class Piece:
    centre: Array  # (d,)
    matrix: Array  # (d, d), invertible
    round: bool  # the 2-norm; otherwise the max-norm

    @classmethod
    def box(cls, lower: Array, upper: Array) -> "Piece":
        return cls((lower + upper) / 2, np.diag((upper - lower) / 2), round=False)

    @cached_property
    def half_widths(self) -> Array:
        """Half the marginal interval of each variable."""
        return np.linalg.norm(self.matrix, ord=2 if self.round else 1, axis=1)

    @cached_property
    def _balanced(self) -> Array:
        """The matrix with each variable in units of its half-width, so that mixed units cost no precision."""
        return self.matrix / self.half_widths[:, None]

    @cached_property
    def log_volume(self) -> float:
        d = len(self.centre)
        ball = d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1) if self.round else d * math.log(2)
        return float(ball + np.linalg.slogdet(self._balanced)[1] + np.log(self.half_widths).sum())

    def point(self, u: Array) -> Array:
        """Normalised coordinates `(n, d)` to the user's units."""
        return self.centre + u @ self.matrix.T

    def normalised(self, x: Array) -> Array:
        return ((x - self.centre) / self.half_widths) @ np.linalg.inv(self._balanced).T

    def norm(self, u: Array) -> Array:
        return np.linalg.norm(u, ord=2 if self.round else np.inf, axis=-1)

    def gauge(self, x: Array) -> Array:
        return self.norm(self.normalised(x))

    def scaled(self, scale: float) -> "Piece":
        return replace(self, matrix=self.matrix * scale)

    def ball_from_normal(self, z: Array) -> Array:
        """Standard normal vectors `(n, d)` to points spread uniformly over the unit ball, smoothly and one to one.

        The direction of a normal vector is uniform on the sphere in any dimension. The uniform angles of the papers
        are not, above two dimensions.
        """
        from scipy import special

        if not self.round:
            return special.erf(z / math.sqrt(2))
        d = z.shape[-1]
        squared = np.maximum(np.sum(z * z, axis=-1, keepdims=True), 1e-300)
        return z * special.gammainc(d / 2, squared / 2) ** (1 / d) / np.sqrt(squared)


@dataclass(frozen=True, eq=False)
class Block:
    """Unknowns that vary together, over the union of `pieces`."""

    names: tuple[str, ...]
    pieces: tuple[Piece, ...]
    fuzzy: tuple[float, float] | None = None  # the scale at membership 1 and at membership 0

    @classmethod
    def interval(cls, name: str, lower: float, upper: float) -> "Block":
        return cls((name,), (Piece.box(np.array([lower], float), np.array([upper], float)),))

    @property
    def bounds(self) -> Array:
        """The marginal intervals, `(d, 2)`."""
        lower = np.min([piece.centre - piece.half_widths for piece in self.pieces], axis=0)
        upper = np.max([piece.centre + piece.half_widths for piece in self.pieces], axis=0)
        return np.column_stack([lower, upper])

    @property
    def shares(self) -> Array:
        """Each piece's volume as a share of the pieces' summed volumes."""
        logs = np.array([piece.log_volume for piece in self.pieces])
        volumes = np.exp(logs - logs.max())
        return volumes / volumes.sum()

    def gauge(self, x: Array) -> Array:
        return np.min([piece.gauge(x) for piece in self.pieces], axis=0)

    def contains(self, x: Array) -> Array:
        return self.gauge(x) <= ON_BOUNDARY

    def holders(self, x: Array) -> Array:
        """How many pieces hold each point. One over this weights a sample of the pieces into one of their union."""
        return np.sum([piece.gauge(x) <= ON_BOUNDARY for piece in self.pieces], axis=0)

    def cut(self, membership: float) -> "Block":
        """The ordinary block at one level of a fuzzy one; its scale falls linearly with membership (Sun, eq. 2)."""
        if self.fuzzy is None:
            return self
        scale = self.fuzzy[1] + membership * (self.fuzzy[0] - self.fuzzy[1])
        return Block(self.names, tuple(piece.scaled(scale) for piece in self.pieces))

    def to_record(self) -> dict[str, Any]:
        pieces = [{"centre": p.centre.tolist(), "matrix": p.matrix.tolist(), "round": p.round} for p in self.pieces]
        return {"names": list(self.names), "pieces": pieces, "fuzzy": self.fuzzy and list(self.fuzzy)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Block":
        pieces = tuple(Piece(np.array(p["centre"]), np.array(p["matrix"]), p["round"]) for p in record["pieces"])
        fuzzy = record.get("fuzzy")
        return cls(tuple(record["names"]), pieces, (fuzzy[0], fuzzy[1]) if fuzzy else None)
