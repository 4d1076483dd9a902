import numpy as np
import pytest
from scipy import stats

from nprcore.updating.distances.shares_below import SharesBelow
from testbed.staircase_bounds import staircase_bounds


def test_staircase_bounds_hold_the_truth_within_twice_the_binomial_width():
    (bounds,) = staircase_bounds("bimodal", 300, [0.075], seed=0)
    assert 0 < bounds.lower <= bounds.true <= bounds.upper
    assert bounds.width_ratio <= 2


@pytest.mark.parametrize("decimals", [0, 12])
def test_only_a_real_departure_from_the_observed_shares_is_a_misfit(decimals):
    rng = np.random.default_rng(0)
    normal = stats.norm(scale=2).ppf((np.arange(4000) + 0.5) / 4000)
    without_a_tail = np.maximum(normal, np.quantile(normal, 0.15))
    series = rng.normal(scale=2, size=(200, 1, 300)).round(decimals)
    true, wrong = np.transpose([SharesBelow.of(own)(np.array([[normal, without_a_tail]])) for own in series])
    assert np.mean(true > 0) < 0.06
    assert wrong.min() > 10
