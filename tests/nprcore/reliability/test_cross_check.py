"""An estimate whose density misses failure regions is corrected by the subset run."""

import numpy as np
import pytest
from scipy import stats

from nprcore.numerics.estimate import Estimate
from nprcore.parallel import Seed
from nprcore.reliability.limit_state import RandomLimitState
from nprcore.reliability.probability.cross_check import CrossCheck
from nprcore.reliability.probability.importance_density import ImportanceDensity
from testbed.support import normal, prepared, verified

ONE_SIDE = stats.norm.sf(5)
SEEN = Estimate(ONE_SIDE, 0.96 * ONE_SIDE, 1.04 * ONE_SIDE, 5000)


def corrected(requirement, seed):
    study, _, runner = prepared(
        {"variables": {"x": normal(0, 1), "y": normal(0, 1)}, "requirements": {"r": requirement}}
    )
    check = CrossCheck.run(RandomLimitState(study.problem, {}), 0, runner, Seed(seed), 195_000)
    return check.corrected(SEEN, ImportanceDensity.about(np.array([5.0, 0.0])).defensive(0.1), 10_000)


def test_missed_regions_widen_the_interval():
    found = [corrected("max(abs(x), abs(y)) <= 5", seed) for seed in range(10)]
    assert sum(own.high >= 4 * ONE_SIDE for own in found) >= 7
    assert np.median([own.value for own in found]) == pytest.approx(4 * ONE_SIDE, rel=0.5)


def test_a_sound_estimate_is_left_alone():
    assert all(corrected("x + 0*y <= 5", seed) == SEEN for seed in range(10))


def test_one_stalled_subset_run_does_not_overrule_a_sound_estimate():
    """With this seed, the first run's chains stall on the steep side and give 1e-3."""
    source = {"variables": {"X": normal([-0.4, 0.6], 1)}, "requirements": {"g": "min(4.5 + X, 100*(4.5 - X)) >= 0"}}
    upper = verified(source, 2)["requirements"]["g"]["failure_probability"]["upper"]
    assert upper == pytest.approx(stats.norm.sf(3.9) + stats.norm.sf(5.1), rel=0.05)
