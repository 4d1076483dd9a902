"""Sun's index of a fuzzy set."""

import numpy as np
import pytest

from testbed import papers
from testbed.support import verified
from tests.index_cases import unit_study

NODES, WEIGHTS = np.polynomial.legendre.leggauss(7)
SCALES = 2 - (1 + NODES) / 2


def fuzzy(d, requirement, **sections):
    study = unit_study(d, requirement, **sections)
    study["sets"]["s"]["fuzzy"] = [1, 2]
    return study


def test_suns_examples():
    assert [str(row) for row in papers.sun() if not row.ok] == []


def test_the_shells_widest_cut():
    result = verified(papers.example("fuzzy-shell"))
    assert result["system"]["cuts"][0]["failed_fraction"] == pytest.approx(papers.SHELL_FRACTION, rel=0.1)
    assert result["calls"] <= papers.SHELL_CALLS
    assert "widest cuts" in result["warnings"][0]


@pytest.mark.parametrize("capacity", [3, 1.4, 0.5, -1.4, -3])
def test_an_interval_in_closed_form(capacity):
    index = capacity / SCALES
    kappa = np.where(index > 1, index, np.where(index < -1, index + 1, (1 + index) / 2))
    result = verified(fuzzy(1, f"x0 <= {capacity}", verify={"budget": 20_000}))
    assert result["system"]["fuzzy_index"] == pytest.approx(WEIGHTS @ kappa / 2, abs=1e-3)
    assert result["calls"] <= 20_000


def test_a_block_that_is_not_fuzzy_keeps_its_size():
    study = fuzzy(1, "x0 + y <= 4")
    study["variables"]["y"] = {"interval": [-1, 1]}
    assert [cut["index"] for cut in verified(study)["system"]["cuts"]] == pytest.approx(4 / (SCALES + 1))


def test_a_union_with_one_part_lost_still_has_a_safe_share():
    study = papers.clusters("two_clusters_2d", 3)
    study["sets"]["x"]["fuzzy"] = [1, 1.0001]
    system = verified(study)["system"]
    assert system["index"] < -1
    assert system["fuzzy_index"] == pytest.approx(0.119, abs=0.003)


def test_a_model_that_breaks_in_the_wide_cuts_does_not_stop_the_run():
    result = verified(fuzzy(2, "sqrt(1.1 - abs(x0)) + sqrt(1.1 - abs(x1)) <= 5", verify={"budget": 20_000}))
    system = result["system"]
    assert result["verdict"] == "pass"
    assert system["cuts"][0]["failed_fraction"] == pytest.approx(1 - (1.1 / SCALES[0]) ** 2, abs=0.03)
    assert system["fuzzy_index_error"] > 0.1
