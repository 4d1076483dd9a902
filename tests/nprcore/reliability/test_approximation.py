"""FOAM and SOAM against closed forms and sampling."""

import numpy as np
import pytest
from scipy.special import beta, betainc

from nprcore.errors import InputError
from nprcore.reliability.index.foam_soam import Surface, failed_fraction
from nprcore.sets.block import Block, Piece
from testbed.support import verified
from tests.index_cases import total, unit_study


def by(method, d, *requirements):
    return verified(unit_study(d, *requirements, ball=True, verify={"method": method, "budget": 20_000}))


@pytest.mark.parametrize("height", [-0.6, 0, 0.3, 0.95])
@pytest.mark.parametrize("d", [2, 3, 12])
def test_foam_is_exact_for_a_plane(d, height):
    cap = betainc((d + 1) / 2, 0.5, 1 - height**2) / 2
    system = by("foam", d, f"{total(d)}/sqrt({d}) <= {height}")["system"]
    assert system["method"] == "foam"
    assert system["failed_fraction"] == pytest.approx(cap if height > 0 else 1 - cap, rel=1e-3)


@pytest.mark.parametrize("curvature", [-0.4, 0.7])
@pytest.mark.parametrize("d", [2, 5])
def test_the_paraboloid_has_the_volume_of_equation_12(d, curvature):
    distance = 0.4
    rim = (np.sqrt(curvature**2 + 2 * curvature * distance + 1) - 1) / curvature
    half = (d + 1) / 2
    share = betainc(half, 0.5, 1 - rim**2) / 2 + curvature / (d + 1) * (1 - rim**2) ** half / beta(half, 0.5)
    assert Surface(np.eye(d)[0], distance, curvature, True).failed_share == pytest.approx(share, rel=1e-5)


@pytest.mark.parametrize(
    "surface", ["0.3 + 0.4*(x1**2 + x2**2)", "0.5 - 0.3*(x1**2 + x2**2)", "0.2*(x1**2+x2**2) - 0.4"]
)
def test_soam_matches_sampling_on_a_paraboloid(surface):
    sampled = verified(unit_study(3, f"x0 <= {surface}", ball=True))["system"]["safe_fraction"]
    assert by("soam", 3, f"x0 <= {surface}")["system"]["safe_fraction"] == pytest.approx(sampled, abs=0.001)


def test_an_overlap_counts_once():
    block = Block(("a", "b"), tuple(Piece(np.array([a, 0.0]), np.eye(2), True) for a in (0.0, 1.0)))
    lens = 2 * np.pi / 3 - np.sqrt(3) / 2
    share, converged = failed_fraction(block, lambda x: 1 - x[:, 0], curved=False)
    assert converged
    assert share == pytest.approx(np.pi / 2 / (2 * np.pi - lens), abs=1e-3)


def test_a_second_failure_region_gets_a_warning():
    result = by("foam", 3, "abs(x0 - 0.05) <= 0.5")
    low, high = result["system"]["failed_fraction_ci"]
    assert low < sum((1 - h) ** 2 * (2 + h) / 4 for h in (0.55, 0.45)) < high
    assert "disagrees" in result["warnings"][0]


def test_a_step_falls_back_on_sampling():
    result = by("soam", 2, "sign(0.5 - x0) + 0*x1 >= 0")
    assert result["system"]["method"] == "monte-carlo"
    assert "HL-RF" in result["warnings"][0]


def test_failed_runs_outside_the_set_do_not_matter():
    assert by("foam", 2, "x0 + 0*sqrt(x1 + 1.01) <= 0.9")["system"]["method"] == "foam"


def test_a_box_is_refused():
    with pytest.raises(InputError, match="ellipsoids"):
        verified(unit_study(2, "x0 + x1 <= 3", verify={"method": "foam"}))
