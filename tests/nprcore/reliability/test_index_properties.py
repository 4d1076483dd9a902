"""Closed forms on random products of blocks, and what must not change a result."""

import numpy as np
import pytest

from testbed.support import prepared, verified

QUICK = {"method": "monte-carlo", "samples": 200}  # the leanest search there is


def random_product(rng, d):
    centres, radii = rng.normal(0, 3, d), 10 ** rng.uniform(-1, 1, d)
    variables = {f"x{i}": {"interval": [c - r, c + r]} for i, (c, r) in enumerate(zip(centres, radii, strict=True))}
    names, sets = list(variables), {}
    while names:
        size = min(rng.integers(1, 7), len(names))
        members, names = names[:size], names[size:]
        if size > 1:
            correlation = np.corrcoef(rng.normal(size=(size, 3 * size))).round(6)
            shape = str(rng.choice(["ellipsoid", "ellipsoid", "mp1", "mp2", "mp-rect", "mp-lower"]))
            sets[f"s{len(sets)}"] = {"variables": members, "shape": shape, "correlation": correlation.tolist()}
    return {"variables": variables, "sets": sets}


@pytest.mark.parametrize("index", [0.01, 0.6, 1.7, 50, -0.01, -0.8, -12])
@pytest.mark.parametrize("d", [1, 4, 13, 30])
def test_linear_limit_states_match_the_closed_form(d, index):
    rng = np.random.default_rng([d, int(1e4 + 100 * index)])
    study = random_product(rng, d)
    slopes = dict(zip(study["variables"], rng.normal(size=d), strict=True))
    middle = spread = 0.0
    for block in prepared(study | {"requirements": {"r": "x0 <= 1"}})[1].blocks:
        (piece,), slope = block.pieces, np.array([slopes[name] for name in block.names])
        middle += slope @ piece.centre
        spread += np.linalg.norm(slope @ piece.matrix, 2 if piece.round else 1)
    load = " + ".join(f"({slope})*{name}" for name, slope in slopes.items())
    system = verified(study | {"requirements": {"r": f"{load} <= {middle + index * spread}"}, "verify": QUICK})[
        "system"
    ]
    assert system["index"] == pytest.approx(index, rel=1e-6)
    assert system["converged"]


def column(units=(1, 1, 1, 1), order="abc", idle=()):
    spans = {"a": (2, 3), "b": (5, 9), "c": (-1, 1)}
    variables = {name: {"interval": [0, 1]} for name in idle}
    variables |= {name: {"interval": [end * units["abc".index(name)] for end in spans[name]]} for name in order}
    a, b, c = (f"({name}/{unit})" for name, unit in zip("abc", units, strict=False))
    members = [name for name in order if name != "c"]
    return {
        "variables": variables,
        "sets": {"s": {"variables": members, "correlation": [[1, 0.4], [0.4, 1]]}},
        "requirements": {"r": f"{units[3]}*({a}**2*{b} + 4*sin({c})) <= {units[3]}*66"},
    }


@pytest.fixture(scope="module")
def plain():
    return verified(column())["system"]


@pytest.mark.parametrize(
    "change",
    [
        {"units": (1e-9, 1e11, 1e3, 1e11)},
        {"units": (1e11, 1e-9, 1e-9, 1e-9)},
        {"order": "cba"},
        {"idle": [f"idle{i}" for i in range(40)]},
    ],
)
def test_results_ignore_units_order_and_idle_variables(plain, change):
    system = verified(column(**change))["system"]
    assert system["index"] == pytest.approx(plain["index"], rel=1e-7)
    assert system["safe_fraction"] == pytest.approx(plain["safe_fraction"], abs=1e-3 if "order" in change else 1e-9)


def test_idle_variables_inside_an_ellipsoid():
    names = [f"x{i}" for i in range(20)]
    study = {
        "variables": {name: {"interval": [-1, 1]} for name in names},
        "sets": {"s": {"variables": names, "shape": "ellipsoid"}},
        "requirements": {"r": "x3**2 + x17 <= 2"},
    }
    assert verified(study)["system"]["index"] == pytest.approx(1.75**0.5, rel=1e-6)
