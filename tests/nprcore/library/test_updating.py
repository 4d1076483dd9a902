"""Against conjugate models. Tolerances are about four standard errors of 600 independent particles."""

import dataclasses
import doctest
import math

import numpy as np
import pytest
from scipy import special, stats

from nprcore.library import updating
from nprcore.library.updating import bus, tmcmc

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("sampler", [tmcmc, bus])
STANDARD = {"x": stats.norm(0, 1)}


def agrees(result, log_evidence, **exact):
    assert result.converged and not result.failed_calls
    assert abs(result.log_evidence - log_evidence) < min(0.1, 5 * result.log_evidence_error)
    for name, distribution in exact.items():
        assert result.samples[name].mean() == pytest.approx(distribution.mean(), abs=0.17 * distribution.std())
        assert result.samples[name].std() == pytest.approx(distribution.std(), rel=0.12)


@both
def test_a_normal_mean_and_a_binomial_chance(sampler):
    tests, calls = np.array([205.0, 198, 211, 207]), []

    def log_likelihood(*, chance, modulus):
        calls.append(len(chance))
        return stats.norm.logpdf(tests[:, None], modulus, 5).sum(axis=0) + stats.binom.logpmf(7, 50, chance)

    result = sampler(log_likelihood, {"modulus": stats.norm(200, 20), "chance": stats.beta(2, 3)})
    precision = 1 / 400 + 4 / 25
    modulus = stats.norm((200 / 400 + tests.sum() / 25) / precision, precision**-0.5)
    evidence = stats.multivariate_normal.logpdf(tests, np.full(4, 200), 25 * np.eye(4) + 400)
    agrees(result, evidence + stats.betabinom.logpmf(7, 50, 2, 3), modulus=modulus, chance=stats.beta(9, 46))
    assert list(result.samples) == ["modulus", "chance"] and result.model_calls == sum(calls)


@both
def test_data_far_in_the_priors_upper_tail(sampler):
    result = sampler(lambda x: stats.norm.logpdf(10, x, 0.2), STANDARD)
    agrees(result, stats.norm.logpdf(10, 0, 1.04**0.5), x=stats.norm(10 / 1.04, 26**-0.5))


@both
def test_a_discrete_prior(sampler):
    result = sampler(lambda n: stats.binom.logpmf(4, n, 0.5), {"n": stats.poisson(10)})
    agrees(result, stats.poisson.logpmf(4, 5), n=stats.poisson(5, loc=4))


@both
def test_minus_infinity_rules_points_out_without_a_warning(sampler):
    result = sampler(lambda x: np.where(x > 1, 0, -np.inf), STANDARD)
    agrees(result, special.log_ndtr(-1), x=stats.truncnorm(1, np.inf))


@both
def test_a_seed_repeats_whether_or_not_the_function_is_vectorized(sampler):
    first = sampler(lambda x: -4 * np.abs(x), STANDARD, particles=100)
    again = sampler(lambda x: -4 * math.fabs(x), STANDARD, particles=100, vectorized=False)
    other = sampler(lambda x: -4 * np.abs(x), STANDARD, particles=100, seed=2)
    assert first.samples["x"].shape == (100,) and np.array_equal(first.samples["x"], again.samples["x"])
    assert first.log_evidence == again.log_evidence != other.log_evidence
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.converged = False


@both
@pytest.mark.parametrize(("edge", "converged"), [(0, False), (2, True)])
@pytest.mark.parametrize("failure", [np.nan, np.inf])
def test_failed_calls_are_counted_and_warned_of(sampler, edge, converged, failure):
    with pytest.warns(RuntimeWarning, match="NaN or") as caught:
        result = sampler(lambda x: np.where(x > edge, failure, -50 * x * x), STANDARD)
    assert result.failed_calls > 0 and result.converged is converged and caught[0].filename == __file__


def test_a_run_that_does_not_converge_warns():
    def noise(x, y):
        return 40 * (np.sin(1e9 * x) * np.sin(1e9 * y)) ** 31

    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert not tmcmc(noise, dict.fromkeys("xy", stats.norm()), particles=100).converged


@both
@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"log_likelihood": 3}, TypeError, "must be a function"),
        ({"log_likelihood": lambda y: y}, TypeError, "'x'"),
        ({"log_likelihood": lambda x: None}, TypeError, "real numbers"),
        ({"log_likelihood": lambda x: x.sum()}, ValueError, "vectorized=False"),
        ({"log_likelihood": lambda x: math.fabs(x)}, TypeError, "vectorized=False"),
        ({"log_likelihood": lambda x: x[:, None]}, ValueError, "one value for each point"),
        ({"log_likelihood": lambda x: [x, x], "vectorized": False}, ValueError, "one number"),
        ({"log_likelihood": lambda x: x * np.nan}, ValueError, "NaN"),
        ({"log_likelihood": lambda x: x - np.inf}, ValueError, "not finite"),
        ({"log_likelihood": lambda x: 1 // 0}, ZeroDivisionError, "zero"),
        ({"prior": [stats.norm()]}, TypeError, "must map names"),
        ({"prior": {}}, ValueError, "at least one"),
        ({"prior": {1: stats.norm()}}, TypeError, "strings"),
        ({"prior": {"x": stats.norm}}, TypeError, "frozen"),
        ({"prior": {"x": stats.multivariate_normal([0, 0])}}, TypeError, "one variable"),
        ({"prior": {"x": stats.norm([0, 1])}}, ValueError, "arrays"),
        ({"prior": {"x": stats.norm(0, -1)}}, ValueError, "invalid"),
        ({"particles": 0}, ValueError, "too few"),
        ({"particles": 100.5}, TypeError, "integer"),
        ({"seed": None}, TypeError, "integer"),
        ({"seed": -1}, ValueError, "negative"),
    ],
)
def test_bad_input(sampler, change, error, words):
    with pytest.raises(error, match=words):
        sampler(**{"log_likelihood": lambda x: -x * x, "prior": STANDARD} | change)


def test_the_docstrings_example():
    assert doctest.testmod(updating) == (0, 4)
