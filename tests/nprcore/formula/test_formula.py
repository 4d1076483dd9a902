"""Formulas against values worked by hand or by the standard library."""

import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from nprcore.errors import InputError
from nprcore.formula.formula import Formula, Requirement
from nprcore.formula.operations import FUNCTIONS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

VALUES = {"x": np.array([1.0, 2.0]), "h": np.array([[3.0, -4.0], [6.0, 8.0]]), "long": np.ones((2, 3))}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + a*3 - 8/a/2", 5),
        ("-a^2", -4),
        ("3*a^3 + a**4", 40),
        ("a^3^2", 512),
        ("a**-1*6", 3),
        ("1 - -a - 1", 2),
        ("9**9**9", math.inf),
        ("a/0", math.inf),
        ("(-a)**0.5", math.nan),
        ("3 × a − 1e−1", 5.9),
        ("cos(pi) + ln(a) + log10(100) + log2(8)", 4 + math.log(2)),
        ("atan2(1, a) + erf(a) + hypot(3, 4)", math.atan2(1, 2) + math.erf(2) + 5),
        ("max(1, a, 0) + min(a)", 4),
        ("where(1 < a <= 2, 7, sqrt(-a))", 7),
        ("where(sqrt(-a) < 1, 1, 2)", math.nan),
        ("max(1, sqrt(-a))", math.nan),
        ("+".join(["a"] * 1000), 2000),
        ("1+1*abs(" * 100 + "a" + ")" * 100, 102),
    ],
    ids=lambda value: str(value)[:30],
)
def test_arithmetic(text, expected):
    assert_allclose(Formula(text)({"a": 2}), expected)


def test_names():
    formula = Formula("lambda*σ + yield + F.mean + rho.E.F + e + max(max, pi) + µ")
    assert formula.names == {"lambda", "σ", "yield", "F.mean", "rho.E.F", "e", "max", "µ"}
    assert formula(dict.fromkeys(formula.names, 4.0)) == 40


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("h*x", [[3, -4], [12, 16]]),
        ("max(h, x)", [[3, 1], [6, 8]]),
        ("h - mean(h)", [[3.5, -3.5], [-1, 1]]),
        ("max(abs(h)) + min(h)", [0, 14]),
        ("rms(h)^2", [12.5, 50]),
        ("h[0] + last(h) + (h*x)[-1]", [-5, 30]),
        ("where(x > 1, h, 0)", [[0, 0], [6, 8]]),
    ],
)
def test_histories(text, expected):
    assert_allclose(Formula(text)(VALUES), expected)


@pytest.mark.parametrize("text", ["x", "max(x)", "h[0]"])
def test_result_is_not_a_view_of_the_input(text):
    assert not any(np.shares_memory(Formula(text)(VALUES), value) for value in VALUES.values())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "__import__"),
        ("x.__class__", "__class__"),
        ("open(x)", "function 'open'"),
        ("np.sqrt(x)", "Did you mean 'sqrt'"),
        ("2x", r"2\*x"),
        ("x²", r"x\*\*2"),
        ("1,5*x", "point"),
        ("x $ 2", r"'\$' at character 3"),
        ("(x", "Close the bracket"),
        ("x +", "ends too soon"),
        (" ", "empty"),
        ("x < 1", "requirement"),
        ("sqrt(x, 2)", "takes 1 argument"),
        ("max()", "at least 1"),
        ("where(x, 1, 2)", "comparison"),
        ("h[2]", "2 steps"),
        ("h[x]", "whole number"),
        ("x[0]", "needs a history"),
        ("mean(x)", "needs a history"),
        ("h + long", "2 and 3 steps"),
        ("X", "Did you mean 'x'"),
        ("(" * 5000 + "x" + ")" * 5000, "nested"),
        ("-" * 5000 + "x", "nested"),
        ("x^" * 5000 + "x", "nested"),
        ("x+" * 20000 + "x", "limit"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        Formula(text)(VALUES)


@pytest.mark.parametrize(
    ("text", "margin", "strict"),
    [
        ("x <= 5", [4, 3], False),
        ("x > 5", [-4, -3], True),
        ("0.5 ≤ x ≤ 2.25", [0.5, 0.25], False),
        ("h ≥ x", [-5, 4], False),
    ],
)
def test_margins(text, margin, strict):
    assert_array_equal(Requirement(text).margin(VALUES), margin)
    assert Requirement(text).strict is strict


@pytest.mark.parametrize("text", ["x", "x == 1", "x = 1", "x =< 1", "x < 1 and x > 0", "x <= 250 MPa"])
def test_a_requirement_is_an_inequality(text):
    with pytest.raises(InputError) as caught:
        Requirement(text)
    assert caught.value.hint


def test_pickled_and_hashed_by_text():
    both = {Formula("x^3"), Requirement("x < 1")}
    assert pickle.loads(pickle.dumps(both)) == both


PIECES = [*"xh0123.e+-*/^()[],<>= ", "long", "**", "<=", "pi", *(f"{name}(" for name in FUNCTIONS)]


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_gives_a_result_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert Formula(text)(VALUES).dtype == float
    with contextlib.suppress(InputError):
        assert Requirement(f"{text} <= x").margin(VALUES).shape == (2,)
