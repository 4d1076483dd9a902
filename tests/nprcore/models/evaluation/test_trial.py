"""The trial finds a function that was written for one point, and a point at which the model works."""

import math

import numpy as np
import pytest

from nprcore.errors import InputError, RunError
from nprcore.models.evaluation.trial import try_model
from nprcore.study.study import Study


def tried(function, **options):
    variables = {"a": {"interval": [1, 3]}, "b": {"normal": {"mean": 5, "std": 1}}, "c": 2}
    study = Study.load({"variables": variables, "model": {"python": function, **options}, "requirements": {"r": "y<9"}})
    return try_model(study.problem, study.spans)


FOR_ONE_POINT = {
    "math": lambda a, b: {"y": math.sqrt(a * b)},
    "if": lambda a, b: {"y": a if a > b else b},
    "max": lambda a, b: {"y": max(a, b)},
    "float": lambda a, b: {"y": float(a) * b},
    "np.max": lambda a, b: {"y": np.max([a, b])},
    "np.max beside a sound output": lambda a, b: {"y": np.max([-a, -b]), "z": a * b},
    "norm": lambda a, b: {"y": np.linalg.norm([a, b]), "z": a},
    "matrix": lambda a, b: {"y": np.linalg.solve(np.array([[a, 0], [0, b]]), [1, 1])[0]},
    "history": lambda a: {"y": a * np.arange(7.0)},
    "history as long as the batch": lambda a: {"y": a * np.arange(4.0)},
    "range": lambda a, c: {"y": sum(a for _ in range(int(c)))},
}


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("function", FOR_ONE_POINT.values(), ids=FOR_ONE_POINT)
def test_a_function_for_one_point_gets_a_hint(function):
    with pytest.raises(InputError, match="vectorized: false"):
        tried(function)
    assert "y" in tried(function, vectorized=False).shapes


def test_constant_outputs_and_histories_are_sound():
    trial = tried(lambda a, c: {"y": np.outer(a, np.arange(4)), "k": 3.0, "twice": 2 * c, "step": np.sign(a)})
    assert (trial.shapes, trial.calls) == ({"y": (4,), "k": (), "twice": (), "step": ()}, 8)


def test_other_points_are_tried_when_the_centre_fails():
    trial = tried(lambda a: {"y": 1 / (a - 2)}, vectorized=False)
    assert (trial.failed, trial.tally.inputs) == (1, [{"a": 2.0}])
    with pytest.raises(RunError, match="all 12 points.*ZeroDivisionError"):
        tried(lambda a: {"y": a / 0}, vectorized=False)
