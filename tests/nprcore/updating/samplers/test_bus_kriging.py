import json

import numpy as np
import pytest

from nprcore.errors import InputError
from nprcore.parallel import Seed
from nprcore.updating.samplers.base import SamplerOptions, Trouble
from nprcore.updating.samplers.bus_kriging import bus_kriging
from nprcore.updating.samplers.tmcmc import tmcmc
from testbed.posteriors import gaussian, means_and_spreads


def test_the_same_posterior_for_a_twentieth_of_the_evaluations():
    case = means_and_spreads()
    posterior = bus_kriging(case.prior, case.log_likelihood, Seed(0))
    evidence, mean, std = case.errors(posterior)
    assert posterior.converged
    assert abs(evidence) < 0.1
    assert mean < 0.17
    assert std < 0.12
    assert 20 * posterior.evaluations <= tmcmc(case.prior, case.log_likelihood, Seed(0)).evaluations
    json.dumps(posterior.stages, allow_nan=False)


def test_a_surrogate_that_cannot_be_confirmed_says_so():
    case = gaussian(2)

    def rough(x):
        return case.log_likelihood(x) + 2 * np.sin(1e6 * x.sum(axis=1))

    posterior = bus_kriging(case.prior, rough, Seed(0), SamplerOptions(particles=100), max_evaluations=240)
    assert not posterior.converged
    assert posterior.evaluations <= 240
    assert posterior.flags[-1].trouble is Trouble.KRIGING_UNCONFIRMED
    with pytest.raises(InputError, match="Allow at least"):
        bus_kriging(case.prior, rough, Seed(0), max_evaluations=10)


def test_a_start_helps_and_distant_failures_do_no_harm():
    case = gaussian(2)
    start = tmcmc(case.prior, gaussian(2, std=0.1).log_likelihood, Seed(0), SamplerOptions(particles=100))

    def patchy(x):
        return np.select([x[:, 0] > 0.6, x[:, 1] < -0.6], [np.nan, -np.inf], case.log_likelihood(x))

    posterior = bus_kriging(case.prior, patchy, Seed(0), SamplerOptions(start=start))
    assert posterior.converged
    assert np.abs(case.errors(posterior)).max() < 0.17
    assert posterior.flags[0].trouble is Trouble.NOT_EVALUATED
