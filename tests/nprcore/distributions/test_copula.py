"""The Gaussian copula against scipy.stats, and the uniform law on correlation matrices against rejection."""

import numpy as np
import pytest
from scipy import stats

from nprcore.distributions.copula import cholesky, correlate, decorrelate, log_density, uniform_correlations

pytestmark = pytest.mark.filterwarnings("error")


def three(r01, r02, r12):
    return np.array([[1, r01, r02], [r01, 1, r12], [r02, r12, 1]], dtype=float)


def test_factors_agree_with_numpy():
    matrices = uniform_correlations(np.random.default_rng(0).random((200, 15)))
    factors, valid = cholesky(matrices)
    assert valid.all()
    np.testing.assert_allclose(factors, np.linalg.cholesky(matrices), atol=1e-11)


def test_invalid_matrices_are_marked():
    lopsided = np.triu(three(0.5, 0, 0))
    invalid = [
        three(0.9, 0.9, -0.9),
        three(1.001, 0, 0),
        three(np.nan, 0, 0),
        three(1, 0.5, 0),
        lopsided,
        2 * np.eye(3),
    ]
    factors, valid = cholesky(np.array([np.eye(3), *invalid]))
    assert valid.tolist() == [True] + [False] * len(invalid)
    assert (factors == np.eye(3)).all()


@pytest.mark.parametrize("matrix", [three(1, 0, 0), three(-1, 0.5, -0.5), three(1, 1, 1), three(-0.5, -0.5, -0.5)])
def test_a_singular_matrix_is_the_limit_of_valid_ones(matrix):
    factors, valid = cholesky(matrix[None])
    assert valid.all()
    np.testing.assert_allclose(factors[0] @ factors[0].T, matrix, atol=1.1e-9)
    assert np.isfinite(log_density(correlate(np.ones((1, 3)), factors), factors)).all()


def test_scores_and_density_agree_with_scipy():
    rng = np.random.default_rng(0)
    matrices, z = uniform_correlations(rng.random((5, 6))), rng.standard_normal((30, 4))
    factors = cholesky(matrices)[0]
    scores = correlate(z, factors)
    stacked = np.stack(np.broadcast_arrays(*scores), axis=-1)
    np.testing.assert_allclose(stacked, z @ factors.transpose(0, 2, 1), atol=1e-14)
    for back, column in zip(decorrelate(scores, factors), z.T, strict=True):
        np.testing.assert_allclose(back - column, 0, atol=1e-12)
    for density, matrix, s in zip(log_density(scores, factors), matrices, stacked, strict=True):
        expected = stats.multivariate_normal(cov=matrix).logpdf(s) - stats.norm.logpdf(s).sum(axis=1)
        np.testing.assert_allclose(density, expected, atol=1e-10)


def test_uncorrelated_variables_stay_shared():
    z = list(np.random.default_rng(0).standard_normal((3, 1, 9)))
    scores = correlate(z, cholesky(np.array([three(0, 0.3, 0), three(0, 0.6, 0)]))[0])
    assert scores[0] is z[0] and scores[1] is z[1] and scores[2].shape == (2, 9)
    assert correlate(z, cholesky(np.array([three(0, 0.3, 0)] * 2))[0])[2].shape == (1, 9)


def test_a_row_does_not_depend_on_its_batch():
    rng = np.random.default_rng(0)
    u, z = rng.random((6, 3)), rng.standard_normal((13, 3))
    matrices = np.array([*uniform_correlations(u), np.eye(3), three(1, 0, 0), three(0, 0, 0.4), three(2, 0, 0)])
    np.testing.assert_array_equal(uniform_correlations(u[2:3])[0], matrices[2])
    factors = cholesky(matrices)[0]
    edge = np.vstack([z, [np.inf, 0, -np.inf]])
    for row, matrix in enumerate(matrices):
        alone = cholesky(matrix[None])[0]
        np.testing.assert_array_equal(log_density(edge, alone)[0], log_density(edge, factors)[row])
        for transform in (correlate, decorrelate):
            for one, many in zip(transform(z, alone), transform(z, factors), strict=True):
                np.testing.assert_array_equal(one[0], many[row % len(many)])
    assert np.isfinite(log_density(edge, factors)).all()


def test_matrices_are_uniform_like_those_that_survive_rejection():
    rng = np.random.default_rng(0)
    first, second = np.triu_indices(4, 1)
    proposed = np.tile(np.eye(4), (30_000, 1, 1))
    proposed[:, first, second] = proposed[:, second, first] = rng.uniform(-1, 1, (30_000, 6))
    valid = cholesky(proposed)[1]
    np.testing.assert_array_equal(valid, np.linalg.eigvalsh(proposed)[:, 0] > 0)
    matrices = uniform_correlations(rng.random((5_000, 6)))
    assert stats.ks_2samp(np.linalg.det(matrices), np.linalg.det(proposed[valid])).pvalue > 1e-3
    for correlation in matrices[:, first, second].T:
        assert stats.kstest(correlation, stats.beta(2, 2, -1, 2).cdf).pvalue > 1e-3


def test_the_map_has_a_constant_jacobian():
    first, second = np.triu_indices(3, 1)
    for u in np.random.default_rng(0).uniform(0.05, 0.95, (10, 3)):
        change = uniform_correlations(u + 1e-6 * np.eye(3)) - uniform_correlations(u - 1e-6 * np.eye(3))
        assert np.linalg.det(change[:, first, second] / 2e-6) == pytest.approx(np.pi**2 / 2, rel=1e-6)
