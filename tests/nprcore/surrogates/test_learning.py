import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.stats import norm

from nprcore.surrogates.gaussian_process import GaussianProcess
from nprcore.surrogates.latin_hypercube import orthogonal_maximin
from nprcore.surrogates.learning import LEARNING, choose_batch


@pytest.mark.parametrize(("n", "d"), [(1, 1), (2, 3), (5, 1), (3, 2), (12, 2), (10, 20)])
def test_the_start_is_a_latin_hypercube(n, d):
    x = orthogonal_maximin(n, d, np.random.default_rng(0))
    assert np.sort(x, axis=0) == pytest.approx(np.tile((np.arange(n)[:, None] + 0.5) / n, d))


def test_the_start_beats_random_hypercubes_on_both_counts():
    rng = np.random.default_rng(0)
    x = orthogonal_maximin(30, 4, rng)
    assert pdist(x).min() > max(pdist(rng.permuted(x, axis=0)).min() for _ in range(200))
    assert np.abs(np.corrcoef(x.T) - np.eye(4)).max() < 0.05


def test_expected_feasibility_is_its_integral():
    values = 0.7 + 0.5 * norm.ppf((np.arange(100_000) + 0.5) / 100_000)
    score = LEARNING["expected-feasibility"](np.array([0.7, -0.7]), np.array([0.5, 0.5]))
    assert score == pytest.approx(np.maximum(1 - np.abs(values), 0).mean(), rel=1e-4)


@pytest.mark.parametrize("name", LEARNING)
def test_a_doubtful_point_outranks_a_known_one(name):
    scores = LEARNING[name](np.array([0.1, 0.1, 3.0]), np.array([1.0, 0.01, 0.0]))
    assert scores[0] > scores[1] >= scores[2]


def test_a_batch_is_spread_out_and_never_repeats():
    rng = np.random.default_rng(0)
    x = orthogonal_maximin(12, 2, rng)
    kriging = GaussianProcess.fit(x, np.sin(6 * x[:, 0]) + np.cos(7 * x[:, 1]), rng=rng)
    candidates = np.repeat(rng.random((1000, 2)), 2, axis=0)
    scores = LEARNING["u"](*kriging.predict(candidates))
    chosen = choose_batch(kriging, candidates, scores, 5)
    assert len(chosen) == 5
    assert scores[chosen[0]] == scores.max()
    assert pdist(candidates[chosen]).min() > 0.05
    assert sorted(choose_batch(kriging, candidates[:6], np.array([1, 1, 2, 2, np.nan, -np.inf]), 5)) == [0, 2]
