"""Small studies whose models count their own runs, and can be made slow, held still or broken."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy.special import ndtr

FUNCTION = """
import math, os, time
import numpy as np
from helper import FACTOR

def respond(x, y):
    with open(os.environ["RUNS"], "a") as log:
        log.write(f"{{np.size(x)}}\\n")
    time.sleep({seconds})
    broken = np.asarray(y) > {edge}
    if broken.any() and {fault!r} == "crash":
        raise ArithmeticError("the mesh is tangled")
    return {{"load": np.where(broken, math.nan, FACTOR * x)}}
"""
SCRIPT = """
BEGIN {{
    print 1 >> ENVIRON["RUNS"]; close(ENVIRON["RUNS"])
    if ({seconds}) system("sleep {seconds}")
    if (y + 0 <= {edge}) {{ print "load =", x; exit }}
    print "the mesh is tangled"; fflush()
    if ("{fault}" == "crash") exit 3
    if ("{fault}" == "hang") system("sleep 600 & sleep 600")
    print "load = NaN"
}}
"""
BRACKET = """
import os
from helper import FACTOR

def respond(strength, load, arm, offset, width):
    with open(os.environ["RUNS"], "a") as log:
        log.write(f"{len(load)}\\n")
    return {"stress": FACTOR * load * (arm + offset) / width, "coupon": strength}
"""

_NORMAL = {"normal": {"mean": 0, "std": 1}}
QUESTIONS: dict[str, tuple[dict[str, Any], float, tuple[float, float]]] = {
    "random": ({"x": _NORMAL, "y": _NORMAL}, 1.5, (ndtr(-1.5), ndtr(-1.5))),
    "p-box": ({"x": {"normal": {"mean": [-0.2, 0.2], "std": 1}}, "y": _NORMAL}, 1.5, (ndtr(-1.7), ndtr(-1.3))),
    "unknowns": ({"x": {"interval": [-2, 2]}, "y": {"interval": [-2, 2]}}, 1.5, (0.125, 0.125)),
}
"""The variables, the limit on `load`, and the true range of the failure probability or the failed fraction."""


def save(folder: Path, study: dict[str, Any]) -> Path:
    (folder / "study.yaml").write_text(json.dumps(study, indent=1))
    return folder / "study.yaml"


def edit(path: Path, **sections: Any) -> Path:
    return save(path.parent, json.loads(path.read_text()) | sections)


def solver_study(
    folder: Path, kind: str, question: str = "random", *, fault: str = "", edge: float = 1.6, seconds: float = 0
) -> Path:
    """`load` is x, except that the model has its `fault` (crash, hang or nan) where y is past `edge`.

    `kind` is vectorized, per-point or command. Each run adds to the file that the variable RUNS names.
    """
    folder.mkdir(parents=True, exist_ok=True)
    settings = {"fault": fault, "edge": edge if fault else 1e9, "seconds": seconds}
    model: dict[str, Any]
    if kind == "command":
        (folder / "solver.awk").write_text(SCRIPT.format(**settings))
        run = ["awk", "-v", "x={{x}}", "-v", "y={{y}}", "-f", "solver.awk"]
        command = {"run": run, "files": ["solver.awk"], "outputs": {"load": {"pattern": "load ="}}}
        model = {"command": command | ({"timeout": 1.5} if fault == "hang" else {})}
    else:
        (folder / "helper.py").write_text("FACTOR = 1.0\n")
        (folder / "model.py").write_text(FUNCTION.format(**settings))
        model = {"python": "model.py:respond", "vectorized": kind == "vectorized"}
    variables, limit, _ = QUESTIONS[question]
    study = {"name": "solver", "variables": variables, "model": model, "requirements": {"holds": f"load <= {limit}"}}
    return save(folder, study | {"verify": {"method": "monte-carlo", "samples": 200}})


def six_stages(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    built = rng.uniform([9.6, 0.1], [10.4, 0.9], (12, 2))
    np.savetxt(folder / "built.csv", built, "%.3f", ",", header="arm,offset", comments="")
    tested = np.column_stack([np.arange(20), rng.normal(300, 10, 20)])
    np.savetxt(folder / "coupons.csv", tested, "%.1f", ",", header="batch,coupon", comments="")
    (folder / "helper.py").write_text("FACTOR = 1.0\n")
    (folder / "model.py").write_text(BRACKET)
    study = {
        "name": "six",
        "variables": {
            "strength": {"normal": {"mean": [250, 350], "std": 10}},
            "load": {"normal": {"mean": 100, "std": 10}},
            "width": {"design": [3, 8], "start": 5},
        },
        "sets": {"built": {"variables": ["arm", "offset"], "samples": "built.csv", "shape": "box"}},
        "model": {"python": "model.py:respond"},
        "observations": {"file": "coupons.csv"},
        "update": [{"method": "abc", "particles": 100, "simulations": 20}],
        "requirements": {"holds": "stress <= strength"},
        "target": {"failure_probability": 0.01},
        "design": {"minimize": "width", "iterations": 2},
        "verify": {"budget": 20_000},
        "pinch": True,
    }
    return save(folder, study)


def runs(log: Path) -> int:
    """The points that the model itself has seen."""
    return sum(map(int, log.read_text().split())) if log.exists() else 0


def repeatable(summary: dict[str, Any]) -> dict[str, Any]:
    """All but `stages` and `model_calls.new`."""
    return {**summary, "stages": None, "model_calls": {**summary["model_calls"], "new": None}}


def bounds(summary: dict[str, Any]) -> tuple[float, float]:
    """On the failure probability or the failed fraction, with their errors."""
    entry = summary["requirements"]["holds"]
    if probability := entry.get("failure_probability"):
        return probability["lower_ci"][0], probability["upper_ci"][1]
    return entry["failed_fraction_ci"][0], entry["failed_fraction_ci"][1]


def survivors(log: Path) -> list[psutil.Process]:
    """Other processes that inherited this RUNS."""
    found = psutil.process_iter(["environ", "status", "cmdline"])
    mine = (process for process in found if (process.info["environ"] or {}).get("RUNS") == str(log))
    return [process for process in mine if process.info["status"] != psutil.STATUS_ZOMBIE]
