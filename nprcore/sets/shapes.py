"""The shapes that a set can take.

An ellipsoid is `u' inv(R) u <= 1` in regularised coordinates, for a correlation matrix R (Ni, eq. 12). A
parallelepiped is `|inv(S) u| <= 1` in every component, where S is a core matrix H derived from R, with each row scaled
to an absolute sum of 1 (eq. 16, 17). Both touch every marginal interval at both ends. The circumscribed ellipsoid
passes through the corners of the box instead (He and Luo).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nprcore.arrays import Array
from nprcore.sets import correlation as pairs
from nprcore.sets.block import Piece
from nprcore.sets.clusters import cluster_ellipsoids
from nprcore.sets.evidence import Built, Evidence
from nprcore.sets.min_volume import min_volume_ellipsoid

AUTO = "auto"
_ORDERED = "depends on the order of the variables"


@dataclass(frozen=True)
class Shape:
    build: Callable[[Evidence], Built]
    built_from: Literal["ranges", "correlation", "samples"]
    never_chosen: str = ""  # why `auto` only shows this shape

    def learns_dependence(self, evidence: Evidence) -> bool:
        """Whether the samples give the set more than its marginal intervals."""
        estimated = isinstance(evidence.correlation, str) and len(evidence.samples) > 0
        return self.built_from == "samples" or (self.built_from == "correlation" and estimated)


def _box(evidence: Evidence) -> Built:
    piece = Piece(evidence.midpoints, np.diag(evidence.radii), round=False)
    if evidence.stated.all():
        return Built((piece,))
    free = evidence.samples[:, ~evidence.stated]
    return Built((piece,), support=np.union1d(free.argmin(axis=0), free.argmax(axis=0)))


def _circumscribed(evidence: Evidence) -> Built:
    return Built((Piece(evidence.midpoints, np.diag(evidence.radii) * math.sqrt(len(evidence.names)), round=True),))


def _correlated(
    core: Callable[[Array], Array], admissible: pairs.Admissible, *, round: bool = False, never_chosen: str = ""
) -> Shape:
    def build(evidence: Evidence) -> Built:
        warnings: list[str] = []
        if not isinstance(evidence.correlation, str):
            matrix = evidence.correlation
        elif not len(evidence.samples):
            matrix = np.eye(len(evidence.names))
        elif evidence.correlation == "ccc":
            matrix, warnings = pairs.convex_correlation(evidence.names, evidence.regularised, admissible)
        else:
            matrix = pairs.sample_correlation(evidence.regularised)
        if core is _principal_axes and _axes_are_arbitrary(matrix):
            warnings.append(
                "The correlation matrix has a repeated eigenvalue, so the axes of mp-rect are partly arbitrary and "
                "may change with the order of the variables. The shape mp2 has no such fault."
            )
        shape = core(matrix)
        shape = shape / np.linalg.norm(shape, ord=2 if round else 1, axis=1, keepdims=True)
        return Built((Piece(evidence.midpoints, evidence.radii[:, None] * shape, round),), tuple(warnings), matrix)

    return Shape(build, "correlation", never_chosen)


def _root(matrix: Array) -> Array:
    return pairs.matrix_power(matrix, 0.5)


def _principal_axes(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(values)


def _axes_are_arbitrary(matrix: Array) -> bool:
    """The identity is excepted: it gives the box."""
    return bool((matrix != np.eye(len(matrix))).any() and (np.diff(np.linalg.eigvalsh(matrix)) < 1e-10).any())


def _upper_cholesky(matrix: Array) -> Array:
    return np.linalg.cholesky(matrix[::-1, ::-1])[::-1, ::-1]


SHAPES = {
    "box": Shape(_box, "ranges"),
    "ellipsoid": _correlated(_root, pairs.ellipse, round=True),  # eq. 12
    "circumscribed-ellipsoid": Shape(_circumscribed, "ranges", never_chosen="only enlarges the box"),
    "min-volume-ellipsoid": Shape(min_volume_ellipsoid, "samples"),
    "mp2": _correlated(_root, pairs.rhomb(2)),  # eq. 18
    "mp1": _correlated(np.asarray, pairs.rhomb(1)),  # eq. 22
    "mp-rect": _correlated(_principal_axes, pairs.rectangle),  # eq. 23
    "mp-lower": _correlated(np.linalg.cholesky, pairs.lower_parallelogram, never_chosen=_ORDERED),  # eq. 25
    "mp-upper": _correlated(_upper_cholesky, pairs.upper_parallelogram, never_chosen=_ORDERED),  # eq. 26
    "clusters": Shape(cluster_ellipsoids, "samples"),
}
"""Where `auto` finds two shapes equally good, it takes the earlier."""

SHAPE_NAMES = (AUTO, *SHAPES)
