"""Posteriors from a laboratory's data, the checks of their fit, and rival families."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.features.reduction import WindowRms
from nprcore.numerics.statistics import product_limit
from nprcore.parallel import Seed
from nprcore.study.study import Study
from nprcore.updating.prior import SetPrior
from nprcore.updating.samplers.importance import importance_sampling
from testbed.lab_series import (
    RANGES,
    frozen,
    greatest,
    grid_posterior,
    independent_log_likelihood,
    measured,
    series,
    without_ranges,
    write_csv,
)
from testbed.updating_cases import Case

MANY = [{"method": "exact", "sampler": "importance", "particles": 3000}]


def rng(seed=0):
    return np.random.default_rng(seed)


def points(samples):
    return np.quantile(samples, [0.025, 0.5, 0.975])


def finding(case, data):
    return case.update([data], 0).conclude().finding


@pytest.mark.parametrize("family", ["normal", "lognormal", "weibull"])
def test_the_default_is_the_grid_posterior_and_runs_no_model(family):
    data = series(frozen(family, 100, 12), 30, rng(), run_outs=0.3)
    run = measured(family).update([data], 0)
    grid = grid_posterior(independent_log_likelihood(family, data), np.linspace(70, 140, 200), np.linspace(1, 45, 200))
    assert all(np.median(run.samples[name]) == pytest.approx(own[1], rel=0.02) for name, own in grid.items())
    record = run.conclude().finding.record
    assert [step["method"] for step in record["steps"]] == ["exact"] and run.experiment.runner.calls == 0
    assert record["reproduces_data"] and record["converged"]


@pytest.mark.parametrize(("family", "scale"), [("normal", np.positive), ("lognormal", np.log)])
def test_with_no_ranges_the_posterior_is_students(family, scale):
    data = series(frozen(family, 100, 30), 8, rng())
    samples, x = without_ranges(family, data).update([data], 0, MANY).samples, scale(data.outputs["x"])
    centre, spread = samples["x.mean"], samples["x.std"]
    if family == "lognormal":
        spread = np.sqrt(np.log1p((spread / centre) ** 2))
        centre = np.log(centre) - spread**2 / 2
    assert stats.kstest((centre - x.mean()) / stats.sem(x), stats.t(7).cdf).statistic < 0.04
    assert stats.kstest(7 * x.var(ddof=1) / spread**2, stats.chi2(7).cdf).statistic < 0.04


def test_three_batches_count_as_three():
    data = series(stats.norm(100, 10), 30, rng(1), batches=3, share=0.8)
    means = data.outputs["x"].reshape(-1, 3).mean(axis=0)
    samples = without_ranges("normal", data).update([data], 0, MANY).samples["x.mean"]
    assert stats.kstest((samples - means.mean()) / stats.sem(means), stats.t(2).cdf).statistic < 0.05


def test_ranges_follow_from_a_formula_of_the_variable(tmp_path):
    modulus = rng().normal(2e5, 1e4, 12)
    study = {
        "variables": {"E": {"normal": "unknown"}, "L": 2000},
        "model": {"expressions": {"half": "L/2", "sag": "half/E"}},
        "observations": write_csv(tmp_path / "tests.csv", {"sag": 1000 / modulus}),
    }
    case = Case(study)
    run, error = case.update([case.observed()], 0, MANY), stats.sem(modulus)
    assert points(run.samples["E.mean"]) == pytest.approx(
        points(stats.t(11, modulus.mean(), error).rvs(99999, 0)), abs=error / 4
    )


@pytest.mark.parametrize(
    ("variable", "values", "words"),
    [
        ({"normal": "unknown"}, None, "needs tests of 'x'"),
        ({"normal": "unknown"}, [5, 5, 5], "not all equal"),
        ({"weibull": "unknown"}, [4, 5, ">6", ">6"], "at least 3"),
        ({"lognormal": "unknown"}, [-4, -5, -6], "positive"),
        ({"normal": "unkown"}, [4, 5, 6], "the word `unknown`"),
        ({"uniform": {"lower": "unknown", "upper": 9}}, [4, 5, 6], "Give it a range"),
    ],
)
def test_unknown_says_what_it_needs(tmp_path, variable, values, words):
    study = {"variables": {"x": variable}, "requirements": {"r": "x >= 1"}}
    if values:
        study["observations"] = write_csv(tmp_path / "tests.csv", {"x": values})
    with pytest.raises(InputError, match=words):
        Study.load(study)


def test_a_study_that_awaits_its_data_has_a_name():
    study = {"name": "ties", "variables": {"x": {"normal": "unknown"}}, "observations": "absent.csv"}
    assert Study.load(study, awaiting_data=True).name == "ties"


def folded(x):
    return {"y": (x - 125) ** 2}


def test_simulation_takes_over_where_the_model_cannot_be_inverted():
    case = Case({"variables": {"x": {"normal": RANGES}}, "model": {"python": folded}})
    run = case.update([Dataset("a", folded(rng().normal(95, 5, 20)))], 0)
    assert [done.step.distance for done in run.result.history] == ["euclidean", "moments"]
    assert 0.25 < np.mean(run.samples["x.mean"] > 125) < 0.75


def test_a_reading_outside_the_support_is_not_dropped():
    found = finding(measured("lognormal"), Dataset("a", {"x": np.append(rng().normal(100, 10, 20), -3)}))
    assert not found.record["reproduces_data"] and any("impossible" in warning for warning in found.warnings)


@pytest.mark.parametrize("std", [1, 3])
def test_coarse_rounding_is_no_misfit(std):
    data = Dataset("a", {"x": rng().normal(100.3, std, 2000).round()})
    assert Case({"variables": {"x": {"normal": RANGES | {"std": [0.1, 9]}}}}).update([data], 0).fit().reproduces


def test_censored_data_of_two_populations_are_not_reproduced():
    x = np.minimum(rng().normal(np.repeat([70, 110], 100), 4), 112)
    data = Dataset("a", {"x": x}, censoring={"x": (x == 112).astype(int)})
    assert not finding(measured("normal"), data).record["reproduces_data"]


@pytest.mark.parametrize(("bend", "noise", "sound"), [(0, {}, True), (0, {"y": 2}, False), (2, {}, False)])
def test_paths_show_an_understated_noise_and_a_wrong_law(bend, noise, sound):
    case = Case({"variables": {"x": {"normal": RANGES}, "t": 1}, "model": {"expressions": {"y": "x*t"}}})
    times, owners = np.tile(np.arange(1.0, 7), 10), np.repeat(range(10), 6)
    y = rng().normal(100, 10, 10)[owners] * times + bend * times**2 + rng(1).normal(0, 4, 60)
    found = finding(case, Dataset("a", {"y": y}, {"t": times}, noise, readings_of=owners))
    assert found.record["reproduces_data"] == sound and found.record["converged"]


def test_a_rival_family_is_preferred_by_its_likelihood_ratio():
    data = series(frozen("weibull", 100, 10), 100, rng())
    own, rival = (greatest(independent_log_likelihood(f, data), (100, 10)) for f in ("lognormal", "weibull"))
    best = finding(measured("lognormal"), data).record["preferred_families"][0]
    assert best["family"] == "weibull" and np.log(best["ratio"]) == pytest.approx(rival - own, abs=0.05)
    assert "preferred_families" not in finding(measured("weibull"), data).record


def test_weibull_lives_are_a_rival_to_a_normal_scatter_of_their_logarithm():
    variables = {"a": {"interval": [-2, 2]}, "e": {"normal": {"mean": 0, "std": [0.1, 1]}}}
    case = Case({"variables": variables, "model": {"expressions": {"life": "exp(a + e)"}}})
    lives = stats.weibull_min(3).ppf((np.arange(60) + 0.5) / 60)
    (best,) = finding(case, Dataset("a", {"life": lives})).record["preferred_families"]
    assert best["family"] == "gumbel_min"


def wave(a):
    return {"y": a[:, None] * np.sin(np.arange(400) / 2)}


def test_chosen_features_are_what_is_compared_under_a_known_noise():
    """A root mean square is blind to a record's sign, and noise raises it."""
    case = Case({"variables": {"a": {"interval": [0, 3]}}, "model": {"python": wave}})
    records = -wave(np.ones(3))["y"] + rng().normal(0, 0.5, (3, 400))
    data = Dataset("a", {"y": records}, noise={"y": 0.5})
    assert case.update([data], 0).intervals["a"][1] < 0.01
    low, high = case.update([replace(data, reductions={"y": (WindowRms(8),)})], 0).intervals["a"]
    assert low < 1 < high and 1 < (high - low) / (3.92 * 0.5 / np.sqrt(600)) < 1.6


@pytest.mark.parametrize("side", [1, -1])
def test_the_product_limit_is_scipys(side):
    x, censored = np.sort(rng().normal(size=30)), rng(1).random(30) < 0.4
    curve = stats.ecdf(stats.CensoredData.right_censored(side * x, censored))
    expected = curve.cdf.evaluate(x) if side > 0 else curve.sf.evaluate(-x - 1e-9)
    assert product_limit(side * censored) == pytest.approx(expected)


def test_importance_sampling_finds_the_evidence_and_hands_a_ring_to_tmcmc():
    data = series(stats.norm(100, 10), 20, rng())
    logs = independent_log_likelihood("normal", data)(*np.ogrid[50:200:601j, 1:60:601j])
    posterior = measured("normal").update([data], 0).result.posterior
    assert posterior.log_evidence == pytest.approx(np.log(np.exp(logs).mean()), abs=0.02)

    prior = Case({"variables": {name: {"interval": [-2, 2]} for name in "ab"}}).space
    ring = importance_sampling(SetPrior(prior), lambda x: -(((np.hypot(*x.T) - 1) / 0.005) ** 2) / 2, Seed(0))
    assert ring.by_tmcmc and np.abs(ring.values.mean(axis=0)).max() < 0.15
