import pytest
from scipy.special import ndtr

from testbed.problems import published
from testbed.support import designed, normal, verified


@pytest.mark.parametrize(
    ("surrogate", "verify"),
    [
        ("kriging", {}),
        ("kriging", {"method": "monte-carlo", "samples": 2_000_000}),
        ({"learning": "expected-feasibility"}, {}),
    ],
)
def test_four_branches_in_two_hundred_calls(surrogate, verify):
    study, reference = published("four_branch", surrogate=surrogate, verify=verify)
    result = verified(study)
    assert result["system"]["failure_probability"]["upper"] == pytest.approx(reference, rel=0.05)
    assert result["calls"] == result["surrogate"]["training_points"] <= 200
    assert result["surrogate"]["converged"]


def test_too_small_a_budget_is_in_the_interval_and_the_warnings():
    study, reference = published("four_branch", surrogate={"budget": 30}, target={"failure_probability": 0.0023})
    result = verified(study)
    assert result["calls"] <= 30
    assert result["verdict"] == "undecided"
    assert not result["surrogate"]["converged"] and "surrogate.budget" in result["warnings"][0]


def test_the_index_and_the_safe_fraction():
    unit = {"interval": [-1, 1]}
    study = {"variables": {"a": unit, "b": unit}, "requirements": {"g": "exp(a + b) <= exp(1)"}, "surrogate": "kriging"}
    result = verified(study)
    assert result["system"]["index"] == pytest.approx(0.5, abs=0.005)
    assert result["system"]["safe_fraction"] == pytest.approx(7 / 8, abs=0.003)
    assert result["calls"] < 100


def test_a_region_where_the_model_fails_is_not_smoothed_over():
    variables = {"x": normal(0, 1), "y": normal(0, 1)}
    result = verified({"variables": variables, "requirements": {"g": "x + 0*sqrt(2 - y) <= 3"}, "surrogate": "kriging"})
    found = result["system"]["failure_probability"]
    assert found["lower_ci"][0] <= ndtr(-3) and found["upper_ci"][1] >= ndtr(-2)


def test_design():
    variables = {"r": {"design": [1, 5]}, "s": normal(4, 1)}
    study = {
        "variables": variables,
        "requirements": {"g": "s/r**2 <= 1"},
        "target": {"failure_probability": float(ndtr(-3))},
    }
    design = designed(study | {"design": {"minimize": "r"}, "surrogate": "kriging"})
    assert 7**0.5 <= design["objective"] <= 1.01 * 7**0.5
    assert design["calls"] <= 200
