import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from nprcore.numerics.subset_levels import subset_levels
from nprcore.reliability.probability.importance_density import ImportanceDensity
from testbed.problems import PUBLISHED, published
from testbed.support import normal, verified


def probability(result, name="g"):
    return (result["system"] if name == "system" else result["requirements"][name])["failure_probability"]


def standard(requirement, dimension=1, **sections):
    requirements = requirement if isinstance(requirement, dict) else {"g": requirement}
    return {"variables": {f"x{k}": normal(0, 1) for k in range(dimension)}, "requirements": requirements, **sections}


@pytest.mark.parametrize("name", PUBLISHED)
def test_published_problems_by_default(name):
    study, reference = published(name)
    result = verified(study)
    assert probability(result)["upper"] == pytest.approx(reference, rel=0.1)
    assert probability(result)["lower"] == probability(result)["upper"]
    assert result["calls"] <= 200_000
    assert not result["warnings"]


@pytest.mark.parametrize("method", ["monte-carlo", "subset", "importance"])
def test_each_method_holds_a_closed_form(method):
    found = probability(verified(standard("x0 + x1 <= 3.5", 2, verify={"method": method})))
    low, high = found["upper_ci"]
    assert found["upper"] == pytest.approx(ndtr(-3.5 / 2**0.5), rel=0.1)
    assert low < found["upper"] < high < 1.25 * low


def test_monte_carlo_makes_exactly_the_calls_asked_for_and_gives_the_exact_interval():
    result = verified(standard("x0 <= 1", verify={"method": "monte-carlo", "samples": 20_001}))
    failures = round(probability(result)["upper"] * 20_001)
    assert result["calls"] == 20_001
    assert probability(result)["upper_ci"] == pytest.approx(list(stats.binomtest(failures, 20_001).proportion_ci()))


def test_a_region_that_the_margin_does_not_lead_to_is_found():
    found = probability(verified(standard("min(5 - x0, 1000*(4 + x1)) >= 0", 2)))
    assert found["upper"] == pytest.approx(ndtr(-5) + ndtr(-4), rel=0.1)


def test_a_hundred_dimensions():
    total = " + ".join(f"x{k}" for k in range(100))
    assert probability(verified(standard(f"{total} <= 45", 100)))["upper"] == pytest.approx(ndtr(-4.5), rel=0.1)


def test_a_margin_that_is_only_a_step():
    found = probability(verified(standard("where(x0 + x1 > 6, -1, 1) >= 0", 2)))
    assert found["upper"] == pytest.approx(ndtr(-6 / 2**0.5), rel=0.1)


@pytest.mark.parametrize("method", ["auto", "subset", "monte-carlo"])
def test_everything_fails(method):
    found = probability(verified(standard("x0 >= 50", verify={"method": method})))
    assert found["upper"] == 1


@pytest.mark.parametrize("method", ["auto", "subset", "monte-carlo"])
@pytest.mark.parametrize("requirement", ["y <= 2", "1 + 0*y >= 0"])
def test_no_failure_seen_is_an_upper_limit_and_never_zero_without_a_proof(method, requirement):
    study = {"variables": {"x": {"uniform": {"lower": 0, "upper": 1}}}, "model": {"python": lambda x: {"y": x}}}
    result = verified(study | {"requirements": {"g": requirement}, "verify": {"method": method}})
    assert 0 < probability(result)["upper"] == probability(result)["upper_ci"][1] < 0.01
    assert "upper limit" in result["warnings"][0]


@pytest.mark.parametrize(("target", "verdict"), [(2e-3, "pass"), (1e-3, "fail"), (ndtr(-3), "undecided")])
def test_the_verdict_follows_the_error_bar(target, verdict):
    verify = {"method": "monte-carlo", "samples": 200_000}
    assert (
        verified(standard("x0 <= 3", target={"failure_probability": float(target)}, verify=verify))["verdict"]
        == verdict
    )


def test_system_severity_combinations_and_likeliest_failures():
    result = verified(standard({"a": "x0 <= 3", "b": "x1 <= 1"}, 2))
    a, b = ndtr(-3), ndtr(-1)
    assert probability(result, "system")["upper"] == pytest.approx(a + b - a * b, rel=0.06)
    together = {tuple(entry["failing"]): entry["probability"] for entry in result["combinations"]}
    assert together == pytest.approx({("b",): b * (1 - a), ("a",): a * (1 - b), ("a", "b"): a * b}, rel=0.15)
    assert result["requirements"]["a"]["severity"] == pytest.approx(stats.norm.pdf(3) - 3 * a, rel=0.1)
    assert result["requirements"]["a"]["near_failure"][0]["values"] == pytest.approx({"x0": 3, "x1": 0}, abs=0.3)


def test_failed_runs_widen_the_bounds_and_hide_no_failure():
    result = verified(standard("x0 + 0*sqrt(2 + x1) <= 4", 2, target={"failure_probability": 1e-3}))
    crashes = ndtr(-2)
    assert probability(result)["lower"] == pytest.approx(ndtr(-4) * (1 - crashes), rel=0.15)
    assert probability(result)["upper"] == pytest.approx(crashes, rel=0.1)
    assert result["verdict"] == "undecided"


def test_a_short_budget_is_kept_and_owned_up_to():
    result = verified(standard("x0 <= 4", verify={"budget": 2000, "precision": 0.005}))
    assert result["calls"] <= 2000
    assert probability(result)["upper"] == pytest.approx(ndtr(-4), rel=0.4)
    assert "budget ran out" in result["warnings"][0]


def test_levels_end_when_no_chain_moves():
    values = np.linspace(1, 2, 100)
    levels = list(
        subset_levels(
            values[:, None], values, lambda seeds, kept, _: (np.resize(seeds, (100, 1)), np.resize(kept, 100))
        )
    )
    assert math.exp(levels[-1].log_probability) == pytest.approx(0.01)


@pytest.mark.parametrize("seed", range(5))
def test_a_proposal_s_weights_average_one(seed):
    rng = np.random.default_rng(seed)
    points = rng.normal(size=(300, 3)) * rng.uniform(0.2, 1, 3) + rng.choice([-2, 2], (300, 1))
    proposal = ImportanceDensity.around(points, rng.random(300), rng).defensive(0.3)
    assert proposal.weights(proposal.draw(rng, 100_000)).mean() == pytest.approx(1, abs=0.02)
