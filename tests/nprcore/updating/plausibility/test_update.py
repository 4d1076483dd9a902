import numpy as np
import pytest

from nprpipe.flows import InputError, run
from testbed.paths import CONFIGS
from testbed.plausibility import CASES, first_step

EXAMPLE = CONFIGS / "plausibility"
STEP = [{"method": "plausibility"}]


@pytest.mark.parametrize("case", CASES)
def test_the_grid_posterior_matches_the_closed_form(case):
    ours, exact = first_step(*case)
    assert ours == pytest.approx(exact, abs=0.01)


def test_the_example_warns_of_a_measured_value_that_the_set_cannot_produce(tmp_path):
    summary = run(EXAMPLE, tmp_path, workers=1).summary
    assert summary["update"]["index_before"] == pytest.approx(0.9516, abs=1e-4)
    assert summary["system"]["index"] > summary["update"]["index_before"]
    assert any("cannot produce" in warning for warning in summary["warnings"])
    assert summary["verdict"] == "undecided"


def study_of(tmp_path, column, values, limit, **sections):
    (tmp_path / "tests.csv").write_text("\n".join([column, *map(str, values)]))
    return {
        "variables": {name: {"interval": [-1, 1]} for name in "abcdef"},
        "sets": {names: {"variables": list(names), "shape": "circumscribed-ellipsoid"} for names in ("abc", "def")},
        "model": {"expressions": {"y": "3*a + b + 0.1*c**2 + 2*d + e*f"}},
        "requirements": {"g": f"y <= {limit}"},
        "observations": {"file": str(tmp_path / "tests.csv")},
        "update": STEP,
        **sections,
    }


def test_six_variables_in_two_ellipsoids_with_pass_or_fail(tmp_path):
    update = run(study_of(tmp_path, "g", ["pass"] * 60, 4), tmp_path / "out", workers=1).summary["update"]
    assert len(update["axes"]) == 10
    assert update["axes"]["semi-axis a"] < 0.7  # the variable that drives failure is the one that passes rule out


def test_a_safe_first_set_moves_the_limit_state_in(tmp_path):
    study = study_of(tmp_path, "y", np.linspace(-1.5, 1.5, 40), 10, model={"expressions": {"y": "a + b"}})
    update = run(study, tmp_path / "out", workers=1).summary["update"]
    assert update["index_before"] == pytest.approx(10 / 6**0.5)
    assert update["shift"] == pytest.approx(10 - 0.99 * 6**0.5)


def test_a_specimen_that_failed_forbids_a_pass(tmp_path):
    summary = run(study_of(tmp_path, "g", ["pass", "fail"], 50), tmp_path / "out", workers=1).summary
    assert summary["verdict"] == "undecided"


def test_it_cannot_be_chained(tmp_path):
    with pytest.raises(InputError, match="cannot be chained"):
        run(study_of(tmp_path, "g", ["pass"], 4, update=[{"method": "abc"}, *STEP]), tmp_path / "out")


def test_tests_that_show_no_requirement_are_refused(tmp_path):
    with pytest.raises(InputError, match="tests.csv"):
        run(study_of(tmp_path, "other", [1, 2], 4), tmp_path / "out")
