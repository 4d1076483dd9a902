import numpy as np
import pytest
from scipy import stats

from nprcore.updating.distances.base import DistanceOptions, ShapeQuestion
from nprcore.updating.distances.moments import moments
from nprcore.updating.distances.table import DISTANCES
from nprcore.updating.likelihood.kernels import KERNELS


def samples(axes, n=60, runs=200, cases=3):
    rng = np.random.default_rng(0)
    return rng.normal(size=(axes, n)), rng.normal(0.3, 1.2, (axes, cases, runs))


def raw(name, observed, simulated, **options):
    return DISTANCES[name].raw(observed, DistanceOptions(**options))(simulated)


def binned(observed, simulated, bins):
    both = np.hstack([observed, simulated])
    ranges = list(zip(both.min(axis=1), both.max(axis=1), strict=True))
    p, q = (np.histogramdd(values.T, bins, ranges)[0] / values.shape[1] for values in (observed, simulated))
    return -np.log(np.sqrt(p * q).sum())


def test_raw_distances_are_the_textbook_ones():
    observed, simulated = samples(3)
    first, shift = simulated[:, 0], simulated[:, 0].mean(axis=1) - observed.mean(axis=1)
    windows = [binned(observed[k : k + 1], first[k : k + 1], 7) for k in range(3)]
    assert raw("euclidean", observed, simulated)[0] == pytest.approx(np.linalg.norm(shift))
    assert raw("mahalanobis", observed, simulated)[0] ** 2 == pytest.approx(
        shift @ np.linalg.solve(np.cov(observed), shift)
    )
    assert raw("bhattacharyya", observed, simulated, bins=4)[2] == pytest.approx(binned(observed, simulated[:, 2], 4))
    assert raw("bhattacharyya", observed, simulated, bins=7, windowed=True)[0] ** 2 == pytest.approx(
        np.mean(np.square(windows))
    )
    areas = list(map(stats.wasserstein_distance, observed, first))
    assert raw("wasserstein", observed, simulated)[0] == pytest.approx(np.linalg.norm(areas))


def test_bins_to_the_power_of_dimensions_are_never_held():
    observed, _ = samples(40)
    assert raw("bhattacharyya", observed, observed[:, None], bins=1000) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("name", DISTANCES)
def test_every_distance_leads_back_from_far_away(name):
    observed, simulated = samples(2, cases=1)
    shifted = simulated + np.array([0, 30, 300])[:, None]
    assert (np.diff(DISTANCES[name].calibrated(observed, DistanceOptions())(shifted)[0]) > 0).all()
    assert (np.diff(raw(name, observed, shifted)) > 0).all()


def test_moments_give_the_exact_likelihood_of_normal_outputs():
    nodes, rng = np.array([-(3**0.5), 0, 0, 0, 0, 3**0.5]), np.random.default_rng(0)
    z = np.array(np.meshgrid(nodes, nodes)).reshape(2, -1)  # has the normal's moments up to the fourth
    observed, means, factors = rng.normal(size=(2, 15)), rng.normal(size=(4, 2)), rng.normal(size=(4, 2, 2))
    misfit, log_determinant = moments(observed, DistanceOptions())((means[:, :, None] + factors @ z).transpose(1, 0, 2))
    exact = [
        stats.multivariate_normal(m, f @ f.T).logpdf(observed.T).sum() for m, f in zip(means, factors, strict=True)
    ]
    assert np.diff(-misfit / 2) == pytest.approx(np.diff(exact), rel=1e-6)
    assert log_determinant == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("name", DISTANCES)
def test_a_misfit_at_the_truth_has_about_its_stated_size(name, axes):
    rng = np.random.default_rng(0)
    simulated, ratios = rng.gamma(9, size=(axes, 1, 8192)) / 3, []
    for _ in range(40):
        misfit = DISTANCES[name].calibrated(
            rng.gamma(9, size=(axes, 100)) / 3, DistanceOptions(shapes=ShapeQuestion.FAMILY)
        )
        ratios.append(misfit(simulated)[0][0] / misfit.degrees_of_freedom)
    assert 0.5 < np.mean(ratios) < 1.6


def test_kernels():
    squared = np.array([0, 0.5, 1.1, 4])
    assert KERNELS["gaussian"].log_height(squared) == pytest.approx(-squared)
    assert np.exp(KERNELS["epanechnikov"].log_height(squared)) == pytest.approx([1, 0.5, 0, 0])
    assert np.exp(KERNELS["sharp"].log_height(squared)) == pytest.approx([1, 1, 0, 0])
    assert -np.inf < KERNELS["sharp"].log_height(squared)[3] < KERNELS["sharp"].log_height(squared)[2]
