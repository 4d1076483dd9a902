import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nprcore.features.dataset import Dataset
from nprcore.study.update_schema import Observations
from nprcore.updating.steps import StepResult, run_step
from nprpipe.tasks.encoding import plain
from testbed.paths import VIRKLER
from testbed.updating_cases import BEAM, CRACK, TWO_STEPS, VIBRATION, Case, crack_curves, exact_normal

needs_virkler = pytest.mark.skipif(not VIRKLER.is_dir(), reason="Virkler's measurements are not shipped")

X = {"normal": {"mean": [0, 10], "std": [0.1, 3]}}
E = {"interval": [0, 10]}
Y = np.random.default_rng(0).normal(5, 1, 30)
SAMPLE = Dataset("a", {"y": Y})
EXACT = exact_normal(Y, (0, 10), (0.1, 3))


def case(y="x", **variables):
    model = {"python": y} if callable(y) else {"expressions": y if isinstance(y, dict) else {"y": y}}
    return Case({"variables": variables or {"x": X}, "model": model})


def agrees(interval, exact, wider=1.3):
    """The same centre to within a third of a deviation, and no narrower than sampling error explains."""
    width, centre = np.ptp(interval) / np.ptp(exact), np.mean(interval) - (exact[0] + exact[-1]) / 2
    return 0.85 < width < wider and abs(centre) < np.ptp(exact) / 12 * width


def says(outcome, words):
    return any(words in warning for warning in getattr(outcome, "finding", outcome).warnings)


def doubts(conclusion):
    return [doubt.code for doubt in conclusion.finding.doubts]


@pytest.mark.parametrize(
    "update",
    [
        None,
        [{"method": "abc"}] * 3,
        [{"method": "abc", "sampler": "bus"}],
        [{"method": "abc", "sampler": "bus-kriging"}],
        [{"method": "gaussian"}],
    ],
)
def test_a_normal_sample_gives_the_exact_posterior_however_often_it_is_used(update):
    run = case().update([SAMPLE], 1, update)
    assert agrees(run.intervals["x.mean"], EXACT["mean"]) and agrees(run.intervals["x.std"], EXACT["std"])
    assert run.result.posterior.converged and not run.warnings


@pytest.mark.parametrize(
    "step",
    [
        *({"distance": name} for name in ("euclidean", "mahalanobis", "bhattacharyya", "wasserstein")),
        *({"kernel": name} for name in ("sharp", "epanechnikov")),
    ],
)
def test_every_distance_and_kernel_is_calibrated_as_the_only_step(step):
    run = case().update([SAMPLE], 1, [{"method": "abc", **step}])
    low, high = run.intervals["x.mean"]
    assert low < Y.mean() < high and 0.85 < (high - low) / np.ptp(EXACT["mean"]) < 2
    assert run.result.posterior.converged


def test_rounds_of_data_accumulate():
    run = case().update([Dataset("a", {"y": Y[:15]}), Dataset("b", {"y": Y[15:]})], 1)
    assert agrees(run.intervals["x.mean"], EXACT["mean"])


def test_a_given_epsilon_gives_the_kernel_of_the_thesis():
    run = case(x=E).update([SAMPLE], 1, [{"method": "abc", "distance": "euclidean", "epsilon": 0.02}])
    assert agrees(run.intervals["x"], stats.norm(Y.mean(), 0.02 / 2**0.5).interval(0.95))
    assert says(run.conclude(), "epsilon")


def test_a_kernel_that_nothing_reaches_is_reported():
    step = {"method": "abc", "distance": "euclidean", "kernel": "sharp", "epsilon": 0.1}
    run = case("x - 7", x=E).update([SAMPLE], 1, [step])
    assert not run.result.posterior.converged and says(run, "nearest miss")
    assert doubts(run.conclude()) == ["data-not-reproduced", "update-not-converged"]


def test_known_noise_gives_the_closed_form_evidence():
    loads = np.linspace(1, 2, 30)
    y = 4 * loads + 0.2 * (Y - 5)
    run = case("P*x", x=E, P=1).update([Dataset("a", {"y": y}, {"P": loads}, {"y": 0.2})], 1)
    best, deviation = loads @ y / (loads @ loads), 0.2 / np.linalg.norm(loads)
    evidence = stats.norm.logpdf(y, best * loads, 0.2).sum() + np.log(deviation * (2 * np.pi) ** 0.5 / 10)
    assert agrees(run.intervals["x"], stats.norm(best, deviation).interval(0.95))
    assert run.result.posterior.log_evidence == pytest.approx(evidence, abs=0.3)
    assert not run.conclude().finding.warnings


def test_unknown_noise_gives_students_interval_and_says_so():
    run = case(x=E).update([Dataset("a", {"y": Y[:8]})], 1, TWO_STEPS)
    assert agrees(run.intervals["x"], stats.t(7, Y[:8].mean(), stats.sem(Y[:8])).interval(0.95))
    assert says(run, "read as measurement noise") and says(run, "do not apply")
    assert run.conclude().finding.record["reproduces_data"]


def test_skewed_lives_under_different_loads():
    loads = np.repeat([1.0, 2, 4], 10)
    run = case("exp(x)/P**3", x=X, P=1).update([Dataset("a", {"y": np.exp(Y) / loads**3}, {"P": loads})], 1)
    assert agrees(run.intervals["x.mean"], EXACT["mean"]) and agrees(run.intervals["x.std"], EXACT["std"])
    assert not run.conclude().finding.warnings


def test_skewed_outputs_and_declared_noise():
    run = case("exp(x)").update([Dataset("a", {"y": np.exp(Y)})], 1)
    assert agrees(run.intervals["x.mean"], EXACT["mean"]) and agrees(run.intervals["x.std"], EXACT["std"])
    run = case().update([replace(SAMPLE, noise={"y": 0.6})], 1)
    assert agrees(np.hypot(run.intervals["x.std"], 0.6), EXACT["std"])


def test_outputs_that_repeat_each_other_count_once():
    run = case({"y": "x", "w": "x*x", "v": "2*x"}).update([Dataset("a", {"y": Y, "w": Y * Y, "v": 2 * Y})], 1)
    assert agrees(run.intervals["x.mean"], EXACT["mean"]) and agrees(run.intervals["x.std"], EXACT["std"])
    assert run.conclude().finding.record["reproduces_data"]


def test_an_unknown_is_found_along_an_axis_with_no_scatter():
    run = case({"y": "x", "w": "x + e"}, x=X, e=E).update([Dataset("a", {"y": Y, "w": Y + 3})], 1)
    assert agrees(run.intervals["x.mean"], EXACT["mean"])
    assert run.intervals["e"][0] < 3 < run.intervals["e"][1] < run.intervals["e"][0] + 0.01
    assert run.conclude().finding.record["reproduces_data"]


@pytest.mark.parametrize("n", [1, 2, 5])
def test_very_few_specimens(n):
    run = case().update([Dataset("a", {"y": Y[:n]})], 1)
    assert run.intervals["x.mean"][0] < Y[:n].mean() < run.intervals["x.mean"][1]
    assert run.conclude().finding.record["reproduces_data"]


def test_histories_of_a_model_with_no_scatter():
    def decay(x):
        return {"y": np.exp(-np.outer(x, np.linspace(0, 1, 100)))}

    y = decay(np.full(6, 3.0))["y"] + np.random.default_rng(0).normal(0, 0.02, (6, 100))
    for noise in ({}, {"y": 0.02}):
        run = case(decay, x=E).update([Dataset("a", {"y": y}, noise=noise)], 1)
        assert run.intervals["x"] == pytest.approx(3, abs=0.05) and run.conclude().finding.record["reproduces_data"]


def test_histories_tell_nearly_as_much_as_the_inputs_would():
    rng = np.random.default_rng(0)
    data, inputs = VIBRATION.specimens(30, VIBRATION.truth(rng), rng)
    run = VIBRATION.update([data], 1)
    conclusion = run.conclude()
    assert agrees(run.intervals["omega.mean"], exact_normal(inputs["omega"], (0.7, 1.3), (0.005, 0.1))["mean"], 1.5)
    assert conclusion.finding.record["reproduces_data"]
    assert np.median(conclusion.finding.tables["histories"]["unexplained"]) == pytest.approx(0.01, rel=0.3)


def test_failed_runs_are_counted_and_reported():
    def flaky(x):
        return {"y": np.where(np.modf(np.abs(x) * 1e4)[0] < 0.1, np.nan, x)}

    run = case(flaky).update([SAMPLE], 1)
    assert agrees(run.intervals["x.mean"], EXACT["mean"])
    assert says(run.conclude(), "% of the updated model's runs") and run.experiment.runner.ledger.total.failed


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (case(), Dataset("a", {"y": Y + 15})),
        (case(), Dataset("a", {"y": 5 + 10 * (Y - 5)})),
        (case(), Dataset("a", {"y": np.array([1000.5])})),
        (case(), Dataset("a", {"y": np.tile(Y, 4) / 5 + np.repeat([2, 6], 60)})),
        (case({"y": "x", "w": "x"}), Dataset("a", {"y": Y, "w": Y + 0.3})),
        (case(x=E), Dataset("a", {"y": Y}, noise={"y": 0.2})),
        (case(x=E), Dataset("a", {"y": Y + 7})),
        (case("P*x", x=E, P=1), Dataset("a", {"y": Y + np.arange(30) ** 2 / 9}, {"P": np.arange(30.0)})),
    ],
    ids=["mean", "scatter", "one", "two-humps", "offset", "noise", "range", "law"],
)
def test_data_that_no_parameter_can_produce(model, data):
    conclusion = model.update([data], 1).conclude()
    assert not conclusion.finding.record["reproduces_data"] and says(conclusion, "cannot reproduce")
    assert doubts(conclusion)[0] == "data-not-reproduced"


def test_uninformed_unknowns_and_edges():
    narrow = {"normal": {"mean": [0, Y.mean() - 0.15], "std": [0.1, 3]}}
    conclusion = case("x + 0*e", x=narrow, e=E, f=E).update([SAMPLE], 1).conclude()
    flags = {
        name: (entry["informed"], entry["at_edge"]) for name, entry in conclusion.finding.record["parameters"].items()
    }
    assert flags == {"x.mean": (True, True), "x.std": (True, False), "e": (False, False), "f": (False, False)}
    assert says(conclusion, "about e, f") and says(conclusion, "x.mean (upper end)")
    assert not doubts(conclusion)


def test_both_modes_are_carried_into_the_set():
    conclusion = (
        case("x*x", x={"normal": {"mean": [-10, 10], "std": [0.1, 2]}})
        .update([Dataset("a", {"y": Y * Y})], 1)
        .conclude()
    )
    assert [mode["share"] for mode in conclusion.finding.record["modes"]] == pytest.approx([0.5, 0.5], abs=0.1)
    assert conclusion.space.contains(np.array([[-Y.mean(), Y.std()], [Y.mean(), Y.std()], [0, 1]])).tolist() == [
        1,
        1,
        0,
    ]


def test_sets_of_the_thesis():
    run = case().update([SAMPLE], 1)
    cut, point = (
        replace(run, spec=run.spec.model_copy(update={"set": kind})).conclude()
        for kind in ("alpha-cut", "most-probable")
    )
    assert agrees(cut.space.bounds[0], EXACT["mean"], 1.7)
    assert point.space.bounds[0] == pytest.approx(Y.mean(), abs=0.12) and says(point, "one point")
    json.dumps(cut.finding.record, allow_nan=False)


def test_a_stored_step_goes_on_as_a_live_one_does():
    rng = np.random.default_rng(0)
    data = BEAM.specimens(20, BEAM.truth(rng), rng)[0]
    steps = [{"method": "abc", "particles": 100}, {"method": "abc", "distance": "wasserstein", "particles": 100}]
    whole, (record, tables) = BEAM.update([data], 1, steps), BEAM.update([data], 1, steps[:1]).result.to_artifact()
    stored = StepResult.from_artifact(json.loads(json.dumps(plain(record))), tables)
    resumed = run_step(whole.experiment, whole.steps[1], stored)
    assert (resumed.posterior.values == whole.result.posterior.values).all()


def test_families_are_ranked():
    model, data = case(), Dataset("a", {"y": np.random.default_rng(0).gumbel(5, 1, 200)})
    run = model.update([data], 1, {"families": {"x": ["gumbel", "weibull"]}})
    ranking = run.conclude().finding.record["families"]
    assert ranking[0]["family"] == "gumbel" and ranking[0]["probability"] > 0.99 and len(ranking) == 3


@needs_virkler
@pytest.mark.parametrize("update", [None, TWO_STEPS])
def test_virkler_cycles(update):
    run = CRACK.update([CRACK.observed(Observations(file=str(VIRKLER / "cycles.csv")))], 1, update)
    for name, value in {"log_rate.mean": -9.121, "log_rate.std": 0.0711, "m.mean": 2.845, "m.std": 0.179}.items():
        assert run.intervals[name][0] < value < run.intervals[name][1]
    assert np.ptp(run.intervals["log_rate.mean"]) <= 0.12 and np.ptp(run.intervals["m.mean"]) <= 0.3
    assert not run.warnings and not run.conclude().finding.warnings


@needs_virkler
def test_virkler_curves_show_the_laws_misfit():
    model = crack_curves(np.loadtxt(VIRKLER / "curves.csv", delimiter=",", skiprows=1)[:, 0])
    data = model.observed(Observations(file=str(VIRKLER / "curves.csv")))
    conclusion = model.update([data], 1, [{"method": "abc", "particles": 100, "simulations": 64}]).conclude()
    left = conclusion.finding.tables["histories"]["unexplained"]
    assert data.specimens == 34 and not conclusion.finding.record["reproduces_data"]
    assert np.sqrt(np.mean(left**2)) == pytest.approx(3200, rel=0.2) and left.argmax() < len(left) / 4


@pytest.mark.parametrize("model", [{}, {"model": {"expressions": {"unobserved": "2*x"}}}])
def test_abc_on_a_column_that_is_a_variable_runs_no_model(model):
    run = Case({"variables": {"x": X}, **model}).update([Dataset("a", {"x": Y})], 1, [{"method": "abc"}])
    assert agrees(run.intervals["x.mean"], EXACT["mean"]) and agrees(run.intervals["x.std"], EXACT["std"])
    assert run.conclude().finding.record["reproduces_data"] and run.experiment.runner.calls == 0
