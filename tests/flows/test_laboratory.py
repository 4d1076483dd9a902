"""Whole runs from synthetic laboratory files."""

import numpy as np
import pytest
from scipy import optimize, stats

from nprpipe.flows import run
from testbed.lab_series import frozen, write_csv
from testbed.paths import LAB

pytestmark = pytest.mark.usefixtures("no_plots")

QUICK = {"verify": {"precision": 0.1, "budget": 100_000}}


@pytest.fixture
def summary(tmp_path):
    def of(columns, observations=None, **study):
        file = write_csv(tmp_path / "tests.csv", columns) if isinstance(columns, dict) else str(columns)
        study["observations"] = {"file": file, **(observations or {})}
        return run(study, tmp_path / "out", workers=1).summary

    return of


def estimates(found):
    return {name: entry["estimate"] for name, entry in found["update"]["parameters"].items()}


def test_run_outs_by_status_and_by_sign_and_count_are_the_same_data(summary):
    lives = np.minimum(frozen("weibull", 95, 30).rvs(30, np.random.default_rng(0)).round(1), 90)
    failed, study = lives[lives < 90], {"variables": {"life": {"weibull": "unknown"}}}
    status = {"censored": {"life": {"column": "status", "right": "run-out"}}}
    first = summary({"life": lives, "status": np.where(lives < 90, "failed", "run-out")}, status, **study)
    counted = {"life": [*failed, ">90"], "n": [*np.ones(len(failed)), 30 - len(failed)]}
    second = summary(counted, {"count": "n"}, **study)
    own = stats.weibull_min(np.geomspace(0.5, 20, 300)[:, None], 0, np.geomspace(60, 1000, 300))  # the reference prior
    logs = sum(map(own.logpdf, failed)) + (30 - len(failed)) * own.logsf(90)
    median = np.quantile(own.mean().ravel(), 0.5, weights=np.exp(logs - logs.max()).ravel(), method="inverted_cdf")
    assert estimates(first) == pytest.approx(estimates(second), rel=0.02)
    assert estimates(first)["life.mean"] == pytest.approx(median, rel=0.02)
    assert estimates(first)["life.std"] > 1.5 * lives.std() and first["model_calls"]["total"] == 0


CURVE = {
    "variables": {
        "mpa": 270,
        "a": {"interval": [5, 10]},
        "m": {"interval": [8, 25]},
        "e": {"normal": {"mean": 0, "std": [0.1, 1.5]}},
    },
    "model": {"expressions": {"kilocycles": "exp(a - m*ln(mpa/300) + e)"}},
}


@pytest.mark.parametrize("real", [False, True])
def test_a_fatigue_curve_agrees_with_censored_maximum_likelihood(summary, real):
    if real and not LAB.is_dir():
        pytest.skip("the laminate panels are not shipped")
    if real:
        table = np.genfromtxt(LAB / "laminate_panel.csv", None, delimiter=",", names=True, encoding="utf-8")
        stress, life, stopped = table["mpa"], table["kilocycles"], table["event"] == "Censored"
    else:
        stress = np.repeat([270, 300, 340], 20)
        life = np.minimum(np.exp(np.random.default_rng(0).normal(8 - 16 * np.log(stress / 300), 0.5)), 12_000)
        stopped = life == 12_000

    def cost(x):
        own = stats.norm(x[0] - x[1] * np.log(stress / 300), x[2])
        return -np.where(stopped, own.logsf(np.log(life)), own.logpdf(np.log(life))).sum()

    a, m, std = optimize.minimize(cost, [8, 15, 0.5], method="Nelder-Mead").x
    cells = [f"{'>' * int(bound)}{value}" for value, bound in zip(life, stopped, strict=True)]
    found = estimates(summary({"mpa": stress, "kilocycles": cells}, **CURVE))
    assert [found["a"], found["m"]] == pytest.approx([a, m], rel=0.01) and 1 < found["e.std"] / std < 1.08


def test_many_readings_of_few_specimens_are_few_specimens(summary):
    rng, times, paths = np.random.default_rng(0), np.tile(np.arange(1, 9), 6), np.repeat(range(6), 8)
    rates = rng.normal(2, 0.3, 6)
    found = summary(
        {"unit": paths, "t": times, "wear": rng.normal(rates[paths] * times, 0.05)},
        {"specimen": "unit"},
        variables={"rate": {"normal": {"mean": [0, 5], "std": [0.01, 2]}}, "t": 10},
        model={"expressions": {"wear": "rate*t"}},
    )
    width = np.ptp(found["update"]["parameters"]["rate.mean"]["interval"])
    assert width / np.ptp(stats.t.interval(0.95, 4, scale=stats.sem(rates) * 1.25**0.5)) == pytest.approx(1, abs=0.15)
    assert found["update"]["steps"][0]["specimens"] == 6 and found["update"]["reproduces_data"]


@pytest.mark.parametrize(
    ("limit", "more", "doubted"), [(240, {}, True), (60, {}, False), (60, {"surrogate": "kriging"}, True)]
)
def test_a_preferred_family_withholds_a_pass_unless_it_passes_too(summary, limit, more, doubted):
    found = summary(
        {"R": frozen("weibull", 400, 30).ppf((np.arange(100) + 0.5) / 100)},
        variables={"R": {"lognormal": "unknown"}},
        requirements={"r": f"R >= {limit}"},
        target={"failure_probability": 1e-5},
        **QUICK,
        **more,
    )
    assert ("rival-family" in [doubt["code"] for doubt in found["doubts"]]) == doubted
    assert found["update"]["preferred_families"][0]["family"] == "weibull" and "weibull" in str(found["warnings"])
    assert found["verdict"] == ("undecided" if doubted else "pass")


@pytest.mark.parametrize(
    ("column", "code"), [("status", "undeclared-censoring"), ("condition", "undeclared-column"), ("operator", None)]
)
def test_an_undeclared_column_that_matters_withholds_every_pass(summary, column, code):
    strength = np.random.default_rng(0).normal(100, 5, 24)
    labels = {
        "status": np.where(strength > 103, "run-out", "failed"),
        "condition": np.where(strength > 100, "dry", "wet"),
        "operator": np.tile(["AB", "JK"], 12),
    }
    found = summary(
        {"R": strength, column: labels[column]},
        variables={"R": {"normal": "unknown"}},
        requirements={"r": "R >= 70"},
        target={"failure_probability": 1e-2},
        **QUICK,
    )
    assert [doubt["code"] for doubt in found["doubts"]] == [code] * bool(code)
    assert found["verdict"] == found["requirements"]["r"]["verdict"] == ("undecided" if code else "pass")
    assert [column in warning for warning in found["warnings"]] == [True] * bool(code)


@pytest.mark.parametrize(("requirement", "doubts"), [("a + b <= 26", ["undeclared-correlation"]), ("a - b <= 6", [])])
def test_a_correlation_withholds_a_pass_only_where_it_is_unsafe(summary, requirement, doubts):
    a, b = np.random.default_rng(0).multivariate_normal([10, 10], [[1, 0.9], [0.9, 1]], 200).T
    study = {"variables": {name: {"normal": "unknown"} for name in "ab"}, "requirements": {"r": requirement}}
    found = summary({"a": a, "b": b}, **study, target={"failure_probability": 5e-4}, **QUICK)
    assert [doubt["code"] for doubt in found["doubts"]] == doubts and ("between: [a, b]" in str(found)) == bool(doubts)


def test_a_few_failures_among_run_outs_do_not_bound_a_wide_lognormal(summary):
    columns, study = (
        {"life": [20, 90, 210, 380, 470, ">500"], "n": [1, 1, 1, 1, 1, 95]},
        {"observations": {"count": "n"}},
    )
    found = summary(columns, variables={"life": {"lognormal": "unknown"}}, **study)
    assert [doubt["code"] for doubt in found["doubts"]] == ["unbounded-parameter"]
    found = summary(columns, variables={"x": {"normal": "unknown"}}, model={"expressions": {"life": "exp(x)"}}, **study)
    assert not found["doubts"] and estimates(found)["x.std"] > 2


def test_a_straight_line_through_a_curve_is_not_reproduced(summary):
    stress = np.repeat([270, 290, 310, 330, 350], 8)
    x = np.log(stress / 300)
    life = np.exp(np.random.default_rng(0).normal(8 - 16 * x - 35 * x**2, 0.2))
    variables = CURVE["variables"] | {"e": {"normal": {"mean": 0, "std": "unknown"}}}
    found = summary({"mpa": stress, "kilocycles": life}, **CURVE | {"variables": variables})
    assert [doubt["code"] for doubt in found["doubts"]] == ["data-not-reproduced"]
    scatter = np.sqrt(np.polyfit(x, np.log(life), 1, full=True)[1][0] / stats.chi2(38).median())
    assert estimates(found)["e.std"] == pytest.approx(scatter, rel=0.03)
