import numpy as np
import pytest
from scipy.special import ndtr

from nprcore.analysis.verification.request import VerificationRequest
from nprcore.analysis.verification.verify import verify
from nprcore.numerics.qmc import even_normals
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.bounds.common_random_numbers import normal_index
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet
from testbed.problems import P_BOXES
from testbed.support import normal, prepared, verified


def bounds(study):
    found = verified(study)["system"]["failure_probability"]
    return found["lower"], found["upper"]


@pytest.mark.parametrize("name", P_BOXES)
def test_closed_forms(name):
    study, lower, upper = P_BOXES[name]
    assert bounds(study) == pytest.approx((lower, upper), rel=0.1, abs=0)


def test_the_extremes_of_a_twelve_dimensional_ellipsoid_are_reached():
    names = [f"e{k}" for k in range(12)]
    study = {
        "variables": {"y": normal(0, 1), **{name: {"interval": [-0.3, 0.3]} for name in names}},
        "sets": {"ball": {"variables": names, "shape": "ellipsoid"}},
        "requirements": {"g": f"y + {' + '.join(names)} <= 3"},
    }
    reach = 0.3 * 12**0.5
    assert bounds(study) == pytest.approx((ndtr(-3 - reach), ndtr(-3 + reach)), rel=0.1)


def test_an_unknown_correlation():
    study = {
        "variables": {"x": normal(0, 1), "y": normal(0, 1)},
        "correlations": [{"between": ["x", "y"], "rho": [-0.5, 1]}],
        "requirements": {"g": "x + y <= 4"},
    }
    assert bounds(study) == pytest.approx((ndtr(-4), ndtr(-2)), rel=0.1)


def test_the_plain_double_loop():
    study = {"variables": {"x": normal([-1, 0], 1)}, "requirements": {"g": "x <= 1"}}
    assert bounds(study | {"verify": {"method": "monte-carlo", "samples": 50_000}}) == pytest.approx(
        (ndtr(-2), ndtr(-1)), rel=0.1
    )


def test_the_system_takes_both_requirements_at_one_point_of_the_set():
    study = {"variables": {"x": normal([-1, 1], 1)}, "requirements": {"high": "x <= 3", "low": "1e6*x >= -3e6"}}
    assert bounds(study) == pytest.approx((2 * ndtr(-3), ndtr(-2) + ndtr(-4)), rel=0.1)


def test_many_staircases_are_sampled_only_where_they_exist():
    variables = {f"a{k}": {"staircase": {"support": [0, 2]}} for k in range(8)}
    study, space, _ = prepared({"variables": variables, "requirements": {"g": "a0 <= 1"}})
    region, rng = AdmissibleSet(study.problem, space), np.random.default_rng(0)
    points = np.vstack(
        [region.sample(200, rng), region.pull(rng.uniform(*space.bounds.T, (200, 32)), region.anchors[0])]
    )
    assert study.problem.joint.feasible(space.columns(points)).all()
    assert len(np.unique(points[:200, 0])) == 200


@pytest.mark.parametrize("index", [-6, -1, 0, 2, 7])
def test_the_score_is_the_normal_index_even_where_no_failure_is_seen(index):
    z = even_normals(2048, 1, np.random.default_rng(0)).T
    assert normal_index(1e5 * (index + z), None)[0] == pytest.approx(index, abs=0.02 + 0.1 * abs(index))


def test_a_tilted_ellipsoid_that_its_prior_cuts_short_is_searched_only_inside_both():
    variables = {"a": {"interval": [-1, 1]}, "b": {"interval": [-5, 5]}, "y": normal(0, 1)}
    study, prior, runner = prepared({"variables": variables, "requirements": {"g": "y + b <= 3"}})
    ridge = Piece(np.zeros(2), np.array([[3.0, 0.0], [3.0, 0.1]]), round=True)  # b is a, give or take 0.1
    space = UncertaintySet((Block(("a", "b"), (ridge,)),), prior.blocks)
    found = verify(VerificationRequest(study.problem, space, study.spec.verify), runner, Seed(1)).record["system"]
    reach = 1 + 0.1 * (8 / 9) ** 0.5
    assert found["worst_case"]["b"] == pytest.approx(reach, abs=0.02)
    assert found["failure_probability"]["upper"] == pytest.approx(ndtr(reach - 3), rel=0.1)
