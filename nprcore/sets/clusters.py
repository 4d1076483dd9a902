"""A union of ellipsoids, one round each cluster of the samples (the multi-cluster ellipsoidal model, eq. 1 to 5).

A Gaussian mixture gives each cluster's centre and shape. A sample belongs to its most probable cluster, and each
ellipsoid is the smallest contour of its Gaussian that holds its own samples (eq. 4).

Beyond the paper, the number of clusters is the one of least BIC unless it is given. A mixture's likelihood grows
without bound as a component collapses on a few samples, so mixtures with a tiny or flat cluster are discarded.
"""

import warnings
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.sets.block import Piece
from nprcore.sets.correlation import SINGULAR
from nprcore.sets.data import Geometry, SetData
from nprcore.sets.flags import MixtureNotConverged

# These limit the effort of the search, and come from no paper. The set holds every sample whatever they are.
_MOST_CLUSTERS = 12  # that BIC may choose
_COUNTS_PAST_BEST = 2  # numbers of clusters tried beyond the best so far
_STARTS = 5  # of expectation-maximisation, for each number of clusters
_STARTS_IF_GIVEN = 20  # more, where there is only one number to try
_ROUGH: dict[str, Any] = {"tol": 1e-3, "max_iter": 100}  # for each start; scikit-learn's defaults
_TIGHT: dict[str, Any] = {"tol": 1e-10, "max_iter": 2000}  # for the best start
_REFIT_TOLERANCE = 1e-4  # for a refit with samples held out, which starts from the full fit's clusters
_BIC_MARGIN = 10  # a rough fit this far behind the best is not worth converging
_TIE_DIGITS = 9  # starts whose likelihoods agree to so many decimals keep their order, whatever the rounding

_RIDGE = 1e-12  # added to each variance; well below `_FLAT`, so that it hides no collapse
_FLAT = 1e-10  # a cluster with a smaller variance in some direction, in standardised units, has collapsed


def cluster_ellipsoids(data: SetData) -> Geometry:
    samples = data.samples
    mean = samples.mean(axis=0)
    spread = (samples - mean).std(axis=0)
    standard = (samples - mean) / spread
    mixture = _best_mixture(standard, data.clusters, data.labels)
    if mixture is None:
        labels, means, covariances = np.zeros(len(samples), int), 0 * mean[None], _covariance(standard)[None]
    else:
        labels, means, covariances = mixture.predict(standard), mixture.means_, mixture.covariances_
    pieces = []
    for label in dict.fromkeys(labels.tolist()):
        variances, axes = np.linalg.eigh(covariances[label])
        if variances[0] < SINGULAR:
            raise InputError("the samples lie in a plane, so an ellipsoid round them has no volume", hint="Use a box.")
        members = labels == label
        # Principal axes, signed by the samples, give normalised coordinates that ignore the order of the variables.
        axes *= np.where((((standard[members] - means[label]) @ axes) ** 3).sum(axis=0) < 0, -1, 1)
        piece = Piece(mean + spread * means[label], spread[:, None] * axes * np.sqrt(variances), round=True)
        pieces.append(piece.scaled(piece.gauge(samples[members]).max()))
    return Geometry(
        tuple(pieces), () if mixture is None or mixture.converged_ else (MixtureNotConverged(),), labels=labels
    )


def _best_mixture(standard: Array, count: int | None, labels: Array | None) -> Any:
    """A fitted `GaussianMixture`, or None for a single cluster."""
    n, d = standard.shape
    if count == 1 or (labels is not None and labels.max() == 0):
        return None
    if labels is not None:
        found = _refined(standard, labels, fewest=d + 1)
    elif count is not None:
        found = _search(standard, count, fewest=d + 2, starts=_STARTS_IF_GIVEN)
    else:
        single = np.linalg.slogdet(_covariance(standard))[1] + d * (1 + np.log(2 * np.pi))
        best, best_count, least = None, 1, n * single + d * (d + 3) / 2 * np.log(n)
        fewest = 2 * (d + 1)
        for tried in range(2, min(_MOST_CLUSTERS, n // fewest) + 1):
            if tried > best_count + _COUNTS_PAST_BEST:
                break
            found = _search(standard, tried, fewest, _STARTS, to_beat=least)
            if found is not None and found.bic(standard) < least:
                best, best_count, least = found, tried, found.bic(standard)
        return best
    if found is None:
        raise InputError(
            f"the samples do not form {count or 'that many'} clusters: one is always left flat, or with fewer than "
            f"{d + 2} samples",
            hint="Ask for fewer clusters, or leave `clusters` out to have the number chosen.",
        )
    return found


def _search(standard: Array, count: int, fewest: int, starts: int, to_beat: float = np.inf) -> Any:
    """The likeliest uncollapsed mixture of several rough starts, converged tightly if its BIC is near `to_beat`."""
    rough = [_fitted(standard, fewest, n_components=count, random_state=seed, **_ROUGH) for seed in range(starts)]
    for mixture in sorted(filter(None, rough), key=lambda mixture: -round(mixture.lower_bound_, _TIE_DIGITS)):
        if mixture.bic(standard) > to_beat + _BIC_MARGIN:
            break
        start = {"weights_init": mixture.weights_, "means_init": mixture.means_, "precisions_init": mixture.precisions_}
        if tight := _fitted(standard, fewest, n_components=count, **_TIGHT, **start):
            return tight
    return None


def _refined(standard: Array, labels: Array, fewest: int) -> Any:
    """The mixture that expectation-maximisation reaches from a given clustering."""
    groups = [standard[labels == label] for label in np.unique(labels)]
    covariances = np.array([_covariance(group) for group in groups])
    if np.linalg.eigvalsh(covariances).min() < _FLAT:
        return None
    precisions = np.linalg.inv(covariances)
    return _fitted(
        standard,
        fewest,
        n_components=len(groups),
        tol=_REFIT_TOLERANCE,
        weights_init=[len(group) / len(standard) for group in groups],
        means_init=[group.mean(axis=0) for group in groups],
        precisions_init=(precisions + precisions.transpose(0, 2, 1)) / 2,
    )


def _fitted(standard: Array, fewest: int, random_state: int = 0, **settings: Any) -> Any:
    """One run of expectation-maximisation, or None where it leaves a cluster flat or with fewer than `fewest`."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    mixture = GaussianMixture(reg_covar=_RIDGE, random_state=random_state, **settings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            labels = mixture.fit_predict(standard)
        except ValueError:  # a covariance collapsed
            return None
    sizes = np.bincount(labels, minlength=mixture.n_components)
    return mixture if sizes.min() >= fewest and np.linalg.eigvalsh(mixture.covariances_).min() > _FLAT else None


def _covariance(points: Array) -> Array:
    centred = points - points.mean(axis=0)
    return centred.T @ centred / len(points)
