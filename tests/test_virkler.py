"""Real measurements, from a study file to a report. They are not part of this project, so a clone may lack them."""

import json

import pytest

from nprpipe.flows import run
from testbed.paths import VIRKLER

pytestmark = pytest.mark.skipif(not VIRKLER.is_dir(), reason="Virkler's measurements are not beside this checkout")

PARIS = """
import numpy as np

NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)

def cycles(start, end, log_rate, m):
    a = start + (end - start) * (NODES + 1) / 2
    intensity = 48.28 * np.sqrt(np.pi * a * 1e-3 / np.cos(np.pi * a / 152.4))
    return (end - start) / 2 * np.exp(-log_rate[:, None] - m[:, None] * np.log(intensity / 12)) @ WEIGHTS

def grow(log_rate, m):
    early = cycles(9, 26, log_rate, m)
    return {"cycles_26": early, "cycles_final": early + cycles(26, 49.8, log_rate, m)}
"""


def test_the_bounds_hold_the_share_of_specimens_that_failed(tmp_path):
    study = {
        "variables": {
            "log_rate": {"normal": {"mean": [-10, -8], "std": [0.01, 0.3]}},
            "m": {"normal": {"mean": [2, 4], "std": [0.02, 0.6]}},
        },
        "model": {"python": "paris.py:grow"},
        "observations": {"file": str(VIRKLER / "cycles.csv")},
        "requirements": {"life": "cycles_final >= 250000"},
    }
    (tmp_path / "paris.py").write_text(PARIS)
    (tmp_path / "study.yaml").write_text(json.dumps(study))
    summary = run(tmp_path, tmp_path / "out", workers=1).summary

    intervals = {name: entry["interval"] for name, entry in summary["update"]["parameters"].items()}
    for name, value in {"log_rate.mean": -9.121, "log_rate.std": 0.0711, "m.mean": 2.845, "m.std": 0.179}.items():
        assert intervals[name][0] < value < intervals[name][1]
    assert intervals["log_rate.mean"][1] - intervals["log_rate.mean"][0] <= 0.12
    assert intervals["m.mean"][1] - intervals["m.mean"][0] <= 0.3
    bounds = summary["requirements"]["life"]["failure_probability"]
    assert (
        bounds["lower"]
        <= bounds["posterior_interval"][0]
        < 14 / 34
        < bounds["posterior_interval"][1]
        <= bounds["upper"]
    )
    assert not summary["warnings"]
