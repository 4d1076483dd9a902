"""The Python API, as a script or a notebook uses it."""

import subprocess
import sys

import pytest

from nprpipe.flows import InputError, check, run

STUDY = {
    "variables": {"x": {"normal": {"mean": 0, "std": 1}}},
    "requirements": {"holds": "y <= 2"},
    "verify": {"method": "monte-carlo", "samples": 200},
}
SCRIPT = f"""
import os, sys, time
from nprpipe.flows import run

print("script started")

def scaled(factor):
    note = lambda: open("pids", "a").write(f"{{os.getpid()}}\\n") and time.sleep(0.003)
    return lambda x: note() or {{"y": factor * x}}

study = {STUDY} | {{"model": {{"python": scaled(2), "vectorized": False}}}}
two, one = (run(study, f"out-{{workers}}", workers=workers).summary for workers in (2, 1))
print(one["requirements"] == two["requirements"], len(set(open("pids"))) > 1, "prefect" in sys.modules)
"""


def test_a_script_with_no_main_guard_sends_a_closure_to_two_workers(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert (done.stdout, done.stderr) == ("script started\nTrue True False\n", "")


def test_a_closure_is_cached_by_what_it_holds(tmp_path, no_plots):
    def result(factor):
        return run(STUDY | {"model": {"python": lambda x: {"y": factor * x}}}, tmp_path, workers=1)

    first, same, other = result(2), result(2), result(3)
    assert same.summary["model_calls"]["new"] == 0
    assert first.summary["system"] == same.summary["system"] != other.summary["system"]
    assert first.verdict is None and "no target" in str(first) and first._repr_html_().startswith("<iframe")
    with pytest.raises(KeyError, match="Did you mean 'verify'"):
        first.table("verfy", "failed")


def test_check_gives_the_cost_and_bad_input_raises():
    assert check(STUDY | {"model": {"expressions": {"y": "x"}}})["verify"]["model_calls"] == 200
    with pytest.raises(InputError, match="requirements.holds: 'y' is not defined"):
        check(STUDY)
