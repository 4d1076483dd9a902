"""Every family against scipy.stats, in the body and in both tails, whole and truncated."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize, special, stats

from nprcore.distributions.families import PARAMETERS, make_family
from nprcore.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

INF = np.inf
Z = np.linspace(-8, 8, 65)[None, :]


def weibull(mean, std):
    shape = optimize.brentq(lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - std / mean, 0.2, 99)
    return stats.weibull_min(shape, scale=mean / stats.weibull_min.mean(shape))


GUMBEL_SCALE = 2 * np.sqrt(6) / np.pi
REFERENCES = {
    "normal": ((5, 2), stats.norm(5, 2)),
    "lognormal": ((5, 2), stats.lognorm(np.sqrt(np.log(1.16)), scale=5 / np.sqrt(1.16))),
    "gumbel_min": ((5, 2), stats.gumbel_l(5 + np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE)),
    "gumbel": ((5, 2), stats.gumbel_r(5 - np.euler_gamma * GUMBEL_SCALE, GUMBEL_SCALE)),
    "weibull": ((5, 2), weibull(5, 2)),
    "gamma": ((5, 2), stats.gamma(6.25, scale=0.8)),
    "uniform": ((0, 9), stats.uniform(0, 9)),
    "exponential": ((5,), stats.expon(scale=5)),
    "beta": ((2, 5), stats.beta(2, 5)),
}
BY_MOMENTS = ["normal", "lognormal", "gumbel", "weibull", "gamma"]
TRUNCATED = [(name, support) for name in REFERENCES if name != "beta" for support in [(3, 7), (8, INF), (-INF, 4)]]
CASES = [
    *((name, None, {}, values) for name, (values, _) in REFERENCES.items()),
    *((name, support, {}, REFERENCES[name][0]) for name, support in TRUNCATED),
    ("gamma", None, {}, (5, 0.0149)),
    ("weibull", None, {}, (5, 0.064)),
    ("beta", (-2, 7), {}, (0.7, 1.5)),
    ("staircase", (0, 3), {}, (1.2, 0.2, 0.3, 2.8)),
    ("staircase", (0, 3), {"cost": "max-entropy", "bins": 25}, (1.2, 0.2, 0.3, 2.8)),
]
every_case = pytest.mark.parametrize("name, support, options, values", CASES)


def batch(name, *rows):
    return dict(zip(PARAMETERS[name], np.array(rows, dtype=float).T[:, :, None], strict=True))


@pytest.mark.parametrize("name", REFERENCES)
def test_agrees_with_scipy_in_both_tails(name):
    values, reference = REFERENCES[name]
    family, parameters = make_family(name), batch(name, values)
    x = np.where(Z < 0, reference.ppf(special.ndtr(Z)), reference.isf(special.ndtr(-Z)))
    np.testing.assert_allclose(family.from_normal(Z, parameters), x, rtol=1e-10)
    np.testing.assert_allclose(family.log_density(x, parameters), reference.logpdf(x), rtol=1e-9)
    edges = np.array([[-1.0, 0.0, 10.0]])
    np.testing.assert_allclose(family.log_density(edges, parameters), reference.logpdf(edges))


@pytest.mark.parametrize("name, support", TRUNCATED)
def test_truncation_agrees_with_scipy(name, support):
    values, reference = REFERENCES[name]
    family, parameters = make_family(name, support), batch(name, values)
    below, mass = reference.cdf(support[0]), np.diff(reference.cdf(support))
    x = reference.ppf(below + mass * special.ndtr(Z / 2))
    np.testing.assert_allclose(family.from_normal(Z / 2, parameters), x, rtol=1e-9)
    np.testing.assert_allclose(family.log_density(x, parameters), reference.logpdf(x) - np.log(mass), atol=1e-9)


@every_case
def test_round_trip_is_as_good_as_the_rounding_of_x_allows(name, support, options, values):
    family, parameters = make_family(name, support, **options), batch(name, values)
    x = family.from_normal(Z, parameters)
    slope = np.exp(family.log_density(x, parameters) - stats.norm.logpdf(Z))
    rounding = 8 * np.abs(np.spacing(x)) * slope
    resolved = rounding < 0.01
    assert resolved[np.abs(Z) <= 6].all()
    assert (np.abs(family.to_normal(x, parameters) - Z) < 1e-7 + rounding)[resolved].all()


@every_case
def test_quantiles_are_finite_and_ordered_far_out(name, support, options, values):
    family, parameters = make_family(name, support, **options), batch(name, values)
    x = family.from_normal(np.linspace(-38, 38, 305)[None, :], parameters)
    assert np.isfinite(x).all() and (np.diff(x) >= 0).all()
    beyond = np.array([[-INF, INF]])
    assert (family.to_normal(beyond, parameters) == beyond).all()
    assert (family.log_density(beyond, parameters) == -INF).all()


@every_case
def test_draws_follow_the_distribution(name, support, options, values):
    family, parameters = make_family(name, support, **options), batch(name, values)
    x = family.draw(np.random.default_rng(0), 10_000, parameters)
    assert x.shape == (10_000,)
    assert stats.kstest(family.to_normal(x[None, :], parameters)[0], "norm").pvalue > 1e-4
    assert np.isfinite(family.log_density(family.typical(parameters)[:, None], parameters)).all()


@every_case
def test_a_row_does_not_depend_on_its_batch(name, support, options, values):
    family = pickle.loads(pickle.dumps(make_family(name, support, **options)))
    rng = np.random.default_rng(0)
    rows = np.array(values) * rng.uniform(0.9, 1.1, (11, len(values)))
    rows[3], rows[5, -1] = np.nan, 0
    z = rng.standard_normal((1, 37)) * 3
    x = family.from_normal(z, batch(name, rows[0]))
    for method, given in ((family.from_normal, z), (family.to_normal, x), (family.log_density, x)):
        alone = np.vstack([method(given, batch(name, row)) for row in rows])
        np.testing.assert_array_equal(method(given, batch(name, *rows)), alone)
        np.testing.assert_array_equal(method(given.repeat(11, axis=0), batch(name, *rows)), alone)
        np.testing.assert_array_equal(method(given.repeat(2, axis=0), batch(name, rows[0])), alone[[0, 0]])
        assert (np.isnan(alone) == ~family.feasible(batch(name, *rows))[:, None]).all()


@pytest.mark.parametrize(
    "name, support, values",
    [
        ("normal", None, (0, -1)),
        ("normal", None, (INF, 1)),
        ("normal", (1, 2), (0, 0)),
        ("lognormal", None, (0, 1)),
        ("lognormal", (-2, -1), (1, 1)),
        ("gumbel", None, (1, -1)),
        ("weibull", None, (-1, 1)),
        ("gamma", None, (1, -1)),
        ("uniform", None, (2, 1)),
        ("uniform", (3, 4), (1, 2)),
        ("exponential", None, (0,)),
        ("beta", None, (0, 1)),
        ("staircase", (0, 1), (0.5, 0.3, 0, 3)),
        ("staircase", (0, 1), (0.5, -1, 0, 3)),
    ],
)
def test_infeasible_parameters_give_nan(name, support, values):
    family, parameters = make_family(name, support), batch(name, values)
    assert not family.feasible(parameters).any() and family.requirement.endswith(".")
    assert np.isnan(family.from_normal(Z, parameters)).all()
    assert np.isnan(family.draw(np.random.default_rng(0), 3, parameters)).all()


@pytest.mark.parametrize("support", [None, (0, 9), (5, 9)])
@pytest.mark.parametrize("name", BY_MOMENTS)
def test_no_spread_gives_the_mean(name, support):
    family, parameters = make_family(name, support), batch(name, (5, 0))
    assert (family.from_normal(Z, parameters) == 5).all()
    assert (family.draw(np.random.default_rng(0), 3, parameters) == 5).all()
    assert family.to_normal(np.array([[4.0, 5, 6]]), parameters).tolist() == [[-INF, 0, INF]]
    assert family.log_density(np.array([[4.0, 5, 6]]), parameters).tolist() == [[-INF, 0, -INF]]


@pytest.mark.parametrize("name", BY_MOMENTS)
def test_mean_and_std_are_the_variables_own(name):
    std = 7 * np.array([1e-5, 1e-3, 0.0127, 0.0131, 0.1, 0.5, 1, 3, 10])
    z = np.arange(-14, 14, 0.02)
    weights = stats.norm.pdf(z) * 0.02
    x = make_family(name).from_normal(z[None, :], batch(name, *((7, value) for value in std)))
    np.testing.assert_allclose(x @ weights, 7, rtol=1e-10)
    np.testing.assert_allclose(np.sqrt((x - 7) ** 2 @ weights), std, rtol=1e-9)


@pytest.mark.parametrize("support", [(10, 11), (-INF, -30), (50, INF), (-61, -60)])
def test_truncation_far_in_a_tail(support):
    family, parameters, reference = make_family("normal", support), batch("normal", (0, 1)), stats.truncnorm(*support)
    x = family.from_normal(Z / 2, parameters)
    np.testing.assert_allclose(x, reference.ppf(special.ndtr(Z / 2)), rtol=1e-11)
    np.testing.assert_allclose(family.to_normal(x, parameters), Z / 2, atol=1e-6)
    np.testing.assert_allclose(family.log_density(x, parameters), reference.logpdf(x), atol=1e-9)


def test_a_variable_truncated_at_zero_stays_positive():
    x = make_family("normal", (0, INF)).from_normal(np.array([[-8.0, -20]]), batch("normal", (1, 1)))
    np.testing.assert_allclose(x[0], special.ndtr([-8, -20]) * special.ndtr(1) / stats.norm.pdf(1), rtol=1e-10)


@pytest.mark.parametrize(
    "name, support, options, message",
    [
        ("gumble", None, {}, "Did you mean 'gumbel'"),
        ("normal", (2, 1), {}, "is empty"),
        ("normal", None, {"bins": 5}, "no option 'bins'"),
        ("beta", (0, INF), {}, "finite support"),
        ("staircase", None, {}, "needs a support"),
        ("staircase", (0, 1), {"bins": 4}, "cannot have 4 bins"),
        ("staircase", (0, 1), {"cost": "entropy"}, "Did you mean 'max-entropy'"),
    ],
)
def test_bad_input_is_explained(name, support, options, message):
    with pytest.raises(InputError, match=message):
        make_family(name, support, **options)


def test_light_work_imports_only_numpy():
    script = """
import sys, numpy as np
from nprcore.distributions import copula
from nprcore.distributions.families import PARAMETERS, make_family
one = np.ones((1, 1))
for name, keys in PARAMETERS.items():
    make_family(name, (0, 2)).typical(dict.fromkeys(keys, one))
for name in ("normal", "lognormal"):
    make_family(name).from_normal(one, {"mean": one, "std": one})
make_family("staircase", (0, 2)).feasible(dict.fromkeys(PARAMETERS["staircase"], one))
assert not {"scipy", "numba"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
