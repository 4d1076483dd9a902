"""Staircase heights against SLSQP and their optimality conditions; feasibility against linear programming."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special

from nprcore.distributions.staircase import COSTS, Staircase, feasible_moments, moment_constraints, solve
from testbed.staircase import bin_powers, moment_error, moments_at, slsqp_heights

pytestmark = pytest.mark.filterwarnings("error")

SUPPORT = (0.0, 3.0)
each_cost = pytest.mark.parametrize("cost", COSTS)


def shares(count, low=0.0, high=1.0):
    return np.random.default_rng(0).uniform(low, high, (4, count))


def has_density(mean, variance, skewness, kurtosis, bins):
    matrix = bin_powers((np.linspace(*SUPPORT, bins + 1) - mean) / np.sqrt(variance))
    return optimize.linprog(np.zeros(bins), A_eq=matrix, b_eq=[1, 0, 1, skewness, kurtosis]).status == 0


def test_heights_agree_with_slsqp():
    moments = moments_at(shares(20, 0.1, 0.9), SUPPORT, 50)
    expected = np.array([slsqp_heights(*row, SUPPORT, tolerance=1e-10) for row in moments.T])
    np.testing.assert_allclose(solve(*moments, SUPPORT)[0], expected, atol=1e-6, equal_nan=False)


def test_greatest_entropy_is_the_exponential_of_a_quartic():
    heights = solve(*moments_at(shares(20, 0.3, 0.7), SUPPORT, 50), SUPPORT, cost="max-entropy")[0]
    np.testing.assert_allclose(np.diff(np.log(heights), 5), 0, atol=1e-10)


@each_cost
def test_the_uniform_is_recovered(cost):
    np.testing.assert_allclose(solve(1.5, 0.75, 0, 1.8, SUPPORT, cost=cost)[0], 1 / 3, rtol=1e-9)


@each_cost
@pytest.mark.parametrize(
    "support, bins", [(SUPPORT, 5), (SUPPORT, 50), ((-7, -2), 200), ((1e-9, 2e-9), 50), ((2e11, 2.1e11), 25)]
)
def test_every_point_inside_the_ranges_is_solved(cost, support, bins):
    moments = moments_at(shares(400), support, bins)
    heights, found = solve(*moments, support, bins, cost)
    assert found.all() and (heights >= 0).all()
    assert moment_error(heights, moments, support) < 1e-9


@each_cost
def test_densities_about_one_bin_wide_are_solved(cost):
    u = shares(300)
    u[1] *= 0.003
    u[3] **= 4
    moments = moments_at(u, SUPPORT, 50)
    heights, found = solve(*moments, SUPPORT, cost=cost)
    assert found.all() and np.median(np.sqrt(moments[1])) < 0.06
    assert moment_error(heights, moments, SUPPORT) < 1e-9


@each_cost
@pytest.mark.parametrize("bins", [5, 50])
def test_the_edges_of_the_feasible_set_are_solved(cost, bins):
    u = np.array(list(itertools.product([0, 1e-6, 0.01, 0.37, 0.99, 1 - 1e-6, 1], repeat=4))).T
    moments = moments_at(u, SUPPORT, bins)
    heights, found = solve(*moments, SUPPORT, bins, cost)
    assert found[((u >= 0.01) & (u <= 0.99))[:3].all(axis=0) & (u[3] < 1)].all()
    assert moment_error(heights[found], moments[:, found], SUPPORT) < 1e-9
    family = Staircase(SUPPORT, bins, cost)
    np.testing.assert_array_equal(family.feasible(dict(zip(family.names, moments[:, :, None], strict=True))), found)


@pytest.mark.parametrize("bins", [6, 50])
def test_feasibility_agrees_with_linear_programming(bins):
    u = shares(160, 0.1, 0.9)
    for column, (moment, share) in enumerate(list(itertools.product(range(4), [-0.003, 0.003, 0.997, 1.003])) * 10):
        u[moment, column] = share
    moments = moments_at(u, SUPPORT, bins)
    moments = moments[:, moments[1] > 0]
    heights, found = solve(*moments, SUPPORT, bins)
    assert found.tolist() == [has_density(*row, bins) for row in moments.T]
    assert 0.3 < found.mean() < 0.7 and np.isnan(heights[~found]).all()


def test_the_ranges_without_bins_are_the_corrected_table():
    moments = moments_at(shares(20_000, -0.2, 1.2), (1, 3), None)
    inside = feasible_moments(*moments, (1, 3))
    np.testing.assert_array_equal((moment_constraints(*moments, (1, 3)) <= 0).all(axis=0), inside)
    binned = feasible_moments(*moments, (1, 3), 50)
    assert 0 < binned.sum() < inside.sum() and inside[binned].all()


def test_quantiles_invert_the_distribution_function():
    family = Staircase(SUPPORT)
    parameters = dict(zip(family.names, moments_at(shares(50), SUPPORT, 50)[:, :, None], strict=True))
    z = np.linspace(-6, 6, 2_000)
    for x, heights in zip(family.from_normal(z[None, :], parameters), family.heights(parameters), strict=True):
        cumulative = np.concatenate([[0], np.cumsum(heights) * 0.06])
        np.testing.assert_allclose(np.interp(x, np.linspace(*SUPPORT, 51), cumulative), special.ndtr(z), atol=1e-11)


@pytest.mark.parametrize("sign", [-1, 1])
def test_each_tail_keeps_its_relative_precision(sign):
    family = Staircase((0, 1) if sign < 0 else (-1, 0))
    parameters = dict(zip(family.names, np.array([-sign / 2, 1 / 12, 0, 1.8]).reshape(4, 1, 1), strict=True))
    t = np.linspace(0, 30, 9_001)[None, :]
    np.testing.assert_allclose(family.from_normal(sign * t, parameters), -sign * special.ndtr(-t), rtol=1e-10)
    assert np.isnan(family.from_normal(np.array([[np.nan]]), parameters)).all()
