import json
import math

import numpy as np
import pytest
from scipy import stats

from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.sets.product import UncertaintySet
from nprcore.updating.posterior.credible_set import Marginal, alpha_cut, marginals, modes, posterior_set
from testbed.posteriors import box
from testbed.updating_cases import Case


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def three_modes(rng, n):
    return 0.02 * rng.normal(size=(n, 3)) + rng.choice([-0.5, 0.0, 0.5], (n, 1), p=[0.78, 0.2, 0.02])


def arc(rng, n):
    angle, radius = rng.uniform(0, 4.5, n), rng.normal(0.7, 0.01, n)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


@pytest.mark.parametrize("d", [1, 4, 24])
def test_one_ellipsoid_holds_its_share_of_fresh_points(d, rng):
    values = 0.01 * rng.normal(size=(21_000, d)) @ rng.normal(size=(d, d))
    found = posterior_set(values[:1000], box(d).space)
    assert len(found.blocks[0].pieces) == len(modes(values[:1000])) == 1
    assert found.contains(values[1000:]).mean() == pytest.approx(0.95, abs=0.025)


def test_every_mode_is_kept(rng):
    values, fresh = three_modes(rng, 1000), three_modes(rng, 20_000)
    found = posterior_set(values, box(3).space)
    assert [mode.share for mode in modes(values)] == pytest.approx([0.78, 0.2, 0.02], abs=0.04)
    assert found.contains(fresh).mean() == pytest.approx(0.95, abs=0.025)
    assert found.contains(fresh[fresh[:, 0] > 0.3]).mean() > 0.8
    assert not found.contains(np.full((1, 3), 0.25))[0]


def test_a_curved_posterior_is_one_mode_in_several_pieces(rng):
    values = arc(rng, 1000)

    def admissible(x):
        return np.linalg.norm(x, axis=1) > 0.695

    found = posterior_set(values, box(2).space, admissible=admissible)
    assert len(modes(values)) == 1
    assert found.contains(arc(rng, 20_000)).mean() == pytest.approx(0.95, abs=0.025)
    assert not found.contains(np.zeros((1, 2)))[0]
    assert admissible(np.array([piece.centre for piece in found.blocks[0].pieces])).all()


def test_the_set_keeps_within_its_prior(rng):
    found = posterior_set(1 - np.abs(0.1 * rng.normal(size=(600, 2))), box(2).space)
    assert found.bounds.max() == 1


@pytest.mark.parametrize("distinct", [1, 2, 3, 600])
def test_a_collapsed_posterior_is_still_a_set(distinct, rng):
    values = np.resize(rng.random(distinct), 600)[:, None] * [0.1, 0.2, 0.0] + 0.3
    found = posterior_set(values, box(3).space)
    assert all(math.isfinite(piece.log_volume) for piece in found.blocks[0].pieces)
    assert found.contains(values).mean() > 0.9
    assert sum(mode.share for mode in modes(values)) == pytest.approx(1)
    assert marginals(values)[2] == Marginal(0.3, (0.3, 0.3), 0.3)


def test_marginals_and_cuts(rng):
    values = np.column_stack([rng.normal(size=50_000), rng.exponential(size=50_000)])
    normal, exponential = marginals(values)
    assert normal.interval == pytest.approx([-1.96, 1.96], abs=0.05)
    assert exponential.median == pytest.approx(math.log(2), abs=0.02)
    assert exponential.most_probable == pytest.approx(0, abs=0.05)
    assert alpha_cut(values, 0.5) == pytest.approx(np.array([[-1.177, 1.177], [0, math.log(2)]]), abs=0.08)


NORMAL = Case(
    {
        "variables": {"x": {"normal": {"mean": [-100, 100], "std": [0.01, 100]}}},
        "model": {"expressions": {"y": "x"}},
    }
)


def funnel(rng, specimens, n):
    """The reference posterior of a normal mean and std, for specimens with a mean of 0 and a deviation of 1."""
    std = np.sqrt((specimens - 1) / rng.chisquare(specimens - 1, n))
    values = np.column_stack([std * rng.normal(size=n) / math.sqrt(specimens), std])
    return values[NORMAL.space.contains(values)]


def normal_set(values):
    found = posterior_set(values, NORMAL.space, variables=NORMAL.loaded.problem.joint.variables)
    return AdmissibleSet(NORMAL.loaded.problem, UncertaintySet.from_record(json.loads(json.dumps(found.to_record()))))


@pytest.mark.parametrize("specimens", [3, 5, 10])
def test_the_set_round_a_funnel_holds_its_share_and_keeps_to_the_posterior(specimens, rng):
    values, fresh = funnel(rng, specimens, 1000), funnel(rng, specimens, 20_000)
    region = normal_set(values)
    mean, std = region.sample(2000, rng).T
    assert len(modes(values)) == 1
    assert np.mean(region.space.contains(fresh) & region.admits(fresh)) == pytest.approx(0.95, abs=0.025)
    assert stats.chi2.sf((specimens - 1) / std.min() ** 2, specimens - 1) > 1e-5
    assert np.abs(mean).max() * math.sqrt(specimens) < stats.t.isf(1e-3, specimens - 1)
    assert region.possible(fresh).all()


def test_an_elliptical_posterior_needs_no_envelope(rng):
    assert not normal_set([0, 1] + 0.01 * rng.normal(size=(1000, 2))).space.bands


def test_the_envelope_spares_a_small_mode(rng):
    small = [40, 1] + 0.1 * rng.normal(size=(20, 2))
    region = normal_set(np.vstack([funnel(rng, 6, 2000), small]))
    assert region.space.bands
    assert np.mean(region.space.contains(small) & region.admits(small)) > 0.8
