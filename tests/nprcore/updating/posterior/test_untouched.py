import numpy as np
import pytest

from nprpipe.flows import run


def test_a_load_that_the_tests_do_not_touch_keeps_its_whole_range_at_the_worst_case(tmp_path):
    measured = np.random.default_rng(0).normal(10, 1, 25)
    np.savetxt(tmp_path / "tests.csv", measured, header="strength", comments="")
    study = {
        "variables": {"r": {"interval": [5, 15]}, "load": {"interval": [8, 9]}},
        "model": {"expressions": {"strength": "r"}},
        "observations": {"file": str(tmp_path / "tests.csv"), "noise": 1},
        "requirements": {"holds": "load <= strength"},
    }
    summary = run(study, tmp_path / "out", workers=1).summary
    assert summary["system"]["index"] == pytest.approx((measured.mean() - 8.5) / (0.5 + 1.96 / 5), rel=0.06)
    assert not summary["update"]["parameters"]["load"]["informed"]
