import numpy as np
import pytest

from nprcore.analysis.pinching import rank_unknowns
from nprcore.parallel import Seed
from nprcore.reliability.survey import Survey
from testbed.support import normal, verified

UNIT = {"interval": [0, 1]}


def ranked(study, seed=1):
    survey = Survey.from_tables(verified(study | {"pinch": True}, seed)["tables"])
    return {entry["parameter"]: entry for entry in rank_unknowns(survey, 10, Seed(seed)).record["pinching"]}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("random", [{}, {"y": normal(0, 1)}])
def test_known_effects_are_ranked_and_an_ignored_unknown_gains_nothing(random, seed):
    variables = {"idle": UNIT, "small": UNIT, "large": UNIT, **random}
    entries = ranked(
        {"variables": variables, "requirements": {"g": f"2*large + small {'+ y' * bool(random)} <= 4"}}, seed
    )
    assert list(entries) == ["large", "small", "idle"]
    assert entries["idle"]["reduction"] <= entries["idle"]["error"] < 0.06
    assert entries["large"]["reduction"] == pytest.approx(1 - (1.04 / 5) ** 0.5, abs=0.06)  # the ratio of the spreads


def test_the_slice_named_is_the_one_that_narrows_most():
    entry = ranked({"variables": {"a": UNIT, "b": UNIT}, "requirements": {"g": "a*b <= 2"}})["a"]
    assert entry["interval"] == pytest.approx([0, 0.1], abs=0.02)
    assert entry["reduction"] > 0.8


def test_with_no_requirement_the_outputs_p_box_is_pinched():
    variables = {"x": normal([0, 3], [1, 1.1]), "idle": UNIT}
    entries = ranked({"variables": variables, "model": {"expressions": {"y": "2*x"}}})
    assert entries["x.mean"]["reduction"] == pytest.approx(0.9, abs=0.05)
    assert entries["idle"]["reduction"] <= entries["idle"]["error"]


@pytest.mark.parametrize(("worked", "ranks"), [(30, True), (7, False)])
def test_points_at_which_the_model_failed_are_left_out_with_a_warning(worked, ranks):
    a = np.linspace(0, 1, 40)
    survey = Survey({"a": a}, {"g": np.where(np.arange(40) < worked, a, np.nan)}, {}, "g", random=False)
    finding = rank_unknowns(survey, 10, Seed(1))
    assert f"leaves out {40 - worked} of its 40 points" in finding.warnings[0]
    assert ("pinching" in finding.record) == ranks
    assert ("too few points" in finding.warnings[-1]) != ranks
