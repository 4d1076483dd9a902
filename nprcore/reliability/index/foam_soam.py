"""FOAM and SOAM: the failed share of an ellipsoid, with the limit state taken as a plane or a paraboloid.

Follows the multi-cluster paper, eq. 6 to 14. The most probable point comes from HL-RF with step halving. The
paraboloid has the surface's mean curvature, and its volume is integrated directly, which equals eq. 12 where that
applies and also covers a surface that meets the sphere twice. Overlaps of a union are weighted exactly.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.numerics.qmc import even_normals
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet

_STEP = 1e-2  # of the differences, long enough for a solver that prints six digits
_CURVATURE_STEP = 5 * _STEP  # a second difference needs a longer one
_ITERATIONS, _HALVINGS = 30, 6
_TOLERANCE = 2e-3  # on the most probable point, relative to its distance
_SLICES = 20_000  # of the ball, across the normal
_OVERLAP_POINTS = 2**16


@dataclass(frozen=True)
class Approximation:
    curved: bool  # whether the limit state is taken as a paraboloid, and not a plane


APPROXIMATIONS = {"foam": Approximation(curved=False), "soam": Approximation(curved=True)}


@dataclass(frozen=True)
class Surface:
    """Failure lies where `u @ normal >= distance + curvature * |u across the normal|**2 / 2`."""

    normal: Array
    distance: float
    curvature: float
    converged: bool

    def fails(self, u: Array) -> Array:
        along = u @ self.normal
        return along >= self.distance + self.curvature * (np.sum(u * u, axis=1) - along**2) / 2

    @property
    def failed_share(self) -> float:
        """Of the unit ball."""
        angles = (np.arange(_SLICES) + 0.5) * np.pi / (2 * _SLICES)
        across, height = (np.sin(angles), np.cos(angles)) if len(self.normal) > 1 else (np.zeros(1), np.ones(1))
        weights = across ** max(len(self.normal) - 2, 0) * height
        floor = np.clip(self.distance + self.curvature * across**2 / 2, -height, height)
        return float(weights @ (height - floor) / (weights @ (2 * height)))


def require_ellipsoids(space: UncertaintySet, method: str) -> None:
    balls = len(space.names) == 1 or all(piece.round for block in space.blocks for piece in block.pieces)
    if len(space.blocks) > 1 or space.within or not balls:
        raise InputError(
            f"{method} needs all unknowns in one set of ellipsoids, not updated",
            place="verify.method",
            hint="Leave `method` out, to sample the set as it is.",
        )


def fit_surface(margin: Callable[[Array], Array], dimension: int, *, curved: bool) -> Surface:
    u, shifts, converged = np.zeros(dimension), _STEP * np.eye(dimension), False
    normal, distance, slope = np.eye(dimension)[0], 0.0, 1.0
    for _ in range(_ITERATIONS):
        values = margin(np.vstack([u, u + shifts, u - shifts]))
        gradient = np.subtract(*values[1:].reshape(2, -1)) / (2 * _STEP)
        if not (np.isfinite(values).all() and gradient.any()):
            break
        slope = float(np.linalg.norm(gradient))
        normal, distance = -gradient / slope, float(values[0] - gradient @ u) / slope
        move = distance * normal - u
        if converged := bool(np.linalg.norm(move) < _TOLERANCE * max(abs(distance), 1)):
            break
        trials = u + 0.5 ** np.arange(_HALVINGS)[:, None] * move
        merit = np.sum(trials**2, axis=1) / 2 + 2 * (abs(distance) + 1) * np.abs(margin(trials)) / slope
        u = trials[np.argmin(np.nan_to_num(merit, nan=np.inf))]
    curvature = 0.0
    if curved and converged and dimension > 1:
        tangents = _CURVATURE_STEP * np.linalg.svd(normal[None])[2][1:]
        values = margin(np.vstack([u, u + tangents, u - tangents]))
        curvature = float(2 * (values[1:].mean() - values[0]) / _CURVATURE_STEP**2 / slope)
    return Surface(normal, distance, float(np.nan_to_num(curvature)), converged)


def failed_fraction(block: Block, margin: Callable[[Array], Array], *, curved: bool) -> tuple[float, bool]:
    """`margin` takes points in the user's units. Returns the share, and whether every HL-RF search converged."""

    def on_piece(piece: Piece, u: Array) -> Array:
        return margin(piece.point(u))

    surfaces = [fit_surface(partial(on_piece, piece), len(block.names), curved=curved) for piece in block.pieces]
    overlaps = np.array(
        [_overlap(block, piece, surface) for piece, surface in zip(block.pieces, surfaces, strict=True)]
    )
    failed = np.array([surface.failed_share for surface in surfaces]) - overlaps[:, 0]
    share = block.shares @ failed / (block.shares @ (1 - overlaps[:, 1]))
    return float(np.clip(share, 0, 1)), all(surface.converged for surface in surfaces)


def _overlap(block: Block, piece: Piece, surface: Surface) -> Sequence[float]:
    """The share of a piece that other pieces account for: of its failed part, and of all of it."""
    if len(block.pieces) == 1:
        return 0.0, 0.0
    u = piece.ball_from_normal(even_normals(_OVERLAP_POINTS, len(block.names), np.random.default_rng(0)))
    shared = 1 - 1 / np.maximum(block.holders(piece.point(u)), 1)
    return float(np.mean(shared * surface.fails(u))), float(shared.mean())
