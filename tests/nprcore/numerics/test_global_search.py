"""The global search, against minima that a grid or a closed form gives."""

import numpy as np
import pytest

from nprcore.numerics.global_search import SearchSettings, minimize_globally
from nprcore.sets.block import Piece
from nprcore.sets.product import Branch


def lowest(function, d, seed, calls=5000, ball=False, **settings):
    domain, rng = Branch((Piece(np.zeros(d), np.eye(d), round=ball),)), np.random.default_rng(seed)
    settings = SearchSettings(calls, starts=3, step=1e-4, gain=1e-5, iterations=12, **settings)
    return minimize_globally(function, domain, np.empty((0, d)), rng, settings)[0]


@pytest.mark.parametrize("seed", range(8))
def test_a_sum_of_wavy_terms_and_a_peak(seed):
    rng = np.random.default_rng(seed)
    d = int(rng.integers(2, 12))
    slopes, phases, centre = rng.normal(size=d), rng.uniform(0, 6, d), rng.uniform(-0.9, 0.9)

    def terms(u):
        peak = 0.05 / np.hypot(u - centre, 0.005) * (np.arange(d) == 0)
        return slopes * u + 0.5 * np.sin(5 * u + phases) - peak

    exact = terms(np.linspace(-1, 1, 100_001)[:, None]).min(axis=0).sum()
    found = lowest(lambda u: terms(u).sum(axis=1), d, seed)
    assert found.converged and found.value == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize("ball", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_steep_branch_that_is_least_only_at_its_own_vertex(seed, ball):
    slopes = np.random.default_rng(seed).normal(size=12)
    slopes /= np.linalg.norm(slopes, 2 if ball else 1)
    found = lowest(lambda u: np.minimum(1 + 0.1 * u[:, 0], 20 * (0.95 - u @ slopes)), 12, seed, ball=ball, reach=4.0)
    assert found.value == pytest.approx(-1, abs=1e-3)


def test_the_function_is_called_only_within_its_reach():
    def function(u):
        assert np.abs(u).max() <= 1 + 1e-3
        return np.sum((u - 0.3) ** 2, axis=1)

    assert lowest(function, 12, 0).value < 1e-4


def test_a_region_without_values_is_searched_around():
    found = lowest(lambda u: np.where(u[:, 0] < 0.2, np.inf, np.sum((u - 0.6) ** 2, axis=1)), 3, 0)
    assert found.point == pytest.approx([0.6] * 3, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_resonance_along_a_combination_of_forty_variables(seed):
    first, second = np.linalg.qr(np.random.default_rng(seed).normal(size=(40, 2)))[0].T

    def response(t):
        return 0.4 * t + 0.015 / np.hypot(t + 0.4, 0.01)

    t = np.linspace(-1, 1, 200_001)
    found = lowest(lambda u: -response(u @ first) - 0.6 * u @ second, 40, seed, calls=30_000, ball=True, reach=4.0)
    assert found.value == pytest.approx(-np.max(response(t) + 0.6 * np.sqrt(1 - t * t)), rel=1e-3)
