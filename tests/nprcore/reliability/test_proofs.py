"""What is proved, what is refuted, and what is left to the search."""

import math

import numpy as np
import pytest

from nprcore.parallel import Seed
from nprcore.reliability.index.cell import cells
from nprcore.reliability.index.challenge import IndexChallenge
from nprcore.reliability.index.set_reliability import set_indices
from nprcore.reliability.proof.prover import OPEN, PROVED, REFUTED, Prover
from nprcore.reliability.proof.random_variables import find_failure, impossible_failures
from nprcore.reliability.proof.region import regions
from nprcore.reliability.settings import ReliabilityProblem, ReliabilitySettings
from testbed import proofs
from testbed.paths import ROOT
from testbed.support import normal, prepared, verified
from tests.index_cases import total, unit_study

WELL = "3 - 0.2*x0 - 4*exp(-((x0-0.61)^2 + (x1+0.37)^2 + (x2-0.18)^2 + (x3+0.72)^2)/0.0002)"
SMALL = {"verify": {"budget": 20_000}}


def uniform(lower, upper):
    return {"uniform": {"lower": lower, "upper": upper}}


def proof(study, **options):
    loaded, space, runner = prepared(study)

    def fails(x):
        return not runner.margins(loaded.problem.table(space.columns(x[None])))[0, 0] >= 0

    return Prover.of(loaded.problem, space.names).prove(0, regions(space), fails, **options)


def test_a_narrow_well_that_the_search_misses_sets_the_index():
    result = verified(unit_study(4, f"{WELL} >= 0"))
    entry = result["requirements"]["r0"]
    assert (result["verdict"], entry["proved"], entry["converged"]) == ("fail", False, True)
    assert entry["proved_index"] < entry["index"] == pytest.approx(0.7119, abs=1e-4)


def test_a_well_outside_the_set_sets_the_index_too():
    entry = verified(unit_study(4, f"{WELL.replace('0.72', '1.72')} >= 0", **SMALL))["requirements"]["r0"]
    assert entry["proved"] and entry["index"] == pytest.approx(1.7119, abs=1e-3)


def test_a_resonance_that_is_just_safe_is_proved():
    peak = "0.4/sqrt((1 - (f/17.3)^2)^2 + (0.01*f/17.3)^2)"
    study = unit_study(10, f"{peak} + 0.5*(f - 10) + 4*{total(10)} <= 85")
    study["variables"]["f"] = {"interval": [10, 40]}
    result = verified(study)
    assert result["verdict"] == "pass" and result["system"]["proved"]
    assert result["system"]["index"] == pytest.approx(1.0337, abs=1e-4)


def test_the_beam_is_proved_on_its_ellipsoid():
    (entry,) = verified(ROOT / "configs" / "beam" / "study.yaml")["requirements"].values()
    assert entry["proved"] and entry["index"] == pytest.approx(1.2689, abs=1e-4)
    assert entry["proved_index"] == pytest.approx(0.999 * entry["index"])


@pytest.mark.parametrize("ball", [True, False])
@pytest.mark.parametrize(
    ("formula", "greatest"),
    [
        ("{s}", lambda s: s),
        ("exp({s}/50) + {s}", lambda s: math.exp(s / 50) + s),
        ("(100 + {s})/(200 - {s})", lambda s: (100 + s) / (200 - s)),
        ("max(0.001*abs({s}), 0.0001*x0)", lambda s: s / 1000),
    ],
)
def test_sixty_unknowns_are_decided_to_a_thousandth(ball, formula, greatest):
    limit, text = greatest(math.sqrt(60) if ball else 60), formula.format(s=total(60))
    assert proof(unit_study(60, f"{text} <= {limit * 1.001}", ball=ball)).status == PROVED
    assert proof(unit_study(60, f"{text} <= {limit * 0.999}", ball=ball)).status == REFUTED


@pytest.mark.parametrize(
    ("requirement", "outputs", "status"),
    [
        ("x0 + x1 <= 2", {}, PROVED),
        ("x0 + x1 < 2", {}, REFUTED),
        ("y >= 0", {"y": "sqrt(1 - x0)"}, PROVED),
        ("y >= 0", {"y": "sqrt(x0*x0 - x0 + 0.26)"}, PROVED),
        ("y >= 0", {"y": "sqrt((x0 - 0.3)^2 - 1e-10)"}, REFUTED),
        ("y >= 0", {"y": "2 + x0", "unread": "log((x1 - 0.3)^2 - 1e-10)"}, REFUTED),
        ("y >= 0", {"y": "exp(800*x0)"}, REFUTED),
        ("y >= 0", {"y": "min(1, exp(800*x0))"}, OPEN),
    ],
)
def test_touching_limits_pass_and_failed_runs_do_not(requirement, outputs, status):
    model = {"model": {"expressions": outputs}} if outputs else {}
    assert proof(unit_study(2, requirement, **model)).status == status


def test_a_budget_that_runs_out_proves_nothing():
    study = unit_study(4, f"{WELL} >= -1.2")
    assert proof(study).status == PROVED
    study = unit_study(4, f"{WELL} >= -1.1")
    assert (proof(study, budget=500).status, proof(study).status) == (OPEN, REFUTED)


@pytest.mark.parametrize(("target", "proved"), [(0, True), (0.5, True), (1, True), (1.5, True), (1.7, False)])
def test_what_is_proved_is_the_target(target, proved):
    result = verified(unit_study(2, "x0 + x1 <= 3.2", "x0 <= 3", target={"index": target}, **SMALL))
    assert [entry["proved"] for entry in result["requirements"].values()] == [proved, True]
    assert (result["system"]["proved"], result["verdict"]) == (proved, "pass" if proved else "fail")


@pytest.mark.parametrize(("limit", "proved"), [(2.5, True), (2.3, False)])
def test_a_fuzzy_set_is_proved_at_its_core(limit, proved):
    study = unit_study(2, f"x0 + x1 <= {limit}", **SMALL)
    study["sets"]["s"]["fuzzy"] = [1.2, 2]
    entry = verified(study)["system"]
    assert entry["proved"] is proved and entry["index"] == pytest.approx(limit / 2.4)


@pytest.mark.parametrize("shape", proofs.SHAPES)
def test_the_proof_scales_every_set_as_the_index_does(shape):
    """A set scaled in another way would be refuted short of the index, or proved past it."""
    study, _, runner = prepared(unit_study(3, "x0 - 2*x1 + x2 <= 9"))
    space = proofs.random_set(np.random.default_rng(0), shape, np.zeros(3), np.ones(3))
    task = ReliabilityProblem(study.problem, space, ReliabilitySettings(budget=10_000))
    index = set_indices(task, runner, Seed(1))[1][0]
    assert index.proved_scale == pytest.approx(0.999 * index.value)
    own = [cell for branch in space.branches() for cell in cells(space, branch)]
    challenge = IndexChallenge(Prover.of(study.problem, space.names), target=1)
    assert challenge.at(1.001 * index.value, 0, space, own, lambda x: x @ [1, -2, 1] > 9).status == REFUTED


@pytest.mark.parametrize(("capacity", "verdict"), [(29, "fail"), (45, "pass")])
def test_a_proof_decides_where_the_search_ran_out_of_calls(capacity, verdict):
    result = verified(unit_study(30, f"{total(30)} <= {capacity}", verify={"budget": 100}))
    assert (result["verdict"], result["system"]["proved"]) == (verdict, verdict == "pass")
    assert result["calls"] <= 100


@pytest.mark.parametrize(
    "sections",
    [{"model": {"python": lambda x0: {"y": x0}}}, {"model": {"expressions": {"y": "x0"}}, "surrogate": {"budget": 30}}],
    ids=["python", "surrogate"],
)
def test_only_formulas_are_proved(sections):
    result = verified(unit_study(1, "y <= 2", verify={"budget": 2000}, **sections))
    assert result["verdict"] == "pass" and not result["system"]["proved"] and "proof_boxes" not in result["system"]


def clearance(growth, **sections):
    variables = {"hole": uniform(20.1, 20.2), "shaft": uniform(19.9, 20.0), "growth": {"interval": [0, growth]}}
    return {"variables": variables, "requirements": {"fits": "hole - shaft >= growth"}, **sections}


def test_bounded_tolerances_make_the_probability_exactly_zero():
    study = clearance(0.099, target={"failure_probability": 1e-30}, **SMALL)
    study["requirements"]["tight"] = "hole - shaft <= 0.29"
    result = verified(study)
    fits, tight = result["requirements"].values()
    assert (fits["proved"], fits["verdict"], fits["failure_probability"]["upper_ci"]) == (True, "pass", [0, 0])
    assert not tight["proved"] and not result["system"]["proved"]
    assert result["system"]["failure_probability"]["upper"] == pytest.approx(0.005, rel=0.3)
    assert not any("fits" in warning for warning in result["warnings"])


@pytest.mark.parametrize(
    ("variable", "holds", "fails"),
    [
        (uniform(0.1, 0.7), "0.1 <= x <= 0.7", "x <= 0.699999"),
        (uniform("e - 0.1", "e + 0.1"), "abs(x - e) <= 0.1001", "abs(x - e) <= 0.0999"),
        (uniform([0, 1], [2, 3]), "-0.001 <= x <= 3.001", "x <= 2.999"),
        ({"uniform": {"lower": 0, "upper": "9*e", "support": [1, 5]}}, "x <= 5.001", "x <= 4.999"),
        ({"beta": {"a": 2, "b": [2, 9], "support": [3, 4]}}, "x*e <= 8.001", "x*e <= 7.999"),
        ({"staircase": {"support": [0, 2], "mean": 1, "variance": 0.1}}, "x <= 2", "x <= 1.999"),
        ({"normal": {"mean": 300, "std": 10, "support": [250, math.inf]}}, "x >= 124*e", "x >= 126*e"),
        ({"lognormal": {"mean": 5, "std": 0.1}}, "x + e >= 1", "x <= 1e9"),
        (normal(0, 1), "x^2 + e >= 1", "x <= 1e9"),
    ],
)
def test_failure_is_impossible_only_outside_the_support(variable, holds, fails):
    requirements = {"holds": holds, "fails": fails}
    study, space, _ = prepared({"variables": {"x": variable, "e": {"interval": [1, 2]}}, "requirements": requirements})
    assert impossible_failures(study.problem, space) == [True, False]


def test_a_tail_of_enormous_scale_is_not_cut_short():
    study, space, _ = prepared({"variables": {"x": normal(0, 1e60)}, "requirements": {"r": "x <= 1e55"}})
    assert impossible_failures(study.problem, space) == [False]


def test_a_failing_point_is_sought_with_the_random_variables_fixed_or_confined():
    study, space, runner = prepared(clearance(0.101))

    def sought(**random):
        return find_failure(study.problem, space, 0, runner, random)

    assert sought(hole=20.15).proved and sought(hole=(20.1, 20.2), shaft=(19.9, 19.99)).proved
    for found in (sought(), sought(hole=20.1, shaft=(19.95, 20))):
        growth, hole, shaft = found.point
        assert hole - shaft < growth <= 0.101 and hole >= 20.1 and shaft <= 20 and found.calls == 1
    assert runner.calls == 2


def test_no_proof_is_contradicted_by_brute_force():
    trials = [proofs.trial(seed, points=2000, budget=8000) for seed in range(6 * len(proofs.SHAPES))]
    assert [trial for trial in trials if trial.contradicted or trial.false_failures] == []
    assert {trial.shape for trial in trials if trial.just_safe == PROVED} == set(proofs.SHAPES)
    assert np.mean([trial.just_unsafe == REFUTED for trial in trials]) > 0.6
