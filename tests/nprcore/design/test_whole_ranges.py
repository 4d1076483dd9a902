import numpy as np
import pytest

from nprcore.design import methods
from testbed.designs import CASES
from testbed.support import designed, normal


@pytest.mark.parametrize(("name", "least"), [("isolator", 47.8), ("spring", 0.014113), ("wide ranges", 65.802)])
def test_designs_that_defeat_a_local_search(name, least):
    case = CASES[name]
    design = designed(case.study | {"limits": {"model_calls": 600_000}})  # smaller samples, for speed
    assert design["objective"] == pytest.approx(least, rel=0.02)
    assert design["meets_target"] and design["converged"]
    assert case.margin_at(design["values"]) >= 0


@pytest.mark.parametrize(
    ("load", "target"), [({"interval": [1, 2]}, {"index": 1}), (normal(1, 0.3), {"failure_probability": 1e-3})]
)
@pytest.mark.parametrize(("start", "passed", "kept"), [(5, 1.5, 5), (1.2, 4, 4)])
def test_a_search_that_ends_infeasible_returns_a_feasible_design_that_it_saw(
    monkeypatch, load, target, start, passed, kept
):
    def astray(search):
        for value in (passed, 1.5):
            search.x = search.terms.cube.point(np.array([value]))
            search.history.append((search.x, value, search.slack))
        return True

    for method in ("cheapest_for_index", "cheapest_for_probability", "resume", "correct"):
        monkeypatch.setattr(methods, method, astray)
    variables = {"r": {"design": [1, 10], "start": start}, "s": load}
    design = designed(
        {"variables": variables, "requirements": {"g": "s <= r"}, "target": target, "design": {"minimize": "r"}}
    )
    assert design["values"]["r"] == pytest.approx(kept)
    assert design["meets_target"] and not design["converged"]
