"""The bounds on the next specimen against exact distributions. `validation/sets.py` simulates the rest."""

import numpy as np
import pytest
from scipy import stats

from nprcore.analysis.sets import fit_record
from nprcore.sets.checks import checked_data
from nprcore.sets.coverage import Counted, NextOutside, scenario_bound
from nprcore.sets.fit import fit_block
from nprcore.sets.selection import Candidate
from testbed.sets import fit, load

COUNTS = [(0, 1), (0, 10), (2, 10), (9, 10), (7, 100), (500, 10_000)]


@pytest.mark.parametrize(("k", "n"), COUNTS)
def test_clopper_pearson_is_a_beta_quantile(k, n):
    assert NextOutside(k, n, Counted.OUTSIDE).upper == pytest.approx(stats.beta.ppf(0.95, k + 1, n - k))


@pytest.mark.parametrize(("k", "n"), COUNTS)
def test_scenario_bound_solves_its_equation(k, n):
    e = scenario_bound(k, n, 0.05)
    assert 0.05 / n * stats.binom.pmf(k, np.arange(k, n), e).sum() == pytest.approx(stats.binom.pmf(k, n, e))
    assert e >= NextOutside(k, n, Counted.OUTSIDE).upper - 1e-12


@pytest.mark.parametrize("n", [10, 30, 100])
def test_the_range_of_one_variable_against_wilks(n):
    samples = np.random.default_rng(0).normal(size=(n, 1))
    stated = fit_record(fit_block("x", np.full((1, 2), np.nan), samples, shape="box"))["next_outside"]
    assert (stated["estimate"], stated["method"]) == (2 / n, "scenario")
    assert stats.beta.cdf(stated["upper"], 2, n - 1) >= 0.95


@pytest.mark.parametrize("shape", ["ellipsoid", "min-volume-ellipsoid"])
def test_the_count_is_that_of_refitting_without_each_sample(shape):
    names, intervals, samples = load("three_variable")
    rests = [Candidate.fit(shape, checked_data(names, intervals, np.delete(samples, i, 0), "ccc")) for i in range(20)]
    missed = [not rest.block.contains(sample[None])[0] for rest, sample in zip(rests, samples, strict=True)]
    got = fit("three_variable", shape, correlation="ccc")
    assert got.next_outside.count == (missed | ~got.block.contains(samples)).sum()


def test_auto_pays_for_its_choice():
    chosen = fit_record(fit("beam_geometry", "auto"))
    assert chosen["next_outside"]["upper"] > fit_record(fit("beam_geometry", chosen["shape"]))["next_outside"]["upper"]
