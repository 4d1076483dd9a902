import numpy as np
import pytest
from pydantic import ValidationError

from nprcore.analysis.updating.plan import plan_steps
from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.study.update_schema import Update
from nprcore.updating.plan import planned_calls
from testbed.updating_cases import Case

RANDOM = Case(
    {"variables": {"x": {"normal": {"mean": [0, 2], "std": 1}}, "P": 1}, "model": {"expressions": {"y": "P*x"}}}
)
MIXED = Case(
    {
        "variables": {"x": {"normal": {"mean": [0, 2], "std": 1}}, "w": {"normal": {"mean": 0, "std": 1}}, "P": 1},
        "model": {"expressions": {"y": "P*x + w"}},
    }
)
FIXED = Case({"variables": {"x": {"interval": [0, 2]}, "P": 1}, "model": {"expressions": {"y": "P*x"}}})


def data(n=20, name="a", **more):
    return Dataset(name, {"y": np.arange(n, dtype=float)}, **more)


def plan(case, update, *datasets):
    steps = plan_steps(update and Update.model_validate(update), case.loaded.problem, datasets)
    assert all(planned_calls(step, case.loaded.problem, datasets[0]) > 0 for step in steps)
    return [(step.data, step.distance or step.method) for step in steps]


def test_defaults():
    assert plan(MIXED, None, data()) == [("a", "euclidean"), ("a", "moments")]
    assert plan(FIXED, None, data()) == [("a", "gaussian")]
    for dataset in (data(4), data(conditions={"P": np.arange(20.0)})):
        assert plan(MIXED, None, dataset) == [("a", "gaussian")] and plan(RANDOM, None, dataset) == [("a", "exact")]
    assert plan(MIXED, None, data(batches=np.arange(20) % 4)) == [("a", "exact")]
    assert plan(RANDOM, [{"method": "abc"}], data(), data(name="b")) == [("a", "moments"), ("b", "moments")]


@pytest.mark.parametrize(
    ("case", "update", "datasets", "place"),
    [
        (FIXED, [{"method": "abc", "distance": "bhattacharyya", "epsilon": 0.1}], [data()], "update.0.distance"),
        (FIXED, None, [data(1)], "observations"),
        (RANDOM, [{"method": "abc", "data": "c"}], [data()], "update.0.data"),
        (RANDOM, [{"method": "abc", "data": "a"}], [data(), data(name="b")], "update"),
        (RANDOM, [{"method": "abc", "data": "a"}, {"method": "abc"}], [data(), data(name="b")], "update.1"),
        (RANDOM, [{"method": "abc", "simulations": 4}], [data()], "update.0.simulations"),
        (RANDOM, [{"method": "abc", "epsilon": 1}], [data(conditions={"P": np.arange(20.0)})], "update.0.epsilon"),
        (RANDOM, {"families": {"P": ["gumbel"]}}, [data()], "update.families.P"),
        (RANDOM, None, [data(), data()], "observations"),
    ],
)
def test_faults_have_a_place_and_a_hint(case, update, datasets, place):
    with pytest.raises(InputError) as error:
        plan(case, update, *datasets)
    assert error.value.place == place and error.value.hint


@pytest.mark.parametrize(
    "update",
    [
        [{"method": "gaussian", "distance": "euclidean"}],
        [{"method": "abc", "distance": "euclidean", "bins": 5}],
        [{"method": "plausibility", "particles": 100}],
        [{"method": "abc", "particles": 10**9}],
        {"alpha": 0.5},
        [],
    ],
)
def test_keys_that_do_not_apply_are_refused(update):
    with pytest.raises(ValidationError):
        Update.model_validate(update)
