"""The index on limit states that defeat a local search."""

import math

import numpy as np
import pytest

from testbed import papers
from testbed.support import prepared, verified
from tests.index_cases import HARD, unit_study


@pytest.mark.parametrize("paper", [papers.ni, papers.he])
def test_papers(paper):
    assert [str(row) for row in paper() if not row.ok] == []


@pytest.mark.parametrize(("budget", "error"), [(20_000, 1e-5), (2_000, 1e-3)])
@pytest.mark.parametrize("case", HARD)
def test_hard_limit_states(case, budget, error):
    d, ball, requirement, index = HARD[case]
    result = verified(unit_study(d, requirement, ball=ball, verify={"budget": budget}))
    assert result["system"]["index"] == pytest.approx(index, rel=error)
    assert result["verdict"] == ("pass" if index > 1 else "fail")
    assert result["calls"] <= 1.05 * budget


def test_a_narrow_well_against_brute_force():
    x, y = np.meshgrid(*[np.linspace(-1, 1, 1501)] * 2)
    failing = 2 - x / 2 - 3 * np.exp(-((x + 0.5) ** 2 + (y - 0.6) ** 2) / 0.005) < 0
    system = verified(unit_study(2, "2 - x0/2 - 3*exp(-((x0+0.5)**2 + (x1-0.6)**2)/0.005) >= 0"))["system"]
    assert system["index"] == pytest.approx(np.maximum(abs(x), abs(y))[failing].min(), abs=2 / 1500)
    assert system["failed_fraction"] == pytest.approx(failing.mean(), rel=0.05)


def test_the_worst_case_is_in_the_users_units():
    variables = {"a": {"interval": [10, 14]}, "b": {"interval": [-3e6, -1e6]}}
    system = verified({"variables": variables, "requirements": {"r": "a - b/1e6 <= 20"}})["system"]
    assert system["worst_case"] == pytest.approx({"a": 16, "b": -4e6})


@pytest.mark.parametrize("requirement", ["x0 + x1 >= 0", "x0 + x1 > 0", "x0*x1 >= 0"])
def test_a_margin_of_zero_at_the_centre(requirement):
    result = verified(unit_study(2, requirement))
    assert (result["system"]["index"], result["verdict"]) == (0, "fail")
    assert result["system"]["safe_fraction"] == pytest.approx(0.5, abs=0.003)


def test_a_set_that_touches_the_limit_passes():
    assert verified(unit_study(2, "x0 + x1 <= 2"))["verdict"] == "pass"


@pytest.mark.parametrize(
    ("requirement", "index", "verdict"),
    [("1 + x0**2 + exp(x1) >= 0", 100, "pass"), ("x0**2 + x1**2 >= 0", 100, "pass"), ("x0**2 + 1 <= 0", -100, "fail")],
)
def test_a_limit_state_out_of_reach_is_named(requirement, index, verdict):
    result = verified(unit_study(2, requirement))
    system = result["system"]
    assert (system["index"], system["index_status"], result["verdict"]) == (index, "beyond reach", verdict)
    assert system["safe_fraction"] == (index > 0)
    assert "within reach" in result["warnings"][0]


def test_the_system_must_leave_every_failure_at_once():
    result = verified(unit_study(2, "x0 >= 0.3", "x1 >= 0.4", "x0 <= 5", ball=True))
    assert [entry["index"] for entry in result["requirements"].values()] == pytest.approx([-0.3, -0.4, 5])
    assert result["system"]["index"] == pytest.approx(-0.5)


def test_requirements_that_exclude_each_other():
    system = verified(unit_study(2, "x0 >= 0.3", "x0 <= 0.2"))["system"]
    assert (system["index_status"], system["safe_fraction"]) == ("beyond reach", 0)


@pytest.mark.parametrize("limit", [{"verify": {"budget": 100}}, {"limits": {"model_calls": 150}}])
@pytest.mark.parametrize("capacity", [29, 45])
def test_running_out_of_calls_is_never_a_pass_without_a_proof(limit, capacity):
    model = {"python": lambda **x: {"y": sum(x.values())}}
    result = verified(unit_study(30, f"y <= {capacity}", model=model, **limit))
    assert result["verdict"] == "undecided"
    assert not result["verification"]["converged"]
    assert any("did not converge" in warning for warning in result["warnings"])
    assert result["calls"] <= 150


def test_a_union_has_the_index_of_its_worst_part():
    study = papers.clusters("two_clusters_2d", 12)
    slope = np.array([2, -3])
    pieces = prepared(study)[1].blocks[0].pieces
    index = min((slope @ piece.centre + 12) / math.hypot(*slope @ piece.matrix) for piece in pieces)
    assert verified(study)["system"]["index"] == pytest.approx(index, rel=1e-6)
