"""The same study and seed give the same summary, wherever it runs and however often it is stopped."""

import json
import threading

import numpy as np
import pytest

from nprpipe.flows import run
from testbed.troubled import repeatable, runs, save, six_stages, solver_study

IMPATIENT = """
import os, time

def respond(k):
    with open(os.environ["RUNS"], "a") as log:
        if log.tell() == int(os.environ["STOP_AT"]):
            raise KeyboardInterrupt
        log.write("1\\n")
    time.sleep(0.001)
    return {"y": 2 * k}
"""


@pytest.fixture(autouse=True)
def log(tmp_path, monkeypatch, no_plots):
    monkeypatch.setenv("RUNS", str(tmp_path / "runs"))
    return tmp_path / "runs"


@pytest.mark.parametrize(
    "write", [six_stages, lambda folder: solver_study(folder, "command", fault="crash")], ids=["six stages", "command"]
)
def test_two_workers_give_the_summary_of_one(tmp_path, write):
    study = write(tmp_path)
    one, two = (run(study, tmp_path / f"out-{workers}", workers=workers).summary for workers in (1, 2))
    assert json.dumps(repeatable(one)) == json.dumps(repeatable(two))


def test_a_model_that_cannot_be_pickled_runs_in_the_process(tmp_path):
    lock = threading.Lock()

    def respond(x):
        with lock:
            return {"y": 2 * x}

    study = {"variables": {"x": {"interval": [-1, 1]}}, "model": {"python": respond}, "requirements": {"r": "y <= 3"}}
    assert run(study, tmp_path, workers=2).summary["system"]["index"] == pytest.approx(1.5)


def test_a_sampler_stopped_part_way_repeats_no_costly_run(tmp_path, log, monkeypatch):
    (tmp_path / "model.py").write_text(IMPATIENT)
    np.savetxt(tmp_path / "tests.csv", [2.1, 1.9, 2.0], header="y", comments="")
    study = {"variables": {"k": {"interval": [0, 3]}}, "model": {"python": "model.py:respond", "vectorized": False}}
    study |= {"observations": {"file": "tests.csv", "noise": 0.2}, "update": [{"method": "gaussian", "particles": 50}]}
    monkeypatch.setenv("STOP_AT", "-1")
    clean = run(path := save(tmp_path, study), tmp_path / "clean", workers=1).summary
    needed = runs(log)

    log.unlink()
    monkeypatch.setenv("STOP_AT", str(needed // 4 * 2))  # bytes of the log, two for each run
    with pytest.raises(KeyboardInterrupt):
        run(path, tmp_path / "out", workers=1)
    monkeypatch.setenv("STOP_AT", "-1")
    assert repeatable(run(path, tmp_path / "out", workers=1).summary) == repeatable(clean)
    assert runs(log) == needed
