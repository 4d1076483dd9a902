"""Both routes to the model, on a clock that only the model moves."""

import time
from dataclasses import dataclass, field

import numpy as np
import pytest

from nprcore.errors import RunError
from nprcore.formula.formula import Requirement
from nprcore.models.base import Evaluation
from nprcore.models.evaluation.evaluator import MARGINS, Evaluator
from nprcore.models.evaluation.ledger import Ledger, TooManyFailures
from nprcore.models.evaluation.runner import Runner
from nprcore.models.evaluation.store import EvaluationStore
from nprcore.parallel import Serial


@dataclass
class Timed:
    """Doubles x. It crashes above `edge`, and gives NaN below -1."""

    per_point: float = 0.0
    per_call: float = 0.0
    vectorized: bool = False
    edge: float = np.inf
    clock: float = 0.0
    batches: list = field(default_factory=list)
    inputs = ("x",)
    cores = 1

    def evaluate(self, values, n):
        self.clock += self.per_call + n * self.per_point
        self.batches.append(n)
        errors = dict.fromkeys(np.flatnonzero(values["x"] > self.edge).tolist(), "no convergence")
        return Evaluation({"y": np.where(values["x"] < -1, np.nan, 2 * values["x"])}, errors)


@pytest.fixture
def runner(tmp_path, monkeypatch):
    def make(model, guess, **options):
        monkeypatch.setattr(time, "perf_counter", lambda: model.clock)
        evaluator = Evaluator(model, {"y": ()}, {"r": Requirement("y <= 1")})
        return Runner(evaluator, store=EvaluationStore(tmp_path / "runs.sqlite"), seconds_per_point=guess, **options)

    return make


def points(n, low=0.0):
    return {"x": np.linspace(low, 1, n)}


def test_both_routes_give_the_same_table_and_the_same_failures(runner):
    found = []
    for seconds in (1e-6, 1.0):
        made = runner(Timed(seconds, edge=0.9), seconds, ledger=Ledger(max_failed=1))
        table, total = made.evaluate(points(600, -1.1), ["y", MARGINS]), made.ledger.total
        found.append((table, total.calls, total.failed, total.inputs, total.messages))
    np.testing.assert_equal(*found)
    assert set(found[0][4]) == {"no convergence", "'y' is not a finite number"}
    assert np.isnan(found[0][0][MARGINS]).sum() == found[0][2]


def test_stored_runs_are_counted_but_not_repeated(runner):
    runner(Timed(1.0, edge=0.95), 1.0).margins(points(50))
    again = runner(model := Timed(1.0), 1.0)
    again.margins({"x": np.append(points(50)["x"], [0.123, 0.123])})
    assert (again.calls, again.ledger.total.new, again.ledger.total.failed, model.batches) == (52, 1, 3, [1])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("guess", [1e-7, 0.05], ids=["sound trial", "noisy trial"])
def test_a_cheap_model_never_touches_the_store(runner, guess, vectorized):
    made = runner(Timed(1e-6, vectorized=vectorized), guess)
    made.margins(points(10_000))
    assert not made.pace.costly and not made.store.path.exists()


def test_a_large_overhead_per_call_leads_to_large_batches(runner):
    made = runner(model := Timed(1e-7, per_call=2.0, vectorized=True), 0.5, seconds_per_call=2.0)
    made.margins(points(30_000))
    assert len(model.batches) < 20 and not made.pace.costly
    for _ in range(20):
        made.margins(points(5))
    assert not made.pace.costly


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_slow_model_stays_costly_though_some_runs_fail_at_once(runner, vectorized):
    made = runner(model := Timed(1.0, vectorized=vectorized, edge=1), 1.0, ledger=Ledger(max_failed=1))
    made.margins(points(100))
    assert max(model.batches) <= 4
    model.per_point = 0
    made.margins(points(100, low=2))
    assert made.pace.costly


def test_a_model_that_was_quick_only_in_its_trial_becomes_costly(runner):
    made = runner(Timed(0.1), 1e-6)
    made.margins(points(600))
    made.margins(points(10))
    assert made.store.path.exists()


@pytest.mark.parametrize(("edge", "most"), [(-1, 10), (0.4, 100)])
def test_slow_runs_that_fail_too_often_stop_early(runner, edge, most):
    with pytest.raises(TooManyFailures, match="no convergence"):
        runner(model := Timed(1.0, edge=edge), 1.0).margins(points(2000))
    assert sum(model.batches) <= most


def test_failures_that_stand_together_in_a_batch_do_not_stop_it(runner):
    made = runner(Timed(1.0, edge=0.8), 1.0)
    made.margins({"x": np.linspace(1, 0, 250)})
    assert made.ledger.total.failed == 50


def test_aimed_runs_stay_out_of_the_share_and_the_cap_holds_before_any_run(runner):
    made = runner(model := Timed(1.0, edge=-1), 1.0, ledger=Ledger(max_calls=60))
    with made.seeking_failure():
        made.margins(points(50))
    with pytest.raises(RunError, match="needs 11 model calls.*leaves 10"):
        made.margins(points(11))
    assert sum(model.batches) == 50


def test_the_executor_is_told_the_cores_of_a_run(runner):
    class Listening(Serial):
        def run(self, function, items, *, seconds, cores=1):
            assert cores == 8
            return super().run(function, items, seconds=seconds)

    (model := Timed(1.0)).cores = 8
    assert len(runner(model, 1.0, executor=Listening()).margins(points(3))) == 3


def test_no_points_need_no_run(runner):
    assert runner(Timed(), 1.0).evaluate(points(0), ["y"])["y"].shape == (0,)
