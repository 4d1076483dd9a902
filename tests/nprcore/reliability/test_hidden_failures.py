"""Failures that a local search or a small importance mixture passes over."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

from testbed.support import normal, verified

SEEDS = pytest.mark.parametrize("seed", [1, 2])
UNIT = {"interval": [-1, 1]}


def several(prefix, n, spec):
    return {f"{prefix}{i}": spec for i in range(n)}


def stacked(values, prefix, n):
    return np.column_stack([values[f"{prefix}{i}"] for i in range(n)])


def study(variables, margin, target=None, **sections):
    return {
        "variables": variables,
        "model": {"python": lambda **values: {"margin": margin(values)}},
        "requirements": {"r": "margin >= 0"},
        **({"target": {"failure_probability": target}} if target else {}),
        **sections,
    }


def fails_with(source, seed, probability, within):
    result = verified(source, seed)
    assert result["verdict"] == "fail"
    assert result["requirements"]["r"]["failure_probability"]["upper"] == pytest.approx(probability, rel=within)


def resonant(frequency, height, damping):
    ratio = frequency / 17.3
    return height / np.hypot(1 - ratio**2, 2 * damping * ratio) + (frequency - 10) / 2


@SEEDS
def test_the_index_at_a_resonance_among_linear_unknowns(seed):
    def least_margin(scale):
        return 78 - resonant(25 + 15 * scale * np.linspace(-1, 1, 200_001), 0.4, 0.005).max() - 40 * scale

    variables = {"f": {"interval": [10, 40]}, **several("a", 10, UNIT)}
    result = verified(
        study(variables, lambda v: 78 - resonant(v["f"], 0.4, 0.005) - 4 * stacked(v, "a", 10).sum(1)), seed
    )
    assert result["verdict"] == "fail"
    assert result["system"]["index"] == pytest.approx(optimize.brentq(least_margin, 0.6, 1), rel=5e-3)


@SEEDS
def test_the_index_at_one_vertex_of_sixty_unknowns(seed):
    offsets = 0.6 * np.sin(1 + 2.3 * np.arange(60))
    limit = np.sum((0.95 + np.abs(offsets)) ** 2)
    result = verified(
        study(several("a", 60, UNIT), lambda v: limit - ((stacked(v, "a", 60) - offsets) ** 2).sum(1)), seed
    )
    assert result["verdict"] == "fail" and result["system"]["index"] == pytest.approx(0.95, rel=2e-3)


@SEEDS
def test_a_clearance_that_closes_only_at_the_end_of_a_range(seed):
    variables = {
        "hole": {"uniform": {"lower": 20.1, "upper": 20.2}},
        "shaft": {"uniform": {"lower": 19.9, "upper": 20.0}},
        "growth": {"interval": [0, 0.101]},
    }
    fails_with(study(variables, lambda v: v["hole"] - v["shaft"] - v["growth"], 5e-6), seed, 0.01**2 / 2, 0.15)


@SEEDS
def test_bounds_at_a_resonance(seed):
    def margin(v):
        return v["R"] - v["L"] - resonant(v["f"], 1.6, 0.02) - 2 * stacked(v, "a", 6).sum(1)

    variables = {"f": {"interval": [10, 40]}, "R": normal(200, 12), "L": normal(100, 12), **several("a", 6, UNIT)}
    worst = resonant(np.linspace(10, 40, 100_001), 1.6, 0.02).max() + 12
    fails_with(study(variables, margin, 2e-3), seed, stats.norm.cdf((worst - 100) / math.hypot(12, 12)), 0.1)


@SEEDS
def test_bounds_at_the_far_vertex(seed):
    offsets = np.array([0.16, -0.28, -0.55, -0.58, 0.38, 0.5, 0.13, 0.28, 0.05, 0.52])

    def margin(v):
        return 7 - v["u"] - 3 * ((stacked(v, "a", 10) - offsets) ** 2).sum(1) / np.sum((1 + np.abs(offsets)) ** 2)

    fails_with(study({"u": normal(0, 1), **several("a", 10, UNIT)}, margin, 2.2e-5), seed, stats.norm.cdf(-4), 0.1)


@pytest.mark.parametrize(("method", "first", "second"), [("auto", 4.6, 3.5), ("niss", 2.9, 2.2)])
def test_bounds_of_a_mode_that_governs_only_in_a_corner(method, first, second):
    def margin(v):
        a = stacked(v, "a", 20)
        return np.minimum(first - 0.1 * a[:, 0], second + 3 - 3 * a[:, 1:].mean(1)) - v["u"]

    variables, truth = {"u": normal(0, 1), **several("a", 20, UNIT)}, stats.norm.cdf(-second)
    fails_with(study(variables, margin, truth / 3, verify={"method": method}), 1, truth, 0.1)


@pytest.mark.parametrize(("unknowns", "seed"), [(3, 3), (6, 2)])
def test_bounds_where_ten_modes_add_up_far_from_the_likeliest_one(unknowns, seed):
    def margin(v):
        a = stacked(v, "a", unknowns).mean(1)
        return np.minimum(4.2 + 0.3 * a - v["u"], 6.5 - 2.4 * a - stacked(v, "x", 10).max(1))

    variables = {**several("x", 10, normal(0, 1)), "u": normal(0, 1), **several("a", unknowns, UNIT)}
    fails_with(study(variables, margin, 1.5e-4), seed, 1 - stats.norm.cdf(4.1) ** 10 * stats.norm.cdf(4.5), 0.1)


@SEEDS
def test_the_index_in_a_window_of_vortex_lock_in(seed):
    def margin(v):
        locked = np.abs(v["wind"] / (v["f"] * v["D"]) - 5.2) < 0.15
        return 25 - 0.02 * v["Cd"] * v["wind"] ** 2 * v["D"] - np.where(locked, 0.16 * v["D"] / v["damping"], 0)

    worst = {"wind": 5.3 * 3 * 0.6, "D": 0.6, "f": 3, "damping": 0.004, "Cd": 1.3}
    ranges = {"wind": [2, 30], "D": [0.4, 0.6], "f": [2, 3], "damping": [0.004, 0.02], "Cd": [1, 1.3]}
    source = study({name: {"interval": ends} for name, ends in ranges.items()}, margin, verify={"budget": 20_000})
    assert margin(worst) < 0 and verified(source, seed)["verdict"] == "fail"


@SEEDS
def test_fifteen_equal_modes(seed):
    source = study(several("x", 15, normal(0, 1)), lambda v: 5 - stacked(v, "x", 15).max(1), 3e-6)
    fails_with(source, seed, 1 - stats.norm.cdf(5) ** 15, 0.25)


@SEEDS
def test_fifty_modes_behind_one_in_other_units(seed):
    def margin(v):
        return np.minimum(0.001 * (4.5 - v["u"]), 20 * (5 - stacked(v, "x", 50).max(1)))

    source = study({"u": normal(0, 1), **several("x", 50, normal(0, 1))}, margin, 1.2e-5)
    fails_with(source, seed, 1 - stats.norm.cdf(4.5) * stats.norm.cdf(5) ** 50, 0.2)


@SEEDS
def test_the_first_passage_of_an_oscillator(seed):
    """The reference is Au and Beck's (2001) estimator for linear systems, which draws from the modes themselves."""
    t, damped, limit = 0.1 * np.arange(1, 51), 2 * np.pi * math.sqrt(1 - 0.05**2), 1.7406
    impulse = np.exp(-0.1 * np.pi * t) * np.sin(damped * t) / damped * math.sqrt(0.2 * np.pi)
    lag = np.subtract.outer(np.arange(50), np.arange(50))
    response = np.where(lag >= 0, impulse[lag], 0)
    rng, spread = np.random.default_rng(0), np.linalg.norm(response, axis=1)
    each = stats.norm.sf(limit / spread)
    modes = rng.choice(50, 10_000, p=each / each.sum())
    z, along = rng.standard_normal((len(modes), 50)), (response / spread[:, None])[modes]
    z += (stats.norm.isf(each[modes] * rng.random(len(modes))) - np.sum(z * along, axis=1))[:, None] * along
    truth = 2 * each.sum() * np.mean(1 / np.sum(np.abs(z @ response.T) > limit, axis=1))

    variables = several("x", 50, normal(0, 1))
    source = study(variables, lambda v: limit - np.abs(stacked(v, "x", 50) @ response.T).max(1), 4.5e-6)
    fails_with(source, seed, truth, 0.25)


def test_severity_is_greatest_where_failure_is_not_likeliest():
    e = np.linspace(0, 1, 1001)
    index = 1 + e / 2
    greatest = np.max((1 + 9 * e) * (stats.norm.pdf(index) - index * stats.norm.sf(index)))
    variables = {"x": normal(0, 1), "e": {"interval": [0, 1]}}
    found = verified(study(variables, lambda v: (1 + 9 * v["e"]) * (1 + v["e"] / 2 - v["x"])))["requirements"]["r"]
    assert found["severity"] == pytest.approx(greatest, rel=0.05) and found["worst_case"]["e"] < 0.02


def test_severity_of_a_rare_mode_with_great_violations():
    variables = {"x": normal(0, 1), "w": normal(0, 1), "e": {"interval": [0, 1]}}
    source = study(variables, lambda v: np.minimum(2 + 3 * v["e"] - v["x"], 1e5 * (7 - 3 * v["e"] - v["w"])))
    greatest = 1e5 * (stats.norm.pdf(4) - 4 * stats.norm.sf(4))
    assert verified(source)["requirements"]["r"]["severity"] == pytest.approx(greatest, rel=0.05)


@SEEDS
def test_a_thin_slab_of_failure_among_forty_variables(seed):
    def added(u):
        return 0.25 / np.hypot(u - 2.5, 0.05)

    source = study(
        {"u": normal(0, 1), **several("x", 39, normal(0, 1))},
        lambda v: 8 - added(v["u"]) - stacked(v, "x", 39).sum(1) / math.sqrt(39),
        1e-7,
    )
    u = np.linspace(-8, 8, 160_001)
    fails_with(source, seed, np.trapezoid(stats.norm.pdf(u) * stats.norm.sf(8 - added(u)), u), 0.2)


def test_two_sided_tolerances_whose_means_drift_either_way():
    variables = {f"x{i}": normal([-1, 0.6] if i % 2 else [-0.7, 1], 1) for i in range(8)}
    truth = 1 - (stats.norm.cdf(4.5) - stats.norm.cdf(-6.5)) ** 8
    fails_with(study(variables, lambda v: 5.5 - np.abs(stacked(v, "x", 8)).max(1), truth / 2), 1, truth, 0.1)


@SEEDS
def test_intervals_find_the_worst_case_in_a_well_that_leaves_no_trace(seed):
    well = "3*exp(-((a0 - 0.31)**2 + (a1 + 0.42)**2 + (a2 - 0.17)**2)/0.01**2)"
    source = {
        "variables": {"u": normal(0, 1), **several("a", 4, UNIT)},
        "requirements": {"r": f"u + a3/2 + {well} <= 7"},
        "target": {"failure_probability": 1e-5},
    }
    fails_with(source, seed, stats.norm.cdf(-3.5), 0.1)
