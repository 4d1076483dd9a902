"""The samples of Ni, Jiang and Huang and of the multi-cluster paper, and the sets that they should give."""

from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.sets.fit import BlockFit, fit_block
from testbed.paths import DATA

INTERVALS = {
    "three_variable": [[-1, 1]] * 3,
    "beam_geometry": [[90, 110], [180, 220], [900, 1100]],
    "geotechnical": [[28, 66], [12, 50], [2, 26], [0, 240], [0, 100], [0.3, 0.6]],
}

SCC = [  # data, shape, samples enclosed, volume ratio
    ("three_variable", "ellipsoid", 20, 0.2787),
    ("three_variable", "mp2", 20, 0.1734),
    ("three_variable", "mp1", 5, 0.0298),
    ("three_variable", "mp-rect", 17, 0.1637),
    ("three_variable", "mp-lower", 18, 0.2452),
    ("three_variable", "mp-upper", 20, 0.2450),
    ("beam_geometry", "ellipsoid", 32, 0.4990),
    ("beam_geometry", "mp2", 32, 0.7063),
    ("geotechnical", "ellipsoid", 3, 0.0032),
]
CCC = {"ellipsoid": 0.1590, "mp2": 0.0917, "mp1": 0.0826, "mp-rect": 0.1474, "mp-lower": 0.1979, "mp-upper": 0.1807}
CLUSTERS = [  # data, squared radii, the same as printed, union volume and its tolerance
    ("two_clusters_2d", (3.934, 4.434), "3.884, 4.448", 3.758, 0.001),
    ("two_clusters_3d", (7.264, 7.056), "8.155, 6.938", 6.49, 0.01),
]


def load(data: str) -> tuple[list[str], Array, Array]:
    """A paper's variable names, intervals (NaN where it states none) and samples."""
    header, *lines = (DATA / f"{data}.csv").read_text().splitlines()
    names = header.split(",")
    return names, np.array(INTERVALS.get(data, [[np.nan] * 2] * len(names)), float), np.loadtxt(lines, delimiter=",")


def fit(data: str, shape: str, **settings: Any) -> BlockFit:
    return fit_block(*load(data), shape=shape, **settings)


def squared_radii(data: str) -> list[float]:
    """Each ellipsoid's size against its Gaussian, in order of the first variable's mean.

    The covariances come from a mixture fitted apart, in the data's own units.
    """
    from sklearn.mixture import GaussianMixture

    mixture = GaussianMixture(2, tol=1e-12, reg_covar=0, max_iter=5000, n_init=3, random_state=0).fit(load(data)[2])
    covariances = mixture.covariances_[np.argsort(mixture.means_[:, 0])]
    pieces = sorted(fit(data, "clusters").block.pieces, key=lambda piece: piece.centre[0])
    return [np.sum(p.matrix**2) / np.trace(c) for p, c in zip(pieces, covariances, strict=True)]


TIMBER = ("density", "modulus", "strength")


def timber(n: int, rng: np.random.Generator) -> Array:
    """Synthetic boards, in kg/m³, GPa and MPa: lognormal, and 3 % of them from a far more varied source."""
    z = rng.normal(size=(n, 3)) @ np.linalg.cholesky([[1, 0.6, 0.45], [0.6, 1, 0.8], [0.45, 0.8, 1]]).T
    boards, odd = [430, 8.5, 58] * np.exp(z * [0.08, 0.18, 0.2]), rng.random(n) < 0.03
    boards[odd] *= np.exp(rng.normal(size=(odd.sum(), 1)) * [0.3, 0.4, 0.5] + 0.1 * rng.normal(size=(odd.sum(), 3)))
    return boards
