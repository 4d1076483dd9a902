"""The exact likelihood's values, against SciPy's densities and brute-force integrals."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.parallel import Seed
from nprcore.updating.likelihood.base import Obstacle
from nprcore.updating.likelihood.experiment import Experiment
from testbed.lab_series import RANGES, frozen, independent_log_likelihood, measured, series
from testbed.updating_cases import Case

CASES = np.array([[100.0, 10.0], [93.0, 17.0], [120.0, 30.0]])


def found(case, data, approximate=True):
    experiment = Experiment.of(case.loaded.problem, case.space, [data], case.runner(data), Seed(0))
    return experiment.exact(data.name, approximate=approximate), experiment


def logs(case, data, cases=CASES):
    likelihood, experiment = found(case, data)
    return likelihood(experiment.rig, np.array(cases, float))


def rng(seed=0):
    return np.random.default_rng(seed)


@pytest.mark.parametrize("family", ["normal", "lognormal", "weibull", "gumbel"])
def test_censored_and_repeated_values(family):
    data = series(frozen(family, 100, 10), 30, rng(), run_outs=0.3)
    values, sides = np.maximum(data.outputs["x"].round(), 90), data.censoring["x"] - (data.outputs["x"] < 90)
    data = replace(data, outputs={"x": values}, censoring={"x": sides})
    assert set(sides) == {-1, 0, 1} and len(set(values)) < 20
    assert logs(measured(family), data) == pytest.approx(independent_log_likelihood(family, data)(*CASES.T), rel=1e-6)


def falling(x, load, P):
    return {"y": P / x, "stress": load / x}


@pytest.mark.parametrize("model", [{"expressions": {"y": "P/x"}}, {"python": falling}])
def test_a_model_is_inverted_once_and_a_falling_output_turns_its_bounds_round(model):
    variables = {"x": {"normal": RANGES}, "P": 1, "load": {"gumbel": {"mean": 5, "std": 1}}}
    direct, loads = series(stats.norm(100, 10), 20, rng(), run_outs=0.3), np.tile([1e3, 2e3], 10)
    x, sides = direct.outputs["x"], direct.censoring["x"]
    data = Dataset("a", {"y": loads / x}, {"P": loads}, censoring={"y": -sides})
    case = Case({"variables": variables, "model": model})
    likelihood, experiment = found(case, data)
    calls, jacobian = experiment.runner.calls, np.log(loads / x**2)[sides == 0].sum()
    expected = independent_log_likelihood("normal", direct)(*CASES.T) - jacobian
    assert likelihood(experiment.rig, CASES) == pytest.approx(expected, abs=1e-3)
    assert experiment.runner.calls == calls < 1_000 and not likelihood.approximate


@pytest.mark.parametrize("formula", ["exp(a - m*S + e)", "(a - m*S + e)^3"])
def test_a_censored_curve_with_unknowns_in_the_model(formula):
    variables = {"a": {"interval": [8, 12]}, "m": {"interval": [0, 2]}, "S": 1}
    variables["e"] = {"normal": {"mean": 0, "std": [0.1, 1]}}
    forward, inverse = (np.exp, np.log) if "exp" in formula else (lambda u: u**3, np.cbrt)
    stress = np.repeat([1.0, 2, 3], 8)
    u = np.minimum(rng().normal(10 - stress, 0.4), 9)
    data = Dataset("a", {"y": forward(u)}, {"S": stress}, censoring={"y": (u == 9).astype(int)})
    slopes, cases = (forward(u + 1e-6) - forward(u - 1e-6)) / 2e-6, [[10, 1, 0.4], [9, 0.2, 0.9], [11.5, 1.5, 0.15]]
    own = [stats.norm(a - m * stress, s) for a, m, s in cases]
    expected = [np.where(u == 9, d.logsf(u), d.logpdf(inverse(forward(u))) - np.log(slopes)).sum() for d in own]
    case = Case({"variables": variables, "model": {"expressions": {"y": formula}}})
    assert logs(case, data, cases) == pytest.approx(expected, abs=0.03)


def test_a_test_condition_may_enter_a_distribution():
    case = Case(
        {"variables": {"a": {"interval": [0, 200]}, "T": 0, "x": {"weibull": {"mean": "a - T", "std": [1, 60]}}}}
    )
    heat, x = np.tile([0.0, 20], 5), rng().normal(90, 8, 10)
    expected = [frozen("weibull", a - heat, s).logpdf(x).sum() for a, s in CASES]
    assert logs(case, Dataset("a", {"x": x}, {"T": heat})) == pytest.approx(expected, rel=1e-6)


def test_correlated_variables_one_of_them_censored():
    variables = {"x": {"normal": RANGES}, "w": {"normal": {"mean": 0, "std": 1}}}
    case = Case({"variables": variables, "correlations": [{"between": ["x", "w"], "rho": 0.7}]})
    direct, w = series(stats.norm(100, 10), 20, rng(), run_outs=0.3), rng(1).normal(size=20)
    x, sides = direct.outputs["x"], direct.censoring["x"]
    given = [stats.norm(mean + 0.7 * std * w, std * 0.51**0.5) for mean, std in CASES]
    expected = [np.sum(stats.norm.logpdf(w) + np.where(sides, d.logsf(x), d.logpdf(x))) for d in given]
    assert logs(case, replace(direct, outputs={"x": x, "w": w})) == pytest.approx(expected)


def over_the_share(log_given, size):
    top = np.log1p(size * 1e4)
    grid = (np.arange(200) + 0.5) / 200 * top
    ratios = np.expm1(grid) / size
    return special.logsumexp([log_given(rho) for rho in ratios / (1 + ratios)]) - np.log(len(grid))


@pytest.mark.parametrize(("n", "share"), [(12, 0.5), (200, 0.0), (200, 0.9)])
def test_batches_are_the_random_effects_model(n, share):
    data = series(stats.norm(100, 10), n, rng(), batches=4, share=share)
    members = data.outputs["x"].reshape(-1, 4).T

    def expected(mean, std):
        def given(rho):
            covariance = std**2 * (rho + (1 - rho) * np.eye(n // 4))
            return stats.multivariate_normal(np.full(n // 4, mean), covariance).logpdf(members).sum()

        return over_the_share(given, n / 4)

    assert logs(measured("normal"), data) == pytest.approx([expected(*case) for case in CASES], abs=0.05)


def test_batches_with_run_outs():
    data = series(frozen("weibull", 100, 10), 24, rng(3), run_outs=0.4, batches=4, share=0.6)
    x, sides, u = data.outputs["x"], data.censoring["x"], np.linspace(-6, 6, 401)[:, None]

    def expected(mean, std):
        own = frozen("weibull", mean, std)
        t = special.ndtri(own.cdf(x))

        def given(rho):
            inner = stats.norm(np.sqrt(rho) * u, np.sqrt(1 - rho))
            terms = np.where(sides, inner.logsf(t), inner.logpdf(t) - stats.norm.logpdf(t) + own.logpdf(x))
            sums = terms.reshape(len(u), -1, 4).sum(axis=1) + stats.norm.logpdf(u)
            return np.sum(special.logsumexp(sums, axis=0) + np.log(0.03))

        return over_the_share(given, 6)

    assert logs(measured("weibull"), data, CASES[:2]) == pytest.approx([expected(*c) for c in CASES[:2]], abs=0.1)


def test_a_noisy_censored_reading():
    data = replace(series(stats.norm(100, 10), 20, rng(), run_outs=0.3), noise={"x": 6.0})
    expected = independent_log_likelihood("normal", data)(CASES[:, 0], np.hypot(CASES[:, 1], 6))
    assert logs(measured("normal"), data) == pytest.approx(expected)


def lines(x, c):
    return {"y": x[:, None] * np.arange(1, 6) + c[:, None]}


@pytest.mark.parametrize("long_form", [True, False])
def test_paths_of_unequal_length_are_a_linear_mixed_model(long_form):
    variables = {"x": {"normal": RANGES}, "c": {"normal": {"mean": 0, "std": 20}}, "t": 1}
    times, lengths = np.arange(1.0, 6), [5, 3, 1, 4]
    paths = [rng(k).normal(100, 10) * times[:m] + rng(k + 9).normal(0, 5, m) for k, m in enumerate(lengths)]

    def expected(mean, std):
        covariance = std**2 * np.outer(times, times) + 400 + 25 * np.eye(5)
        parts = (stats.multivariate_normal(mean * times[: len(y)], covariance[: len(y), : len(y)]) for y in paths)
        return sum(part.logpdf(y) for part, y in zip(parts, paths, strict=True))

    if long_form:
        case = Case({"variables": variables, "model": {"expressions": {"y": "x*t + c"}}})
        conditions, owners = {"t": np.concatenate([times[:m] for m in lengths])}, np.repeat(range(4), lengths)
        data = Dataset("a", {"y": np.concatenate(paths)}, conditions, {"y": 5.0}, readings_of=owners)
        data = data.take(rng().permutation(data.rows))
    else:
        case = Case({"variables": variables, "model": {"python": lines}})
        padded = np.array([np.append(y, [np.nan] * (5 - len(y))) for y in paths])
        data = Dataset("a", {"y": padded}, noise={"y": 5.0})
    assert logs(case, data) == pytest.approx([expected(*own) for own in CASES], abs=1e-3)


def test_curved_paths_are_close_to_their_integral():
    case = Case({"variables": {"x": {"lognormal": RANGES}, "t": 1}, "model": {"expressions": {"y": "exp(x*t/200)"}}})
    times, x = np.arange(1.0, 5), np.array([88.0, 104, 115])
    readings = np.exp(np.outer(x, times) / 200) + rng().normal(0, 0.2, (3, 4))
    data = Dataset(
        "a", {"y": readings.ravel()}, {"t": np.tile(times, 3)}, {"y": 0.2}, readings_of=np.repeat(range(3), 4)
    )
    grid = np.linspace(60, 150, 2001)
    given = stats.norm.pdf(readings[:, None], np.exp(np.outer(grid, times) / 200), 0.2).prod(axis=2)
    expected = [np.log(integrate.trapezoid(given * frozen("lognormal", *c).pdf(grid), grid)).sum() for c in CASES]
    assert logs(case, data) == pytest.approx(expected, abs=0.03)


def test_a_noise_that_is_not_given_takes_its_most_likely_value():
    owners = np.repeat(range(8), 4)
    data = Dataset("a", {"x": rng().normal(100, 10, 8)[owners] + rng(1).normal(0, 4, 32)}, readings_of=owners)
    tried = [logs(measured("normal"), replace(data, noise={"x": noise})) for noise in np.linspace(2, 8, 61)]
    assert logs(measured("normal"), data) == pytest.approx(np.max(tried, axis=0), abs=0.02)


@pytest.mark.parametrize(
    ("variables", "formulas", "obstacle"),
    [
        ({}, {"y": "(x - 110)^2"}, Obstacle.NOT_INVERTIBLE),
        ({}, {"y": "min(x, 100)"}, Obstacle.NOT_INVERTIBLE),
        ({"a": {"interval": [100, 120]}}, {"y": "(x - a)^2"}, Obstacle.NOT_INVERTIBLE),
        ({"w": {"normal": RANGES}}, {"y": "x + w"}, Obstacle.NO_CLOSED_FORM),
        ({"w": {"staircase": {"support": [0, 200]}}}, {"y": "w"}, Obstacle.STAIRCASE),
    ],
)
def test_what_has_no_exact_likelihood(variables, formulas, obstacle):
    case = Case({"variables": {"x": {"normal": RANGES}, **variables}, "model": {"expressions": formulas}})
    assert found(case, Dataset("a", {"y": np.linspace(90, 100, 12)}), approximate=False)[0] == obstacle


@pytest.mark.parametrize(
    ("structure", "key"),
    [
        ({"censoring": {"x": np.arange(12) % 2}}, "`censored`"),
        ({"batches": np.arange(12) % 3}, "`batch`"),
        ({"readings_of": np.arange(12) % 3}, "`specimen`"),
    ],
)
def test_other_methods_refuse_structure_by_name(structure, key):
    data = Dataset("a", {"x": np.linspace(90, 100, 12)}, **structure)
    staircase = Case({"variables": {"x": {"staircase": {"support": [0, 200]}}}})
    for case, steps in ((measured("normal"), [{"method": "abc"}]), (staircase, None)):
        with pytest.raises(InputError, match=key):
            case.update([data], 0, steps)
