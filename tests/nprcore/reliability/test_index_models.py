"""The index of models that are costly, noisy or unreliable."""

import math
import zlib

import numpy as np
import pytest

from nprcore.reliability import budgets as plan
from testbed.support import verified
from tests.index_cases import per_point, total, unit_study


def rounded(x0, x1, x2, x3):
    return {"stress": float(f"{1000 * math.exp(0.01 * (x0 + 2 * x1 - 2 * x2 + 4 * x3)):.6g}")}


def jittery(x0, x1, x2, x3):
    noise = zlib.crc32(np.array([x0, x1, x2, x3]).tobytes()) / 2**32 - 0.5
    return {"stress": rounded(x0, x1, x2, x3)["stress"] + 0.02 * noise}


@pytest.mark.parametrize("model", [rounded, jittery])
@pytest.mark.parametrize("budget", [None, 2_000])
@pytest.mark.parametrize(("ball", "slope"), [(True, 0.05), (False, 0.09)])
def test_six_digit_output(model, budget, ball, slope):
    study = unit_study(4, "stress <= 1100", ball=ball, model=per_point(model), verify={"budget": budget})
    result = verified(study)
    assert result["system"]["index"] == pytest.approx(math.log(1.1) / slope, rel=1e-3)
    assert result["verdict"] == "pass"
    assert result["calls"] <= (budget or 20_000) / 2


def test_a_commands_default_budget_covers_all_requirements(monkeypatch):
    monkeypatch.setitem(plan._PER_ESTIMATE, "per point", 2_000)
    requirements = ["stress <= 1040", "stress >= 900", "stress + 10*x0 <= 1300"]
    result = verified(unit_study(4, *requirements, ball=True, model=per_point(rounded)))
    assert result["verification"]["converged"]
    assert result["calls"] <= 2_200


def test_a_linear_model_is_cheap():
    assert verified(unit_study(3, f"{total(3)} <= 4", verify={"budget": 2_000}))["calls"] < 700


def breaking_below(edge):
    def model(x0, x1):
        if x0 < edge:
            raise ArithmeticError("no convergence")
        return {"load": x0 + x1}

    return per_point(model)


def test_crashes_inside_the_set_are_never_counted_safe():
    result = verified(unit_study(2, "load <= 3", model=breaking_below(-0.8), verify={"budget": 6_000}))
    system = result["system"]
    assert result["verdict"] == "undecided"
    assert system["index_interval"] == pytest.approx([0.8, 1.5], rel=1e-3)
    assert system["safe_fraction"] == pytest.approx(0.9, abs=0.01)
    assert system["safe_fraction_ci"][1] == 1
    assert any("could not be run" in warning for warning in result["warnings"])


def test_a_true_failure_decides_despite_crashes():
    study = unit_study(2, "x0 + x1 + 0*sqrt(x0 + 0.8) <= 1.8", verify={"budget": 6_000})
    results = [verified(study, seed) for seed in range(10)]
    low, high = np.array([result["system"]["failed_fraction_ci"] for result in results]).T
    assert {result["verdict"] for result in results} == {"fail"}
    assert np.sum((low > 0) & (low <= 0.005) & (high >= 0.105) & (high < 0.13)) >= 8


@pytest.mark.parametrize("budget", [2_000, None])
def test_nan_just_outside_the_set_does_not_stop_a_pass(budget):
    result = verified(unit_study(2, "sqrt(x0 + 1.001) + 0*x1 <= 2", verify={"budget": budget}))
    assert (result["verdict"], result["system"]["safe_fraction"]) == ("pass", 1)
    assert result["system"]["index_interval"] == pytest.approx([1.001, 2.999], rel=1e-4)


def test_nan_beyond_the_nearest_failure_leaves_no_doubt():
    result = verified(unit_study(2, "x1 + 0*sqrt(x0 + 1.3) <= 1.2"))
    assert result["system"]["index_interval"] == pytest.approx([1.2, 1.2])
    assert result["warnings"] == []


def test_runs_that_fail_at_random():
    def flaky(x0, x1, x2):
        return {"load": math.nan if zlib.crc32(np.array([x0, x1, x2]).tobytes()) % 20 == 0 else x0 + x1 + x2}

    result = verified(unit_study(3, "load <= 4.5", model=per_point(flaky), verify={"budget": 6_000}))
    low, high = result["system"]["index_interval"]
    assert result["verdict"] == "undecided"
    assert low <= 1.5 <= high * (1 + 1e-9)
