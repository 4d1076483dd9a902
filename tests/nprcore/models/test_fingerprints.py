"""Stored runs are found by their model's fingerprint. These hashes are the released ones, and must not change."""

import functools
import json
import platform
import statistics

import cloudpickle
import pytest

from nprcore.models.python import PythonModel
from nprcore.study.study import Study

FILES = {
    "model.py": "from helper import K\n\ndef simulate(x):\n    return {'y': K * x}\n",
    "helper.py": "K = 2\n",
    "job.template": "x = {{x:12.5e}}\n",
}
COMMAND = {
    "run": ["solver", "-n", 2, "{{x}}"],
    "files": "helper.py",
    "templates": {"job.inp": "job.template"},
    "outputs": {
        "y": {"file": "job.dat", "after": "totals", "column": 2, "row": 1},
        "peaks": {"pattern": "peak =", "match": "all", "steps": 3},
        "u": {"history": -1},
    },
    "timeout": 60,
    "retries": 1,
    "cores": 2,
    "env": {"MODE": "fast", "LEVEL": 3},
}
CELL = """
import functools
class Steel:
    E = 3
@functools.cache
def helper(): return 5
def plain(x): return {"y": x * Steel.E}
def cached(x): return {"y": x * helper()}
"""


@pytest.mark.parametrize(
    ("model", "released"),
    [
        ({"expressions": {"y": "2 * x"}}, "8f178a3a41ad35a7"),
        ({"python": "model.py:simulate"}, "72bbb0303dfd34c8"),
        ({"command": {"run": ["solver"]}}, "f0d1c62cac0e8d5a"),
        ({"command": COMMAND}, "29278321e4457166"),
    ],
)
def test_a_studys_model(tmp_path, model, released):
    for name, text in FILES.items():
        (tmp_path / name).write_bytes(text.encode())
    study = {"variables": {"x": {"interval": [0, 1]}}, "model": model, "requirements": {"holds": "y <= 1"}}
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    assert Study.load(tmp_path / "study.yaml").problem.model.fingerprint[:16] == released


def test_a_cached_function_from_a_package():
    model = PythonModel.from_callable(functools.cache(statistics.mean), variables=["data"], vectorized=False)
    assert model.fingerprint[:16] == "579c9bc77b2e9359"


@pytest.mark.skipif(
    (platform.python_version_tuple()[:2], cloudpickle.__version__) != (("3", "11"), "3.1.3"),
    reason="the hash of a live function depends on the bytecode and on cloudpickle",
)
@pytest.mark.parametrize(("name", "released"), [("plain", "0ff25a2fdfc15438"), ("cached", "619bd62cea890b5d")])
def test_a_function_from_a_notebook(name, released):
    exec(compile(CELL, "<cell>", "exec"), namespace := {"__name__": "__main__"})
    assert PythonModel.from_callable(namespace[name], variables=["x"]).fingerprint[:16] == released
