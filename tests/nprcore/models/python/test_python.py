"""Python models loaded from files."""

import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from textwrap import dedent

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nprcore.errors import InputError, RunError
from nprcore.models.python import PythonModel

NAN = np.nan


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def load(source, others=None, reference="model.py:f", **options):
        for name, text in {reference.partition(":")[0]: source, **(others or {})}.items():
            path = tmp_path / "study" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(dedent(text))
        return PythonModel.load(reference, tmp_path / "study", variables=["x", "load"], **options)

    return load


def run(model, *x):
    return model.evaluate({"x": np.array(x, dtype=float)}, len(x))


def test_runs_in_a_process_that_has_none_of_the_files(load, tmp_path):
    source = """
        import threading
        from pathlib import Path
        import tasks, parts.steel
        from loose.deep import ONE
        LOCK = threading.Lock()
        def f(x):
            from utils import scale
            k = float((Path(__file__).parent / "data" / "k.txt").read_text())
            return {"y": scale(x) * k + tasks.T + parts.steel.S + ONE}
    """
    others = {
        "tasks.py": "T = 100",
        "utils.py": "import inner\ndef scale(x): return inner.TWO * x",
        "inner.py": "TWO = 2",
        "parts/__init__.py": "",
        "parts/steel.py": "from .base import S",
        "parts/base.py": "S = 1000",
        "loose/deep.py": "ONE = 1",
        "data/k.txt": "5",
        "unused.py": "",
    }
    model = load(source, others)
    assert {file.name for file in model.function.bundle.files} == {"model.py", *others} - {"unused.py"}
    shutil.rmtree(tmp_path / "study")
    worker = "import pickle, sys; print(pickle.load(sys.stdin.buffer).evaluate({'x': [1.0]}, 1).outputs['y'][0])"
    printed = subprocess.check_output([sys.executable, "-c", worker], input=pickle.dumps(model), cwd=tmp_path)
    assert float(printed) == 1111


@pytest.mark.parametrize(
    ("imports", "helper"),
    [
        ("import helper", "helper.py"),
        ("import importlib; helper = importlib.import_module('helper')", "helper.py"),
        ("import os, sys; sys.path.append(os.path.dirname(__file__) + '/lib'); import helper", "lib/helper.py"),
    ],
)
def test_versions_of_a_helper_do_not_mix_across_threads(load, monkeypatch, imports, helper):
    monkeypatch.setattr(sys, "path", list(sys.path))
    source = f"def f(x):\n    {imports}\n    return {{'y': helper.K * x}}"
    models = [load(source, {helper: f"K = {k}"}, files=[helper]) for k in range(3)]
    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(lambda model: run(model, 1).outputs["y"][0], models * 8)) == [0, 1, 2] * 8
    assert len({model.fingerprint for model in models}) == 3


def test_fingerprint_follows_data_but_not_results_or_logs(load):
    source = "def f(x):\n    open('k.txt'), open('results/y.txt'), open('calls.log', 'a')"
    first = load(source, {"k.txt": "1"}).fingerprint
    assert load(source, {"results/y.txt": "", "calls.log": ""}).fingerprint == first
    assert load(source, vectorized=False).fingerprint != first
    assert load(source, {"k.txt": "2"}).fingerprint != first


def test_model_above_the_study_keeps_its_layout(load, tmp_path):
    source = "import os\ndef f(x): return {'y': len(os.listdir(os.path.dirname(__file__) + '/../study'))}"
    model = load(source, {"a.dat": "", "b.dat": ""}, reference="../shared/my-model.v2.py:f", files=["*.dat"])
    assert run(model, 0).outputs["y"] == 2


@pytest.mark.parametrize(
    ("source", "inputs"),
    [
        ("raise SystemExit\n@missing\ndef f(load, other=1, *, x=2): ...", ("load", "x")),
        ("raise SystemExit\ndef f(**values): ...", ("x", "load")),
        ("import functools\ndef f(k, load): ...\nf = functools.partial(f, 2)", ("load",)),
    ],
)
def test_inputs_come_from_the_signature_without_running_a_plain_def(load, source, inputs):
    assert load(source).inputs == inputs


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(lod): ...", "'lod' is not a variable.*Did you mean 'load'"),
        ("def F(x): ...", "no function 'f'. Did you mean 'F'"),
        ("\ndef f(x:", "model.py, line 2: syntax error"),
        ("import broken\ndef f(x): ...", "broken.py, line 1: syntax error"),
        ("import not_there\ndef f(x): ...", r"No module named 'not_there' \(model.py line 1\). Install"),
        ("def f(x):\n    import not_there", r"No module named 'not_there' \(model.py line 2\). Install"),
        ("open('gone.csv')\ndef f(x): ...", "__file__.*model.files"),
        ("def f(x): return x", "type ndarray. Return a dict"),
        ("def f(x): return {'y': [x, x, x]}", r"shape \(3, 2\) for 2 points.*Transpose"),
        ("def f(x): return {'y': '1.5'}", "'y' is not a number"),
    ],
)
def test_mistakes_are_input_errors(load, source, message):
    with pytest.raises(InputError, match=message):
        run(load(source, {"broken.py": "1 +"}), 1, 2)


def test_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "model.py").touch()
    with pytest.raises(InputError, match="Did you mean 'model.py'"):
        PythonModel.load("modle.py:f", tmp_path, variables=[])


@pytest.mark.filterwarnings("error")
def test_outputs_become_floats_and_inputs_are_private(load):
    model = load("""
        import numpy as np
        def f(x):
            x -= 1
            return dict(constant=3, none=None, gaps=[None, 1], flag=x > 0, log=np.log(x),
                        masked=np.ma.masked_less(x, 0), root=np.sqrt(x + 0j), history=np.outer(x, [1, 2]))
    """)
    x = np.array([0.0, 2.0])
    outputs = model.evaluate({"x": x}, 2).outputs
    expected = [[3, 3], [NAN, NAN], [NAN, 1], [0, 1], [NAN, 0], [NAN, 1], [NAN, 1], [[-1, -2], [1, 2]]]
    for got, wanted in zip(outputs.values(), expected, strict=True):
        assert_array_equal(got, np.array(wanted, dtype=float), strict=True)
    assert_array_equal(x, [0, 2])


@pytest.mark.parametrize("vectorized", [True, False])
def test_only_the_offending_points_fail(load, vectorized):
    source = """import numpy as np, sys
def f(x):
    x *= 2
    if np.any(x == 2): raise ValueError("no convergence")
    if np.any(x == 6): sys.exit(3)
    return {"y": x}
"""
    result = run(load(source, vectorized=vectorized), 0, 1, 2, 3, 4)
    assert result.errors == {1: "ValueError: no convergence (model.py line 4)", 3: "SystemExit: 3 (model.py line 5)"}
    assert_array_equal(result.outputs["y"], [0, NAN, 4, NAN, 8])


def test_history_of_another_length_fails_its_point(load):
    result = run(load("def f(x): return {'h': [x] * int(x)}", vectorized=False), 2, 3, 3)
    assert list(result.errors) == [0] and result.outputs["h"].shape == (3, 3)


@pytest.mark.parametrize(
    ("raised", "seen"),
    [("KeyboardInterrupt", KeyboardInterrupt), ("MemoryError", MemoryError), ("OSError(28, 'full')", RunError)],
)
def test_trouble_with_the_machine_is_not_a_failed_point(load, raised, seen):
    with pytest.raises(seen):
        run(load(f"def f(x): raise {raised}"), 1)


@pytest.mark.parametrize(
    ("formula", "needs"),
    [
        ("x if x > 0 else 0", True),
        ("math.sqrt(x)", True),
        ("np.max([x, 0 * x])", True),
        ("np.sqrt(x)", False),
        ("7", False),
        ("1 / 0", False),
        ("1 / 0 if np.any(x < 0) else x", False),
    ],
)
def test_needs_scalars(load, formula, needs):
    model = load(f"import math, numpy as np\ndef f(x): return {{'y': {formula}}}")
    assert model.needs_scalars({"x": np.array([1.0, -1.0, 4.0])}) is needs


def test_numba_can_cache_a_kernel(load):
    model = load("import numba\n@numba.njit(cache=True)\ndef g(x): return x + 1\ndef f(x): return {'y': g(x[0])}")
    assert run(model, 1).outputs["y"] == 2
    assert list(model.function.bundle.materialise().glob("__pycache__/*.nbi"))
