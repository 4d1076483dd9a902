"""The library's Kriging, on Branin's function and on a sine."""

import doctest
import pickle

import numpy as np
import pytest
from scipy.stats import qmc

from nprcore.library import kriging
from nprcore.library.kriging import Kriging


def branin(x):
    a, b = x.T
    return (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


POINTS = qmc.scale(qmc.Halton(2, scramble=False).random(1050), [-5, 0], [10, 15])
X, FRESH = POINTS[:50], POINTS[50:]
LINE = np.linspace(0, 6, 12)


@pytest.fixture(scope="module")
def surrogate():
    return Kriging(X, branin(X))


@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
def test_it_predicts_branins_function_within_its_error_bars(trend):
    mean, std = Kriging(X, branin(X), trend=trend).predict(FRESH)
    errors = mean - branin(FRESH)
    assert errors.std() < 0.01 * branin(FRESH).std()
    assert np.mean(np.abs(errors) < 3 * std) > 0.9


def test_one_point_gives_numbers(surrogate):
    mean, std = surrogate.predict([np.pi, 2.275])
    assert isinstance(mean, float)
    assert isinstance(std, float)
    assert surrogate([np.pi, 2.275]) == mean == pytest.approx(0.397887, abs=0.05)  # a global minimum


def test_one_input_needs_no_column():
    sine, at = Kriging(list(LINE), list(np.sin(LINE))), np.array([1.0, 2.5])
    assert sine(at) == pytest.approx(np.sin(at), abs=1e-3)
    assert np.array_equal(sine(at), sine(at[:, None]))
    assert [np.shape(sine(x)) for x in (1.0, [1.0], [[1.0]], [])] == [(), (1,), (1,), (0,)]
    with pytest.raises(ValueError, match="fitted to 1 input"):
        sine([[1.0, 2.0]])


def test_leaving_one_out_exposes_the_noise():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 6, 150)
    y = np.sin(x) + 0.05 * rng.standard_normal(150)
    mean, std = Kriging(x, y).leave_one_out()
    assert np.std(mean - np.sin(x)) < 0.025
    assert np.std((y - mean) / std) == pytest.approx(1, abs=0.2)


def test_it_repeats_pickles_and_keeps_its_own_copy_of_the_data(surrogate):
    x, y = X.copy(), branin(X)
    again = Kriging(x, y)
    x[:], y[:] = 0, 0
    assert np.array_equal(pickle.loads(pickle.dumps(again))(FRESH), surrogate.predict(FRESH)[0])


def test_the_repr_shows_the_trend_that_was_used():
    assert repr(Kriging(X[:7], branin(X[:7]), trend="quadratic")) == "Kriging(points=7, inputs=2, trend='linear')"


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"y": [1, np.nan, 3]}, ValueError, r"y\[1\] is nan"),
        ({"y": np.ma.masked_equal([1, 2, -999], -999)}, ValueError, r"y\[2\] is nan"),
        ({"x": [[0, 1], [1, np.inf], [2, 0]]}, ValueError, r"x\[1, 1\] is inf"),
        ({"y": [1, 2]}, ValueError, r"shape \(3,\), not \(2,\)"),
        ({"y": np.ones((3, 2))}, ValueError, "one value for each point"),
        ({"x": np.ones((3, 1, 1))}, ValueError, "x must have shape"),
        ({"x": np.ones((3, 0))}, ValueError, "x must have shape"),
        ({"x": [], "y": []}, ValueError, "at least 2 points"),
        ({"x": ["a", "b", "c"]}, TypeError, "x must be an array of real numbers"),
        ({"x": [[0, 1], [1], [2, 0]]}, TypeError, "x must be an array of real numbers"),
        ({"y": np.sin}, TypeError, "y must be an array of real numbers"),
        ({"y": np.array([1j, 2, 3])}, TypeError, "complex"),
        ({"trend": "cubic"}, ValueError, "'constant', 'linear', 'quadratic', not 'cubic'"),
        ({"seed": None}, TypeError, "seed must be an integer"),
        ({"seed": -1}, ValueError, "seed must not be negative"),
    ],
)
def test_bad_training_data_are_refused(change, error, message):
    with pytest.raises(error, match=message):
        Kriging(**{"x": [0, 1, 2], "y": [1, 2, 4]} | change)


@pytest.mark.parametrize("x", [1.0, [1.0], [1, 2, 3], np.ones((4, 1)), np.ones((2, 3)), np.ones((2, 2, 2))])
def test_points_with_the_wrong_number_of_inputs_are_refused(surrogate, x):
    for method in (surrogate, surrogate.predict):
        with pytest.raises(ValueError, match="fitted to 2 inputs"):
            method(x)


def test_a_point_that_is_not_finite_is_refused(surrogate):
    with pytest.raises(ValueError, match=r"x\[0, 1\] is nan"):
        surrogate.predict([[0, np.nan]])


def test_the_docstrings_example():
    assert doctest.testmod(kriging) == (0, 4)
