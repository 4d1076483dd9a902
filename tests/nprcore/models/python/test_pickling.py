"""Python models made from live functions."""

import importlib
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from nprcore.models.python import PythonModel

CELL = """
import functools
import numpy as np
K = 2
class Steel:
    E = 3
@functools.cache
def helper(): return 5
def make(c):
    return lambda x: {"y": np.abs(x) * K * Steel.E * helper() * c * ("a" in {"a", "b"})}
f = make(7)
"""


def model_of(function):
    return PythonModel.from_callable(function, variables=["x"])


def from_cell(source, name="<cell 1>"):
    exec(compile(source, name, "exec"), namespace := {"__name__": "__main__"})
    return model_of(namespace["f"])


@pytest.mark.parametrize(
    "edit", [("K = 2", "K = 1"), ("E = 3", "E = 1"), ("n 5", "n 1"), ("(7)", "(1)"), ("abs", "exp")]
)
def test_fingerprint_follows_globals_classes_helpers_closure_and_code(edit):
    before, after = from_cell(CELL), from_cell(CELL.replace(*edit))
    assert before.portable and after.portable and before.fingerprint != after.fingerprint


def test_running_the_cell_again_keeps_the_fingerprint():
    assert from_cell(CELL).fingerprint == from_cell("\n" + CELL, "<cell 2>").fingerprint


def test_users_module_travels_by_value(tmp_path, monkeypatch):
    (tmp_path / "my_cell.py").write_text(CELL)
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_cell")
    model = model_of(lambda x: module.f(x))
    worker = "import pickle, sys; print(pickle.load(sys.stdin.buffer).evaluate({'x': [1.0]}, 1).outputs['y'][0])"
    assert float(subprocess.check_output([sys.executable, "-c", worker], input=pickle.dumps(model))) == 210
    assert not from_cell("def f(x):\n    import my_cell").portable


def test_function_that_cannot_be_pickled_runs_here_under_a_unique_fingerprint():
    lock = threading.Lock()

    def f(x):
        with lock:
            return {"y": 1 / int(x[0])}

    model = model_of(f)
    assert not model.portable and model.fingerprint != model_of(f).fingerprint
    assert model.evaluate({"x": np.array([2.0])}, 1).outputs["y"] == 0.5
    assert "(test_pickling.py line" in model.evaluate({"x": np.zeros(1)}, 1).errors[0]
