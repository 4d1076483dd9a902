"""One harness for TMCMC and BUS. Tolerances are about four standard errors of 600 independent particles."""

import json
import math

import numpy as np
import pytest

from nprcore.errors import InputError, RunError
from nprcore.parallel import Seed
from nprcore.updating.samplers import tmcmc as tempering
from nprcore.updating.samplers.base import SamplerOptions, Trouble
from nprcore.updating.samplers.bus import bus
from nprcore.updating.samplers.tmcmc import tmcmc
from testbed.posteriors import box, building, gaussian, heavy_tailed, log_normal, means_and_spreads, two_modes

both = pytest.mark.parametrize("sampler", [tmcmc, bus])


def check(case, posterior, spread=0.12):
    evidence, mean, std = case.errors(posterior)
    assert posterior.converged
    assert abs(evidence) < min(0.1, 5 * posterior.evidence_error)
    assert mean < 0.17
    assert std < spread
    json.dumps(posterior.stages, allow_nan=False)


@both
@pytest.mark.parametrize("case", [gaussian(2), gaussian(5), two_modes(3), means_and_spreads()])
def test_evidence_and_moments(sampler, case):
    check(case, sampler(case.prior, case.log_likelihood, Seed(0)))


@both
def test_heavy_tails(sampler):
    case = heavy_tailed(4)
    check(case, sampler(case.prior, case.log_likelihood, Seed(0)), spread=0.25)  # a kurtosis of 9 doubles the error


def test_fifteen_unknowns_are_affordable():
    case = gaussian(15)
    posterior = tmcmc(case.prior, case.log_likelihood, Seed(0))
    check(case, posterior)
    assert posterior.evaluations < 200_000


def test_a_mode_that_is_small_midway_is_carried_on():
    case = two_modes(10)
    check(case, tmcmc(case.prior, case.log_likelihood, Seed(0)))


@both
def test_the_building_has_both_modes_for_every_seed(sampler):
    case, share = building()
    for seed in range(20):
        values = sampler(case.prior, case.log_likelihood, Seed(seed), SamplerOptions(particles=300)).values
        assert np.mean(values[:, 0] > 1.1) == pytest.approx(share, abs=0.12)


@both
def test_a_flat_likelihood_returns_the_prior_and_a_seed_repeats(sampler):
    first, second = (sampler(box(2), lambda x: np.full(len(x), -3.0), Seed(0)) for _ in range(2))
    assert first.converged
    assert first.log_evidence == pytest.approx(-3, abs=0.01)
    assert first.values.std(axis=0) == pytest.approx(3**-0.5, rel=0.08)
    assert np.array_equal(first.z, second.z)


@both
@pytest.mark.parametrize("wall", [-np.inf, -1e300, -1e6])
def test_a_wall_does_not_stall(sampler, wall):
    posterior = sampler(box(2), lambda x: np.where(np.abs(x).max(axis=1) < 0.15, 0, wall), Seed(0))
    assert posterior.converged
    assert posterior.log_evidence == pytest.approx(2 * math.log(0.15), abs=0.1)
    assert posterior.values.std(axis=0) == pytest.approx(0.15 / 3**0.5, rel=0.08)


@both
def test_a_rough_likelihood(sampler):
    case = gaussian(3)
    check(case, sampler(case.prior, lambda x: case.log_likelihood(np.round(x / 0.01) * 0.01), Seed(0)))


@both
def test_one_nan_is_reported_and_does_not_end_the_run(sampler):
    case, calls = gaussian(2), []

    def log_likelihood(x):
        calls.append(len(x))
        return np.where((np.arange(len(x)) == 0) & (len(calls) == 3), np.nan, case.log_likelihood(x))

    posterior = sampler(case.prior, log_likelihood, Seed(0))
    check(case, posterior)
    assert posterior.evaluations == sum(calls)
    assert posterior.flags[0].trouble is Trouble.NOT_EVALUATED and posterior.flags[0].numbers["failures"] == 1


@both
def test_failures_inside_the_posterior_are_not_convergence(sampler):
    posterior = sampler(box(1), lambda x: np.where(x[:, 0] > 0, np.nan, log_normal(x, 0.0, 0.1)), Seed(0))
    assert not posterior.converged
    assert posterior.unevaluated > 0.01


@both
@pytest.mark.parametrize(("value", "message"), [(np.nan, "could not be run"), (-np.inf, "likelihood is zero")])
def test_nowhere_to_start(sampler, value, message):
    with pytest.raises(RunError, match=message):
        sampler(box(1), lambda x: np.full(len(x), value), Seed(0))


@both
def test_too_few_particles(sampler):
    with pytest.raises(InputError, match="Use at least"):
        sampler(box(2), gaussian(2).log_likelihood, Seed(0), SamplerOptions(particles=3))


def test_a_likelihood_that_is_all_noise_is_not_convergence():
    posterior = tmcmc(box(2), lambda x: 40 * np.sin(1e9 * x).prod(axis=1) ** 31, Seed(0), SamplerOptions(particles=100))
    assert not posterior.converged


def test_running_out_of_stages_is_said(monkeypatch):
    monkeypatch.setattr(tempering, "MOST_STAGES", 2)
    posterior = tmcmc(box(2), gaussian(2).log_likelihood, Seed(0))
    assert not posterior.converged
    assert posterior.flags[0].trouble is Trouble.TEMPERING_STALLED


@pytest.mark.parametrize(
    "earlier",
    [
        gaussian(3).log_likelihood,
        lambda x: log_normal(x, 0.0, 0.3),
        gaussian(3, std=0.02).log_likelihood,
        lambda x: np.where(x[:, 1] > 0, 0, -np.inf),
    ],
    ids=["the same", "wider", "narrower", "ruling out half"],
)
def test_a_bridge_ends_at_the_later_likelihood_alone(earlier):
    case = gaussian(3)
    start = tmcmc(case.prior, earlier, Seed(0), SamplerOptions(particles=400))

    def bridge(x):
        return np.column_stack([earlier(x), case.log_likelihood(x)])

    posterior = tmcmc(case.prior, case.log_likelihood, Seed(1), SamplerOptions(start=start, bridge=bridge))
    check(case, posterior)
    assert posterior.log_likelihood == pytest.approx(case.log_likelihood(posterior.values))
