import numpy as np
import pytest
from scipy.special import ndtr

from testbed.problems import DESIGNS, SHORT_COLUMN
from testbed.support import designed, normal

TARGET = {"failure_probability": float(ndtr(-3))}
TWO_BARS = {"a": {"design": [1, 10]}, "b": {"design": [1, 10]}, "p": {"interval": [1, 2]}, "q": {"interval": [3, 4]}}


@pytest.mark.parametrize("name", DESIGNS)
def test_published_optima(name):
    study, least, count = DESIGNS[name]
    design = designed(study)
    assert design["objective"] == pytest.approx(least, rel=0.005)
    assert design["meets_target"] and design["converged"]
    assert count(design["values"], 8_000_000, np.random.default_rng(0)) <= study["target"]["failure_probability"]


def test_the_widening_search_improves_on_its_start():
    design = designed(SHORT_COLUMN | {"design": {"minimize": "b*h", "search": "widening"}})
    assert design["meets_target"]
    assert design["objective"] == pytest.approx(8.649 * 25, rel=0.1)


def test_least_cost_for_an_index():
    design = designed({"variables": TWO_BARS, "requirements": {"g": "p/a + q/b <= 1"}, "design": {"minimize": "a + b"}})
    assert design["objective"] == pytest.approx((2**0.5 + 2) ** 2, rel=0.002)
    assert design["check"]["g"]["index"] >= 1 > design["start"]["check"]["g"]["index"]


def test_a_plain_constraint_and_a_cost_that_is_a_model_output():
    study = {
        "variables": TWO_BARS,
        "model": {"expressions": {"mass": "a + b"}},
        "requirements": {"g": "p/a + q/b <= 1"},
    }
    design = designed(
        study
        | {"design": {"minimize": "mass", "constraints": ["a <= 3"]}}
        | {"variables": TWO_BARS | {"b": {"design": [1, 20]}}}
    )
    assert design["values"] == pytest.approx({"a": 3, "b": 12}, rel=0.005)


def test_the_worst_case_of_a_p_box_sets_the_design():
    variables = {"r": {"design": [0, 20]}, "s": normal([4, 5], [0.5, 1])}
    design = designed(
        {"variables": variables, "requirements": {"g": "s <= r"}, "target": TARGET, "design": {"minimize": "r"}}
    )
    assert 8 <= design["objective"] <= 8.04


def test_least_worst_case_probability_balances_two_requirements():
    variables = {"a": {"design": [-2, 2], "start": 1.5}, "x": normal([-0.2, 0.4], 1)}
    requirements = {"high": "x + a <= 3", "low": "x + a >= -2"}
    design = designed(
        {"variables": variables, "requirements": requirements, "design": {"minimize": "failure_probability"}}
    )
    assert design["values"]["a"] == pytest.approx(0.4, abs=0.05)
    assert design["objective"] == pytest.approx(ndtr(-2.2) + ndtr(-2.8), rel=0.15)
    assert design["start"]["objective"] == pytest.approx(ndtr(-1.1), rel=0.15)


def test_it_says_when_no_design_meets_the_target():
    variables = {"a": {"design": [0, 1]}, "x": normal(0, 1)}
    design = designed(
        {"variables": variables, "requirements": {"g": "x <= a"}, "target": TARGET, "design": {"minimize": "a"}}
    )
    assert design["values"]["a"] == pytest.approx(1)
    assert design["meets_target"] is False
    assert "No design was found that meets the target" in design["warnings"][0]


def test_it_says_when_no_design_meets_a_constraint():
    design = designed(
        {
            "variables": TWO_BARS,
            "requirements": {"g": "p <= a"},
            "design": {"minimize": "a", "constraints": ["b >= 11"]},
        }
    )
    assert not design["meets_constraints"]
    assert "b >= 11" in design["warnings"][0]
