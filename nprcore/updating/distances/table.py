"""The distances, by name. The study's schema imports this table, so their modules import heavy libraries late."""

from collections.abc import Callable
from dataclasses import dataclass

from nprcore.arrays import Array
from nprcore.updating.distances.base import DistanceOptions, Misfit, RawDistance
from nprcore.updating.distances.bhattacharyya import bhattacharyya, raw_bhattacharyya
from nprcore.updating.distances.means import euclidean, mahalanobis, raw_euclidean, raw_mahalanobis
from nprcore.updating.distances.moments import moments, raw_moments
from nprcore.updating.distances.wasserstein import raw_wasserstein, wasserstein


def usual_runs(specimens: int) -> int:
    """How many simulated specimens are compared with the observed ones. Chosen by trial, as are the two below."""
    return max(256, 2 * specimens)


def _few_runs(specimens: int) -> int:
    return usual_runs(specimens) // 8


def _many_runs(specimens: int) -> int:
    return max(512, 8 * specimens)


@dataclass(frozen=True)
class Distance:
    """Both forms are built from the observed features, `(axes, specimens)`."""

    calibrated: Callable[[Array, DistanceOptions], Misfit]  # with its scale from the number of specimens
    raw: Callable[[Array, DistanceOptions], RawDistance]  # as the thesis has it, for a kernel of given width
    runs: Callable[[int], int] | None = None  # simulations for so many specimens, if not the usual number
    means_only: bool = False  # so it also suits a model with no random input
    projected: bool = True  # whether the calibrated form compares a few fitted axes, in place of every feature
    binned: bool = False
    observed_covariance: bool = False  # whether the raw form is scaled by it, and so needs two specimens
    compares_covariances: bool = False  # so the raw form needs more specimens than features


DISTANCES = {
    "euclidean": Distance(euclidean, raw_euclidean, _few_runs, means_only=True, projected=False),  # eq. 2.3
    "mahalanobis": Distance(mahalanobis, raw_mahalanobis, means_only=True, observed_covariance=True),
    "moments": Distance(moments, raw_moments, compares_covariances=True),
    "bhattacharyya": Distance(bhattacharyya, raw_bhattacharyya, _many_runs, binned=True),  # eq. 2.5
    "wasserstein": Distance(wasserstein, raw_wasserstein),  # eq. 4.6
}

DEFAULT_DISTANCE = "moments"
DEFAULT_CHAIN = ("euclidean", DEFAULT_DISTANCE)
"""The first is cheap and wide, and finds every region that fits the means."""
