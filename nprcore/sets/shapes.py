"""The shapes that a set can take.

An ellipsoid is `u' inv(R) u <= 1` in regularised coordinates, for a correlation matrix R (Ni, eq. 12). A
parallelepiped is `|inv(S) u| <= 1` in every component, where S is a core matrix H derived from R, with each row scaled
to an absolute sum of 1 (eq. 16, 17). Both touch every marginal interval at both ends. The circumscribed ellipsoid
passes through the corners of the box instead (He and Luo).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np

from nprcore.arrays import Array
from nprcore.sets import correlation as pairs
from nprcore.sets.block import Piece
from nprcore.sets.clusters import cluster_ellipsoids
from nprcore.sets.data import Geometry, SetData
from nprcore.sets.flags import ArbitraryAxes, Flag
from nprcore.sets.min_volume import min_volume_ellipsoid

AUTO, BOX, ELLIPSOID = "auto", "box", "ellipsoid"

_REPEATED = 1e-10  # eigenvalues this close are one, to rounding


class Exclusion(Enum):
    """Why `auto` may not choose a shape."""

    SAMPLES_OUTSIDE = auto()
    BEYOND_INTERVALS = auto()
    TOWARDS_ZERO = auto()
    CLUSTERS_NOT_DISTINCT = auto()
    OVERFITTED = auto()
    ORDER_DEPENDENT = auto()
    ENLARGED_BOX = auto()


@dataclass(frozen=True)
class Shape:
    build: Callable[[SetData], Geometry]
    built_from: Literal["ranges", "correlation", "samples"]
    never_chosen: Exclusion | None = None  # why `auto` only shows this shape
    clustered: bool = False  # whether it takes a number of clusters

    def learns_dependence(self, data: SetData) -> bool:
        """Whether the samples give the set more than its marginal intervals."""
        estimated = isinstance(data.correlation, str) and len(data.samples) > 0
        return self.built_from == "samples" or (self.built_from == "correlation" and estimated)


def _box(data: SetData) -> Geometry:
    piece = Piece(data.midpoints, np.diag(data.radii), round=False)
    if data.stated.all():
        return Geometry((piece,))
    free = data.samples[:, ~data.stated]
    return Geometry((piece,), support=np.union1d(free.argmin(axis=0), free.argmax(axis=0)))


def _circumscribed(data: SetData) -> Geometry:
    return Geometry((Piece(data.midpoints, np.diag(data.radii) * math.sqrt(len(data.names)), round=True),))


def _correlated(
    core: Callable[[Array], Array],
    admissible: pairs.Admissible,
    *,
    round: bool = False,
    never_chosen: Exclusion | None = None,
) -> Shape:
    def build(data: SetData) -> Geometry:
        flags: list[Flag] = []
        if not isinstance(data.correlation, str):
            matrix = data.correlation
        elif not len(data.samples):
            matrix = np.eye(len(data.names))
        else:
            matrix, flags = pairs.ESTIMATORS[data.correlation](data.names, data.regularised, admissible)
        if core is _principal_axes and _axes_are_arbitrary(matrix):
            flags.append(ArbitraryAxes())
        shape = core(matrix)
        shape = shape / np.linalg.norm(shape, ord=2 if round else 1, axis=1, keepdims=True)
        return Geometry((Piece(data.midpoints, data.radii[:, None] * shape, round),), tuple(flags), matrix)

    return Shape(build, "correlation", never_chosen)


def _root(matrix: Array) -> Array:
    return pairs.matrix_power(matrix, 0.5)


def _principal_axes(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values)


def _axes_are_arbitrary(matrix: Array) -> bool:
    """The identity is excepted: it gives the box."""
    return bool((matrix != np.eye(len(matrix))).any() and (np.diff(np.linalg.eigvalsh(matrix)) < _REPEATED).any())


def _upper_cholesky(matrix: Array) -> Array:
    return np.linalg.cholesky(matrix[::-1, ::-1])[::-1, ::-1]


SHAPES = {
    BOX: Shape(_box, "ranges"),
    ELLIPSOID: _correlated(_root, pairs.ellipse, round=True),  # eq. 12
    "circumscribed-ellipsoid": Shape(_circumscribed, "ranges", never_chosen=Exclusion.ENLARGED_BOX),
    "min-volume-ellipsoid": Shape(min_volume_ellipsoid, "samples"),
    "mp2": _correlated(_root, pairs.rhomb(2)),  # eq. 18
    "mp1": _correlated(np.asarray, pairs.rhomb(1)),  # eq. 22
    "mp-rect": _correlated(_principal_axes, pairs.rectangle),  # eq. 23
    "mp-lower": _correlated(
        np.linalg.cholesky, pairs.lower_parallelogram, never_chosen=Exclusion.ORDER_DEPENDENT
    ),  # eq. 25
    "mp-upper": _correlated(
        _upper_cholesky, pairs.upper_parallelogram, never_chosen=Exclusion.ORDER_DEPENDENT
    ),  # eq. 26
    "clusters": Shape(cluster_ellipsoids, "samples", clustered=True),
}
"""Where `auto` finds two shapes equally good, it takes the earlier."""

SHAPE_NAMES = (AUTO, *SHAPES)


def default_shape(*, has_samples: bool, has_correlation: bool) -> str:
    return AUTO if has_samples else ELLIPSOID if has_correlation else BOX


def has_clusters(shape: str | None) -> bool:
    return shape in SHAPES and SHAPES[shape].clustered
