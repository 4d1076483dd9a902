"""The share of a set that fails."""

import math

import numpy as np
import pytest
from scipy.special import betainc

from nprcore.reliability.index.safe_fraction import to_normal
from testbed import papers
from testbed.support import prepared, verified
from tests.index_cases import total, unit_study


def cap(d, height):
    return betainc((d + 1) / 2, 0.5, 1 - height**2) / 2


def test_the_multi_cluster_paper():
    assert [str(row) for row in papers.multi_cluster(every=3) if not row.ok] == []


def test_the_shells_tiny_fraction():
    result = verified(papers.widest_shell())
    assert result["system"]["failed_fraction"] == pytest.approx(papers.SHELL_FRACTION, rel=0.1)
    assert result["calls"] <= papers.SHELL_CALLS


@pytest.mark.parametrize(
    ("study", "fraction"),
    [
        (unit_study(8, f"sign(7.6 - {total(8)}) >= 0"), 0.2**8 / math.factorial(8)),
        (unit_study(3, "(x0-0.5)**2 + (x1+0.4)**2 + (x2-0.3)**2 >= 0.02**2", ball=True), 0.02**3),
        (unit_study(6, "min(1.2 - x0, 30*(0.95 + (x1+x2+x3+x4)/2)) >= 0", ball=True), cap(6, 0.95)),
        (unit_study(5, "abs(x0) <= 0.97", ball=True), 2 * cap(5, 0.97)),
    ],
    ids=["a step", "an island", "a hidden region", "two caps"],
)
def test_regions_too_small_for_a_plain_sample(study, fraction):
    system = verified(study | {"verify": {"budget": 20_000}})["system"]
    assert system["failed_fraction"] == pytest.approx(fraction, rel=0.15)


def test_the_system_fails_where_any_requirement_does():
    result = verified(unit_study(2, "x0 <= 0.6", "x1 <= 0.8", "x0 + x1 <= 3"))
    shares = [entry["safe_fraction"] for entry in (*result["requirements"].values(), result["system"])]
    assert shares == pytest.approx([0.8, 0.9, 1, 0.72], abs=0.003)


def test_a_set_that_fails_everywhere_is_not_sampled():
    result = verified(unit_study(2, "x0 + x1 >= 3"))
    assert result["system"]["safe_fraction_ci"] == [0, 0]
    assert result["system"]["severity"] == pytest.approx(3, rel=0.01)
    assert result["calls"] < 30_000


@pytest.mark.parametrize("samples", [10, 300, 5_000, 100_000])
@pytest.mark.parametrize(("capacity", "safe"), [(1, 0.875), (3, 1)])
def test_a_stated_sample_is_the_sample(samples, capacity, safe):
    result = verified(unit_study(2, f"x0 + x1 <= {capacity}", verify={"method": "monte-carlo", "samples": samples}))
    system, (low, high) = result["system"], result["system"]["safe_fraction_ci"]
    assert system["method"] == "monte-carlo"
    assert system["index"] == pytest.approx(capacity / 2, rel=1e-4)
    assert low <= safe <= high
    assert samples <= result["calls"] <= 1.2 * samples + 350
    if safe == 1:
        assert (system["safe_fraction"], low) == (1, pytest.approx(0.025 ** (1 / samples)))


def test_points_return_to_normal_space():
    study = papers.clusters("two_clusters_3d", -20)
    study["variables"]["w"] = {"interval": [1, 4]}
    space = prepared(study)[1]
    x = space.from_normal(np.random.default_rng(0).standard_normal((20, space.normal_dimension)))
    assert space.from_normal(np.array([to_normal(space, point) for point in x])) == pytest.approx(x)
