import numpy as np
import pytest
from scipy import stats

from nprcore.updating.criticism.extremes import tail_test
from nprcore.updating.criticism.failed_specimens import FailedSpecimens


def failed(chances, trials=None):
    return FailedSpecimens(np.array(chances, float), np.zeros(len(chances), bool), trials or len(chances))


@pytest.mark.parametrize(("failures", "probability"), [(1, 1e-6), (2, 1e-3), (9, 0.01), (30, 0.1)])
def test_a_whole_count_has_nearly_the_binomial_p_value(failures, probability):
    exact = stats.binom.sf(failures - 1, 200, probability)
    assert exact <= failed(np.arange(200) < failures).p_value(probability) <= np.e * exact


def test_the_p_value_holds_for_chances_between_0_and_1():
    series = np.random.default_rng(0).beta(0.01, 0.99, (2000, 50))
    assert np.mean([failed(chances).p_value(0.01) < 0.05 for chances in series]) <= 0.05


def test_a_failed_batch_is_one_failure():
    assert failed(np.arange(60) < 20, trials=3).p_value(0.02) == pytest.approx(3 * 0.02)


@pytest.mark.parametrize("n", [3, 10, 200])
def test_the_tail_test_keeps_its_level(n):
    series = np.random.default_rng(n).random((3000, n))
    rate = np.mean([tail_test(shares, independent=True)[0] < 0.05 for shares in series])
    assert 0.02 < rate < 0.05 + 3 * np.sqrt(0.05 * 0.95 / len(series))
