"""An updated set, which keeps to its prior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from nprcore.analysis.verification.request import VerificationRequest
from nprcore.analysis.verification.verify import verify
from nprcore.parallel import Seed
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet
from testbed.support import prepared
from tests.index_cases import unit_study

NAMES = ("x0", "x1")
TILTED = np.array([[0.9, 0.0], [0.7, 0.3]])
BOX = tuple(Block.interval(name, -1, 1) for name in NAMES)


def discs(*centres, radius=1.0):
    return (Block(NAMES, tuple(Piece(np.array(centre, float), radius * np.eye(2), True) for centre in centres)),)


def confined(centre, prior):
    return UncertaintySet((Block(NAMES, (Piece(np.array(centre), TILTED, True),)),), prior)


def result_on(space, requirement):
    study, _, runner = prepared(unit_study(2, requirement, verify={"budget": 40_000}))
    return verify(VerificationRequest(study.problem, space, study.spec.verify, study.target), runner, Seed(1)).record


@pytest.mark.parametrize(
    "space",
    [
        confined([0.6, 0.0], BOX),
        confined([1.2, 0.0], BOX),
        confined([0.5, 0.3], discs([0, 0])),
        confined([0.0, 0.0], discs([-0.6, -0.5], [0.6, 0.3], radius=0.35)),
    ],
    ids=["cut by a box", "centre outside", "cut by a disc", "cut by a union"],
)
def test_against_brute_force(space):
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 701)] * 2), axis=-1).reshape(-1, 2)
    loads = grid[space.contains(grid)] @ [1, 2]
    assert result_on(space, f"x0 + 2*x1 <= {loads.max() + 0.01}")["verdict"] == "pass"
    close = result_on(space, f"x0 + 2*x1 <= {loads.max() - 0.001}")
    assert close["verdict"] == "fail"
    assert space.contains(np.array([list(close["system"]["worst_case"].values())]))[0]
    safe = result_on(space, f"x0 + 2*x1 <= {loads.mean()}")["system"]["safe_fraction"]
    assert safe == pytest.approx(np.mean(loads <= loads.mean()), abs=0.005)


def test_the_confined_set_grows_as_a_whole():
    space = confined([0.6, 0.0], BOX)
    corner = optimize.brentq(lambda y: space.blocks[0].gauge(np.array([[1, y]]))[0] - 1, 0.35, 1)
    index = result_on(space, "x0 + x1 <= 3")["system"]["index"]
    assert index == pytest.approx(2.4 / (0.4 + corner), rel=1e-6)
    assert result_on(replace(space, within=()), "x0 + x1 <= 3")["system"]["index"] < index
