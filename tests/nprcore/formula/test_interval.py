"""Interval evaluation against mpmath, at 400 digits."""

import itertools
import operator
import zlib

import mpmath
import numpy as np
import pytest

from nprcore.formula.enclosure import Enclosure
from nprcore.formula.formula import Formula
from nprcore.formula.graph import Graph, NoIntervalForm
from nprcore.formula.interval import Interval
from nprcore.formula.interval_forms import FORMS, OF_HISTORIES
from nprcore.formula.operations import BINARY, COMPARISONS, FUNCTIONS

BOXES = 60
SPECIAL = [0.0, 1.0, -1.0, 2.0, -3.0, 0.5, np.pi, np.pi / 2, -np.pi / 2, 710.0, -750.0, 1e-170, 5e-324, 1e22, 1e200]
MP = mpmath.mp.clone()
MP.dps = 400  # enough to tell 1 + 5e-324 from 1
HOLDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}
SAME_NAME = "sqrt exp log ln log10 sin cos tan asin acos atan sinh cosh tanh erf sign floor ceil"
EXACT = {
    **{f"{name}(x)": getattr(MP, name) for name in SAME_NAME.split()},
    **{f"x^{p}": lambda x, p=p: x ** MP.mpf(p) for p in (0, 1, 2, 3, 4, 5, 6, -1, -2, 0.5, 1.5, -0.3)},
    **{f"where(x {c} y, 1, 0)": lambda x, y, c=c: int(HOLDS[c](x, y)) for c in COMPARISONS},
    "log2(x)": lambda x: MP.log(x, 2),
    "abs(x)": abs,
    "-x": operator.neg,
    "x * x": lambda x: x * x,
    "x + y": operator.add,
    "x - y": operator.sub,
    "x * y": operator.mul,
    "x / y": operator.truediv,
    "x ^ y": operator.pow,
    "atan2(x, y)": MP.atan2,
    "hypot(x)": abs,
    "hypot(x, y)": MP.hypot,
    "hypot(x, y, z)": lambda x, y, z: MP.sqrt(x * x + y * y + z * z),
    "min(x, y, z)": min,
    "max(x, y, z)": max,
    "where(x < y <= 1, z, x)": lambda x, y, z: z if x < y <= 1 else x,
    "where(x > 1, sqrt(x - 1), y)": lambda x, y: MP.sqrt(x - 1) if x > 1 else y,
    "where(x < y, x, (x - y)^1.5)": lambda x, y: x if x < y else (x - y) ** 1.5,
}


def enclosed(text, **boxes):
    """The range, where it is defined, and the slopes by name."""
    graph = Graph()
    names = {name: graph.variable(name) for name in boxes}
    root = graph.add(Formula(text), names)
    inputs = {names[name]: Interval.between(*ends) for name, ends in boxes.items()}
    found = Enclosure(graph, graph.order([root]), inputs)
    slopes = found.gradient(root)
    return found.ranges[root], found.defined[root], {name: slopes[number] for name, number in names.items()}


def random_ends(rng):
    """Points, and boxes from an ulp wide to huge, many of which end at a number where something happens."""
    start = rng.normal(size=BOXES) * rng.choice([0.4, 3, 1e-8, 40, 1e9], BOXES, p=[0.4, 0.3, 0.1, 0.1, 0.1])
    start = np.where(rng.random(BOXES) < 0.3, rng.choice(SPECIAL, BOXES), start)
    width = rng.normal(size=BOXES) * rng.choice([0, 1e-16, 1e-6, 0.1, 1, 8], BOXES)
    return np.sort([start, start + width], axis=0)


def test_every_operation_has_a_form_and_an_exact_value_to_check_it():
    assert {*FUNCTIONS, *BINARY, *COMPARISONS} - OF_HISTORIES <= set(FORMS)
    assert [name for name in FUNCTIONS.keys() - OF_HISTORIES if not any(t.startswith(f"{name}(") for t in EXACT)] == []
    assert [symbol for symbol in (*BINARY, *COMPARISONS) if not any(f"x {symbol} y" in t for t in EXACT)] == []


@pytest.mark.parametrize("text", [*(f"{name}(x)" for name in sorted(OF_HISTORIES)), "x[0]"])
def test_a_history_is_refused(text):
    with pytest.raises(NoIntervalForm):
        enclosed(text, x=(0, 1))


@pytest.mark.parametrize("text", EXACT)
def test_the_range_holds_every_value_and_the_slopes_every_difference(text):
    rng, formula = np.random.default_rng(zlib.crc32(text.encode())), Formula(text)
    boxes = {name: random_ends(rng) for name in sorted(formula.names)}
    value, defined, slopes = enclosed(text, **boxes)
    assert defined.mean() > 0.15
    for box in np.flatnonzero(defined):
        ends = np.array([own[:, box] for own in boxes.values()])
        inner = [np.clip(x, *ends.T) for x in (0.0, *rng.uniform(*ends.T, (2, len(ends))))]
        points = np.array([*itertools.product(*ends), *inner])
        computed = formula(dict(zip(boxes, points.T, strict=True)))
        assert (value.lower[box] <= computed).all() and (computed <= value.upper[box]).all(), ends
        exact = [EXACT[text](*map(MP.mpf, point)) for point in points]
        assert all(value.lower[box] <= own <= value.upper[box] for own in exact), ends
        limits = [np.broadcast_to(slope.ends, (2, BOXES))[:, box] for slope in slopes.values()]
        for point, own in zip(points[:-1], exact, strict=False):
            steps = [MP.mpf(a) - MP.mpf(b) for a, b in zip(point, points[-1], strict=True)]
            terms = [sorted(step * MP.mpf(s) for s in pair) for step, pair in zip(steps, limits, strict=True) if step]
            noise = MP.mpf(10) ** (10 - MP.dps) * (abs(own) + abs(exact[-1]))
            assert sum(t[0] for t in terms) - noise <= own - exact[-1] <= sum(t[1] for t in terms) + noise, ends


@pytest.mark.parametrize("text", EXACT)
def test_a_small_box_has_a_small_range_and_sharp_slopes(text):
    point = {name: at for name, at in {"x": 0.7, "y": 0.4, "z": 0.2}.items() if name in Formula(text).names}
    value, defined, slopes = enclosed(text, **{name: (at, at + 1e-9) for name, at in point.items()})
    assert defined.all() and max(np.ptp(own.ends) for own in (value, *slopes.values())) < 1e-7


@pytest.mark.parametrize(
    ("text", "ends", "expected"),
    [
        ("sqrt(x)", (0, 1), True),
        ("sqrt(1 - x)", (0, 1), True),
        ("sqrt(x*x + x^4)", (-1, 1), True),
        ("sqrt(x)", (-1e-300, 1), False),
        ("0 * log(x)", (0, 1), False),
        ("0 / x", (-1, 1), False),
        ("tanh(1 / x)", (-1, 1), False),
        ("min(1, exp(x))", (0, 800), False),
        ("x^-1", (-1, 1), False),
        ("(-2)^x", (1, 3), False),
        ("tan(x)", (1, 2), False),
        ("asin(x)", (0, 1.01), False),
        ("x + 1/0", (0, 1), False),
        ("where(x > 0, log(x), 0)", (-2, -1), True),
        ("where(x > 0, sqrt(x), 0)", (-1, 1), True),
        ("where(x > -0.1, sqrt(x), 0)", (-1, 1), False),
        ("where(log(x) > 0, 1, 1)", (-1, 1), False),
    ],
)
def test_where_a_formula_is_surely_defined(text, ends, expected):
    assert enclosed(text, x=ends)[1].item() is expected
