"""More workers: two processes on a model that computes, and 64 threads on one that sleeps."""

import json
import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nprpipe.flows import run
from testbed.support import normal
from testbed.table import Row

BUSY = """
import time

def model(x):
    until = time.thread_time() + 0.01
    while time.thread_time() < until:
        pass
    return {"y": x}
"""
SLEEP = 0.2
SLEEPY = f"import time\n\ndef model(x):\n    time.sleep({SLEEP})\n    return {{'y': x}}\n"
WORKERS = 64
IN_PROCESS = {
    "n_workers": WORKERS,
    "threads_per_worker": 1,
    "processes": False,
    "host": "127.0.0.1",
    "protocol": "tcp",
    "memory_limit": 0,
}


def _stages(source: str, sections: dict[str, Any], *, cluster: bool = False, **where: Any) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.py").write_text(source)
        np.savetxt(folder / "tests.csv", np.random.default_rng(0).normal(0.3, 0.5, 10), header="y", comments="")
        (folder / "study.yaml").write_text(
            json.dumps({"model": {"python": "model.py:model", "vectorized": False}, **sections})
        )
        if cluster:
            arguments = IN_PROCESS | {
                "dashboard_address": "127.0.0.1:0",
                "scheduler_kwargs": {"dashboard": False},
                "worker_dashboard_address": "127.0.0.1:0",
            }
            where["cluster"] = folder / "cluster.yaml"
            where["cluster"].write_text(json.dumps({"class": "distributed.LocalCluster", "arguments": arguments}))
        return dict(run(folder, folder / "out", **where).summary["stages"])


def _counting(samples: int) -> dict[str, Any]:
    verify = {"method": "monte-carlo", "samples": samples}
    return {"variables": {"x": normal(0, 1)}, "requirements": {"g": "y <= 1"}, "verify": verify}


def rows() -> Iterator[Row]:
    yield from two_workers()
    yield from many_workers()


def two_workers() -> Iterator[Row]:
    def taken(samples: int, workers: int) -> float:
        return float(_stages(BUSY, _counting(samples), workers=workers)["verify"]["seconds"])

    times = np.array([[[taken(samples, workers) for samples in (40, 3040)] for workers in (1, 2)] for _ in range(3)])
    marginal, (one, two) = times[..., 1] - times[..., 0], np.median(times, axis=0)
    ratio = float(np.median(marginal[:, 0] / marginal[:, 1]))
    computed = f"{ratio:.2f} times; {one[1] / two[1]:.2f} with the cluster's start of {two[0] - one[0] / 2:.1f} s"
    quantity = "two workers against one on 3,000 more points, once started"
    yield Row("10 ms a point", quantity, "1.8 times", computed, ratio >= 1.8)


def many_workers() -> Iterator[Row]:
    updating = {
        "variables": {"x": {"interval": [-2, 2]}},
        "observations": {"file": "tests.csv", "noise": 0.5},
        "update": [{"method": "gaussian", "particles": 640}],
    }
    for stage, sections in (("update-1", updating), ("verify", _counting(6400))):
        runs = [_stages(SLEEPY, sections, cluster=True)[stage] for _ in range(3)]
        efficiency = statistics.median(done["model_calls"] * SLEEP / WORKERS / done["seconds"] for done in runs)
        case = f"{WORKERS} in-process workers, {SLEEP} s a point"
        yield Row(case, f"efficiency in {stage.removesuffix('-1')}", "80 %", f"{efficiency:.0%}", efficiency >= 0.8)
