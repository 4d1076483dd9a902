"""The checks on synthetic data, with posteriors from closed forms in place of the samplers'."""

import numpy as np
import pytest
from scipy import special, stats

from nprcore.analysis.criticism.criticise import COSTLY_CALLS
from nprcore.features.dataset import Dataset
from testbed.support import normal

FAILS, EXTREMES, PRESSED = "specimen-fails", "extremes-not-reproduced", "pressed-against-range"
X = {"x": normal([300, 500], [2, 80])}
INDEX = {"target": {"index": 1}}


def ideal(n, mean=400.0, std=10.0):
    return mean + std * special.ndtri((np.arange(n) + 0.5) / n)


def fitted(values, name="x", n=1000):
    """The posterior of a normal mean and deviation under the reference prior."""
    rng = np.random.default_rng(0)
    std = values.std(ddof=1) * np.sqrt((len(values) - 1) / rng.chisquare(len(values) - 1, n))
    return {f"{name}.mean": rng.normal(values.mean(), std / np.sqrt(len(values))), f"{name}.std": std}


def cut(mean, std, low, high):
    return stats.truncnorm((low - mean) / std, (high - mean) / std, mean, std).rvs(1000, np.random.default_rng(0))


def codes(result, requirement="r"):
    return {doubt.code for doubt in result[0].doubts if doubt.requirement == requirement}


def measured(judged, values, requirement, structure=None, claimed=1e-8, **study):
    source = {"variables": X, "requirements": {"r": requirement}, **study}
    return judged(source, Dataset("tests", {"x": values}, **structure or {}), fitted(values), claimed)


@pytest.mark.parametrize(
    ("outlier", "requirement", "expected"),
    [
        (325, "x >= 330", {FAILS, EXTREMES}),
        (475, "x <= 470", {FAILS, EXTREMES}),
        (475, "330 <= x <= 470", {FAILS, EXTREMES}),
        (340, "x >= 320", {EXTREMES}),
        (475, "x >= 330", set()),
        (340, "x >= -5000", set()),
        (400, "x >= 330", set()),
    ],
)
def test_an_outlier_matters_only_where_it_bears_on_the_requirement(judged, outlier, requirement, expected):
    result = measured(judged, np.append(ideal(199), outlier), requirement)
    assert (codes(result), result[1]) == (expected, 0)
    assert result[0].record["verdict"] == ("undecided" if expected else "pass")
    assert len(result[0].warnings) == len(expected) and all(str(outlier) in text for text in result[0].warnings)


def test_a_doubt_concerns_its_own_requirement(judged):
    found, _ = measured(judged, np.append(ideal(199), 325), "", requirements={"low": "x >= 330", "high": "x <= 470"})
    verdicts = {name: entry["verdict"] for name, entry in found.record["requirements"].items()}
    assert verdicts == {"low": "undecided", "high": "pass"}


def test_failures_that_the_claim_or_the_target_allows(judged):
    values, target = np.append(ideal(199), 325), {"failure_probability": 0.05}
    assert not measured(judged, ideal(200), "x >= 380", claimed=0.03, target=target)[0].warnings
    found, _ = measured(judged, values, "x >= 330", target=target)
    limit = stats.binomtest(1, 200, alternative="less").proportion_ci().high
    assert FAILS not in codes((found,)) and f"below {limit:.3g}" in found.warnings[-1]


@pytest.mark.parametrize(
    ("structure", "fails"),
    [
        ({"censoring": {"x": np.append(np.zeros(199, int), 1)}}, False),
        ({"censoring": {"x": np.append(np.zeros(199, int), -1)}}, True),
        ({"noise": {"x": 8.0}}, False),
        ({"noise": {"x": 0.5}}, True),
        ({"batches": np.arange(200) % 4}, True),
        ({"readings_of": np.arange(200)}, True),
    ],
)
def test_a_specimen_fails_only_beyond_its_noise_and_censoring(judged, structure, fails):
    assert (FAILS in codes(measured(judged, np.append(ideal(199), 325), "x >= 330", structure))) == fails


@pytest.mark.parametrize(("weakest", "expected"), [(400, set()), (270, {FAILS, EXTREMES})])
def test_the_noise_of_repeated_readings_is_not_held_against_the_specimens(judged, weakest, expected):
    values, owners = np.append(ideal(99), weakest), np.repeat(np.arange(100), 4)
    readings = values[owners] + np.tile([-30, -10, 10, 30], 100)
    data = Dataset("tests", {"x": readings}, readings_of=owners)
    assert codes(judged({"variables": X, "requirements": {"r": "x >= 350"}}, data, fitted(values))) == expected


def test_run_outs_are_no_extremes(judged):
    values = ideal(200)
    data = Dataset("tests", {"x": np.minimum(values, 395)}, censoring={"x": (values > 395).astype(int)})
    assert not judged({"variables": X, "requirements": {"r": "330 <= x <= 470"}}, data, fitted(values))[0].warnings


def test_a_second_population_and_an_outlier_among_few(judged):
    assert codes(measured(judged, np.append(ideal(190), ideal(10, 360, 3)), "x >= 310")) == {EXTREMES}
    assert codes(measured(judged, np.append(ideal(19), 335), "x >= 250")) == {EXTREMES}


@pytest.mark.parametrize(("n", "step"), [(8, 0.01), (40, 0.01), (300, 5)])
def test_sound_data_seldom_raise_a_doubt(judged, n, step):
    samples = np.random.default_rng(n).normal(400, 10, (60, n))
    alarms = [codes(measured(judged, (values / step).round() * step, "x >= 345")) for values in samples]
    assert sum(map(bool, alarms)) <= 2


BEAM = {
    "variables": X | {"load": 100, "width": {"design": [1, 3], "start": 2}},
    "model": {"expressions": {"sag": "load/(x*width)"}},
    "requirements": {"r": "sag <= 0.16"},
}


@pytest.mark.parametrize(
    ("load", "width", "fails"), [(50, 2, True), (50, 2.2, False), (200, 2.2, False), (100, 2.2, False), (200, 2, True)]
)
def test_a_specimen_is_judged_in_service_at_the_final_design(judged, load, width, fails):
    values = np.append(ideal(99), 300)  # in service it sags by 1/(3*width)
    data = Dataset("tests", {"sag": load / (2 * values)}, {"load": np.full(100, float(load))})
    assert (FAILS in codes(judged(BEAM, data, fitted(values), design={"width": width}))) == fails


def test_a_specimen_meets_a_random_load(judged):
    values = np.append(ideal(99), 300)
    source = {
        "variables": X | {"stress": normal(290, 10)},
        "model": {"expressions": {"force": "x/20", "reserve": "x - stress"}},
        "requirements": {"r": "reserve >= 0"},
    }
    found, _ = judged(source, Dataset("tests", {"force": values / 20}), fitted(values))
    chance = float(found.warnings[-1].split("chance of about ")[1].split(",")[0])
    assert chance == pytest.approx(special.ndtr(-1), abs=0.03)  # four standard errors


def test_a_history_that_was_stopped_early(judged):
    values, times = np.append(ideal(39), 300), np.arange(1.0, 7)
    sags = np.where(times <= 2 + np.arange(40)[:, None] % 4, times / values[:, None], np.nan)
    source = {"variables": X, "model": {"python": lambda x: {"sag": times / x[:, None]}}}
    for limit, fails in ((6 / 310, True), (6 / 290, False)):
        result = judged(
            source | {"requirements": {"r": f"sag <= {limit}"}}, Dataset("tests", {"sag": sags}), fitted(values)
        )
        assert (FAILS in codes(result)) == fails


def test_a_failed_run_is_not_safe(judged):
    values = np.append(ideal(99), 325)
    source = {"variables": X, "model": {"expressions": {"y": "1 + 0*sqrt(x - 330)"}}, "requirements": {"r": "y >= 0"}}
    assert codes(judged(source, Dataset("tests", {"x": values}), fitted(values))) == {FAILS, EXTREMES}


@pytest.mark.parametrize(("noise", "fails"), [({}, True), ({"y": 1.0}, True), ({"y": 20.0}, False)])
@pytest.mark.parametrize("requirement", ["y >= 770", "k >= 385"])
def test_with_unknowns_only_no_specimen_may_fail(judged, requirement, noise, fails):
    source = {"variables": {"k": {"interval": [300, 500]}}, "model": {"expressions": {"y": "2*k"}}, **INDEX}
    data = Dataset("tests", {"y": 2 * ideal(30)}, noise=noise)
    result = judged(source | {"requirements": {"r": requirement}}, data, {"k": ideal(500, 400, 2)})
    assert codes(result) == ({FAILS} if fails else set())


@pytest.mark.parametrize(
    ("parameters", "posterior", "requirement", "pressed"),
    [
        (([410, 500], 20), {"x.mean": cut(400, 4, 410, 500)}, "x >= 310", True),
        (([410, 500], 20), {"x.mean": cut(400, 4, 410, 500)}, "x <= 520", False),
        (([410, 500], 20), {"x.mean": cut(400, 4, 410, 500)}, "x >= -500", False),
        (([300, 390], 20), {"x.mean": cut(400, 4, 300, 390)}, "x <= 490", True),
        (([398, 402], 20), {"x.mean": cut(400, 40, 398, 402)}, "x >= 300", False),
        ((400, [4, 16]), {"x.std": cut(20, 2, 4, 16)}, "x >= 320", True),
        ((400, [4, 16]), {"x.std": cut(20, 2, 4, 16)}, "x <= 480", True),
        ((400, [24, 80]), {"x.std": cut(20, 3, 24, 80)}, "x >= 250", False),
    ],
)
def test_a_range_matters_only_on_the_unsafe_side(judged, parameters, posterior, requirement, pressed):
    source = {"variables": {"x": normal(*parameters)}, "requirements": {"r": requirement}}
    assert (PRESSED in codes(judged(source, Dataset("tests", {"x": ideal(20, 400, 20)}), posterior))) == pressed


@pytest.mark.parametrize(("requirement", "pressed"), [("b >= 4.5", True), ("b <= 5.5", False)])
def test_an_unknown_that_makes_up_for_a_pressed_one(judged, requirement, pressed):
    a = cut(6, 0.5, 0, 5)
    source = {"variables": {"a": {"interval": [0, 5]}, "b": {"interval": [0, 10]}}, **INDEX}
    source |= {"model": {"expressions": {"y": "a + b"}}, "requirements": {"r": requirement}}
    data = Dataset("tests", {"y": np.full(5, 10.0)}, noise={"y": 0.01})
    assert (PRESSED in codes(judged(source, data, {"a": a, "b": 10 - a}))) == pressed


@pytest.mark.parametrize(("requirement", "pressed"), [("a + b <= 1.6", True), ("a + b >= 0", False)])
def test_the_edge_of_an_ellipsoid(judged, requirement, pressed):
    points = np.random.default_rng(0).normal(0.8, 0.1, (20_000, 2))
    a, b = points[np.hypot(*points.T) < 1].T
    source = {"variables": {name: {"interval": [-1, 1]} for name in "ab"}, "requirements": {"r": requirement}, **INDEX}
    source |= {"sets": {"both": {"variables": ["a", "b"], "shape": "ellipsoid"}}, "model": {"expressions": {"y": "a"}}}
    data = Dataset("tests", {"y": np.full(5, 0.8)}, noise={"y": 0.2})
    assert (PRESSED in codes(judged(source, data, {"a": a, "b": b}))) == pressed


@pytest.mark.parametrize(
    ("costly", "most"),
    [
        ({"surrogate": {"method": "kriging"}}, COSTLY_CALLS),
        ({"verify": {"budget": 500}}, COSTLY_CALLS),
        ({"limits": {"model_calls": 5000}}, COSTLY_CALLS),
        ({"limits": {"model_calls": 12}}, 12),
    ],
)
@pytest.mark.parametrize("column", ["x", "force"])
def test_a_costly_model_gets_a_few_calls_which_find_the_specimen(judged, costly, most, column):
    values = np.append(ideal(199), 300)
    source = {
        "variables": X | {"stress": normal(315, 2)},
        "model": {"expressions": {"force": "1*x", "reserve": "x - stress"}},
        "requirements": {"r": "reserve >= 0"},
    }
    result = judged(source | costly, Dataset("tests", {column: values}), fitted(values))
    assert result[1] <= most
    assert FAILS in codes(result) or (most < COSTLY_CALLS and column == "force")
