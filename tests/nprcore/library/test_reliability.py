import doctest
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import nprcore
from nprcore import failure_probability, fit_set, probability_bounds, reliability_index, safe_fraction

DISC = fit_set(intervals={"a": (-1, 1), "b": (-2, 2)}, shape="ellipsoid")
LOADED = {"r": stats.norm(10, 0.8), "s": stats.norm(6, 0.6)}


def test_the_index_of_a_plane_over_an_ellipse():
    index = reliability_index(lambda a, b: 3 - a - b, DISC)
    assert index.value == pytest.approx(3 / math.sqrt(5), rel=1e-5) and index.converged and index.calls > 0
    assert index.worst_case == pytest.approx({"a": 0.6, "b": 2.4}, abs=1e-2)


def test_the_safe_fraction_is_that_of_a_circular_segment():
    found = safe_fraction(lambda a: 0.5 - a, DISC)
    assert found.interval[0] <= 1 - (math.pi / 3 - math.sqrt(3) / 4) / math.pi <= found.interval[1]
    assert safe_fraction(lambda a: 2 - a, DISC).interval == (1, 1)


@pytest.mark.parametrize("method", ["auto", "subset"])
def test_a_rare_failure(method):
    runs = [failure_probability(lambda r, s: r - s, LOADED, method=method, seed=seed) for seed in range(6)]
    assert all(run.converged and run.failures_seen for run in runs)
    assert sum(run.interval[0] <= stats.norm.cdf(-4) <= run.interval[1] for run in runs) >= 5


def test_a_function_of_one_point_and_a_discrete_variable():
    found = failure_probability(lambda hits: 4.5 - float(hits), {"hits": stats.poisson(2)}, vectorized=False)
    assert found.value == pytest.approx(stats.poisson(2).sf(4), rel=0.1)


def test_failed_calls_are_not_safe():
    found = failure_probability(lambda x: np.sqrt(x + 2), {"x": stats.norm()})
    assert found.value == pytest.approx(stats.norm.cdf(-2), rel=0.1)
    assert found.failed_calls > 0 and found.interval[0] == 0


def test_bounds_over_unknown_parameters():
    unknowns = fit_set(intervals={"mean": (4, 5), "std": (0.8, 1), "limit": (8, 8.5)})
    found = probability_bounds(lambda s, limit: limit - s, {"s": lambda mean, std: stats.norm(mean, std)}, unknowns)
    assert (found.lower, found.upper) == pytest.approx((stats.norm.sf(4.5 / 0.8), stats.norm.sf(3)), rel=0.1)
    assert found.worst_case == pytest.approx({"mean": 5, "std": 1, "limit": 8})


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: reliability_index(lambda a, c: a, DISC), ValueError, "'c'"),
        (lambda: reliability_index(lambda a: a, {"a": (0, 1)}), TypeError, "fit_set"),
        (lambda: reliability_index(lambda a: a > 0, DISC), TypeError, "negative at failure"),
        (lambda: reliability_index(lambda a, b: np.max([a, b]), DISC), ValueError, "vectorized=False"),
        (lambda: reliability_index(lambda a: a.nothing, DISC), AttributeError, "nothing"),
        (lambda: safe_fraction(lambda a: a, DISC, budget=3), ValueError, "at least 100"),
        (lambda: failure_probability(lambda r: r, {"r": stats.norm}), TypeError, "not frozen"),
        (lambda: failure_probability(lambda r: r, {"r": 3}), TypeError, "frozen SciPy"),
        (lambda: failure_probability(lambda r: r, {"r": stats.norm(0, -1)}), ValueError, "does not accept"),
        (lambda: failure_probability(lambda r: r, LOADED, method="form"), ValueError, "subset"),
        (lambda: failure_probability(lambda r: np.log(r - 10), LOADED), RuntimeError, "failed"),
        (lambda: probability_bounds(lambda r: r, {"r": lambda aa: stats.norm(aa)}, DISC), ValueError, "mean 'a'"),
    ],
)
def test_bad_arguments_raise_ordinary_errors(call, error, words):
    with pytest.raises(error, match=words):
        call()


@pytest.mark.parametrize("name", nprcore.__all__)
def test_the_docstrings_examples(name):
    exported = getattr(nprcore, name)
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(exported, globs=dict(vars(sys.modules[exported.__module__]))):
        runner.run(test)
    assert exported.__doc__ and not runner.failures


def test_importing_loads_nothing_heavy():
    code = "import sys, nprcore; print(*sys.modules); from nprcore import *; print(*sys.modules)"
    bare, used = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.splitlines()
    assert "numpy" not in bare.split()
    assert not {"nprcore.study", "pydantic", "prefect", "dask", "matplotlib", "sklearn", "numba"} & set(used.split())


def test_a_misspelt_argument_does_not_keep_its_default():
    variables = {"R": stats.norm(300, 20), "L": stats.norm(200, 15)}
    with pytest.raises(ValueError, match="does not take 'L', and its 'Load'"):
        failure_probability(lambda R, Load=200: R - Load, variables)
    found = failure_probability(lambda R, L, factor=1: R - factor * L, variables)
    assert found.value == pytest.approx(stats.norm.sf(4), rel=0.1)
