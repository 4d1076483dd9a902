"""Design problems that defeat a local search, each with its least cost and its margins, found without the product."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats


@dataclass(frozen=True)
class DesignCase:
    study: dict
    least: Callable[[], float]
    margin: Callable[[np.ndarray], float]  # the least at a design, whose values are in the study's order

    def margin_at(self, values):
        return float(self.margin(np.array([values[name] for name in self.study["variables"] if name in values])))


def _designs(**ranges):
    return {name: {"design": list(ends)} for name, ends in ranges.items()}


def _intervals(**ranges):
    return {name: {"interval": list(ends)} for name, ends in ranges.items()}


def _lognormal(mean, std):
    return {"lognormal": {"mean": mean, "std": std}}


def _lognormal_quantile(mean, std, exceeded):
    spread = np.log1p((std / mean) ** 2) ** 0.5
    return mean * np.exp(spread * stats.norm.isf(exceeded) - spread**2 / 2)


def _vertices(intervals):
    return np.array(list(itertools.product(*intervals))).T


def _least_on_grid(margins, intervals):
    """A design's least margin over a grid of the box of unknowns, which includes its vertices."""
    grid = _vertices([np.linspace(*ends, 11) for ends in intervals.values()])
    return lambda design: np.min(margins(design, grid))


def least_at_vertices(cost, margins, ranges, intervals, starts=20):
    """By SLSQP from many starts, with `margins(design, unknowns)` held at every vertex of the box of unknowns."""
    vertices, bounds = _vertices(intervals), np.log(list(ranges))
    held = {"type": "ineq", "fun": lambda y: np.ravel(margins(np.exp(y), vertices))}
    ends = [
        optimize.minimize(
            lambda y: np.log(cost(np.exp(y))), start, method="SLSQP", bounds=bounds, constraints=held, tol=1e-10
        )
        for start in np.random.default_rng(0).uniform(*bounds.T, (starts, len(bounds)))
    ]
    return min(float(np.exp(end.fun)) for end in ends if held["fun"](end.x).min() > -1e-7)


def _isolator(k):
    load = _lognormal_quantile(1, 0.1, 1e-3)
    return np.minimum(1 - load / np.sqrt((1 - 100 / k) ** 2 + 1 / k) / 1.7, 1 - 30 * load / k / 0.85)


def _least_isolator():
    k = np.geomspace(20, 2000, 200_001)
    return k[_isolator(k) >= 0].min()


# Two feasible ranges of stiffness, on either side of a resonance. The start lies in the heavier.
ISOLATOR = DesignCase(
    {
        "variables": _designs(k=(20, 2000)) | {"load": _lognormal(1, 0.1)},
        "requirements": {"force": "load/sqrt((1 - 100/k)**2 + 1/k) <= 1.7", "sag": "30*load/k <= 0.85"},
        "target": {"failure_probability": 1e-3},
        "design": {"minimize": "k"},
    },
    _least_isolator,
    lambda design: _isolator(design[0]),
)

_SPRING = {"wire": (0.05, 2), "coil": (0.25, 1.3), "turns": (2, 15)}
_SPRING_ERRORS = {"e_wire": (-5e-4, 5e-4), "e_coil": (-2e-3, 2e-3), "e_turns": (-0.05, 0.05)}


def _spring(design, errors):
    d, c, n = design[:, None] + errors
    shear = (4 * c**2 - d * c) / (12566 * (c * d**3 - d**4)) + 1 / (5108 * d**2)
    return [c**3 * n / (71785 * d**4) - 1, 1 - shear, 140.45 * d / (c**2 * n) - 1, 1.5 - d - c]


# The tension spring, with tolerances. Its feasible designs form a thin, curved sliver.
SPRING = DesignCase(
    {
        "variables": _designs(**_SPRING) | _intervals(**_SPRING_ERRORS),
        "model": {"expressions": {"d": "wire + e_wire", "c": "coil + e_coil", "n": "turns + e_turns"}},
        "requirements": {
            "deflection": "c**3*n/(71785*d**4) >= 1",
            "shear": "(4*c**2 - d*c)/(12566*(c*d**3 - d**4)) + 1/(5108*d**2) <= 1",
            "surge": "140.45*d/(c**2*n) >= 1",
            "diameter": "d + c <= 1.5",
        },
        "design": {"minimize": "(turns + 2)*coil*wire**2"},
    },
    lambda: least_at_vertices(
        lambda x: (x[2] + 2) * x[1] * x[0] ** 2, _spring, _SPRING.values(), _SPRING_ERRORS.values()
    ),
    _least_on_grid(_spring, _SPRING_ERRORS),
)

_FLEXIBILITIES = {f"a{i}": c for i, c in enumerate([1, 2, 3, 5, 8, 13, 21, 34, 55, 89])}

# Ten areas, each free over four decades. At the optimum they go as the roots of their coefficients.
WIDE_RANGES = DesignCase(
    {
        "variables": _designs(**dict.fromkeys(_FLEXIBILITIES, (0.1, 1000))) | {"load": _lognormal(1, 0.2)},
        "requirements": {"sag": f"load*({' + '.join(f'{c}/{a}' for a, c in _FLEXIBILITIES.items())}) <= 50"},
        "target": {"failure_probability": 1e-4},
        "design": {"minimize": " + ".join(_FLEXIBILITIES)},
    },
    lambda: sum(c**0.5 for c in _FLEXIBILITIES.values()) ** 2 * _lognormal_quantile(1, 0.2, 1e-4) / 50,
    lambda areas: 1 - (list(_FLEXIBILITIES.values()) / areas).sum() * _lognormal_quantile(1, 0.2, 1e-4) / 50,
)

_WELD = {"h": (0.125, 2), "l": (0.1, 10), "t": (0.1, 10), "b": (0.1, 2)}
_WELD_UNKNOWNS = {"P": (5700, 6300), "L": (13.8, 14.2), "E": (29e6, 31e6)}


def _welded_beam(design, unknowns):
    (h, weld, t, b), (load, span, modulus) = design, unknowns
    radius, polar = np.hypot(weld, h + t) / 2, 8**0.5 * h * weld * (weld**2 / 12 + (h + t) ** 2 / 4)
    direct, twisting = load / (2**0.5 * h * weld), load * (span + weld / 2) * radius / polar
    shear = np.sqrt(direct**2 + direct * twisting * weld / radius + twisting**2)
    buckling = 4.013 * modulus * t * b**3 / (6 * span**2) * (1 - t / (2 * span) * 0.625**0.5)
    bending, sag = 6 * load * span / (b * t**2), 4 * load * span**3 / (modulus * t**3 * b)
    return [1 - shear / 13600, 1 - bending / 30000, 1 - sag / 0.25, buckling / load - 1, b - h + 0 * load]


def least_welded_beam(unknowns):
    """For intervals of the load, the span and the modulus."""

    def cost(x):
        return 1.10471 * x[0] ** 2 * x[1] + 0.04811 * x[2] * x[3] * (14 + x[1])

    return least_at_vertices(cost, _welded_beam, _WELD.values(), unknowns)


# The welded beam, with its load, span and modulus in intervals. Four constraints are active.
WELDED_BEAM = DesignCase(
    {
        "variables": _designs(**_WELD) | _intervals(**_WELD_UNKNOWNS),
        "model": {
            "expressions": {
                "R": "sqrt(l**2 + (h + t)**2)/2",
                "direct": "P/(sqrt(2)*h*l)",
                "twisting": "P*(L + l/2)*R/(sqrt(8)*h*l*(l**2/12 + (h + t)**2/4))",
            }
        },
        "requirements": {
            "shear": "sqrt(direct**2 + direct*twisting*l/R + twisting**2) <= 13600",
            "bending": "6*P*L/(b*t**2) <= 30000",
            "sag": "4*P*L**3/(E*t**3*b) <= 0.25",
            "buckling": "4.013*E*t*b**3/(6*L**2)*(1 - t/(2*L)*sqrt(0.625)) >= P",
        },
        "design": {"minimize": "1.10471*h**2*l + 0.04811*t*b*(14 + l)", "constraints": ["h <= b"]},
    },
    lambda: least_welded_beam(_WELD_UNKNOWNS.values()),
    _least_on_grid(_welded_beam, _WELD_UNKNOWNS),
)

_NODES = 360.0 * np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]])  # inches; the last two are pinned
_BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
_SPANS = _NODES[_BARS[:, 1]] - _NODES[_BARS[:, 0]]
_LENGTHS = np.linalg.norm(_SPANS, axis=1)
_STRETCH = ((np.eye(6)[_BARS[:, 1]] - np.eye(6)[_BARS[:, 0]])[:, :4, None] * _SPANS[:, None]).reshape(10, 8)
_STRETCH /= _LENGTHS[:, None]
_AREAS = [f"A{i}" for i in range(1, 11)]
_TRUSS_UNKNOWNS = {"P1": (90, 110), "P2": (90, 110), "E": (9500, 10500)}  # kips and ksi


def _truss(areas, outer, inner, modulus):
    """The stresses `(n, 10)` and the downward deflections `(n, 4)`."""
    loads = np.zeros((len(outer), 8, 1))
    loads[:, 3, 0], loads[:, 7, 0] = -outer, -inner
    moved = np.linalg.solve((_STRETCH.T * (areas / _LENGTHS)[..., None, :]) @ _STRETCH, loads)[..., 0]
    return moved @ _STRETCH.T / _LENGTHS, -moved[:, 1::2] / modulus[:, None]


def ten_bar_truss(A1, A2, A3, A4, A5, A6, A7, A8, A9, A10, P1, P2, E):
    stresses, sags = _truss(np.column_stack([A1, A2, A3, A4, A5, A6, A7, A8, A9, A10]), P1, P2, E)
    outputs = {f"stress{i + 1}": stress for i, stress in enumerate(np.abs(stresses).T)}
    return outputs | {"stress": np.abs(stresses).max(axis=1), "upper": sags[:, 0], "lower": sags[:, 1]}


def _truss_margins(sag):
    def margins(areas, unknowns):
        stresses, sags = _truss(areas, *unknowns)
        return np.hstack([1 - stresses / 25, 1 + stresses / 25, 1 - sags / sag])

    return margins


def least_ten_bar_truss(unknowns, sag=2.0):
    """For intervals of the two loads and the modulus."""
    return least_at_vertices(lambda areas: 0.1 * areas @ _LENGTHS, _truss_margins(sag), [(0.1, 40)] * 10, unknowns)


def _truss_study(requirements):
    weight = " + ".join(f"{0.1 * length:.6f}*{area}" for area, length in zip(_AREAS, _LENGTHS, strict=True))
    return {
        "variables": _designs(**dict.fromkeys(_AREAS, (0.1, 40))) | _intervals(**_TRUSS_UNKNOWNS),
        "model": {"python": f"{__file__}:ten_bar_truss"},
        "requirements": requirements,
        "design": {"minimize": weight},
    }


# The ten-bar truss, with its two loads and its modulus in intervals.
TEN_BAR_TRUSS = DesignCase(
    _truss_study({f"bar{i}": f"stress{i} <= 25" for i in range(1, 11)} | {"top": "upper <= 2", "bottom": "lower <= 2"}),
    lambda: least_ten_bar_truss(_TRUSS_UNKNOWNS.values()),
    _least_on_grid(_truss_margins(2.0), _TRUSS_UNKNOWNS),
)

# The same for strength alone, as one requirement on the greatest stress. Its optimum lies on many kinks at once.
STRESSED_TRUSS = DesignCase(
    _truss_study({"strength": "stress <= 25"}),
    lambda: least_ten_bar_truss(_TRUSS_UNKNOWNS.values(), sag=1e3),
    _least_on_grid(_truss_margins(1e3), _TRUSS_UNKNOWNS),
)

CASES = {
    "isolator": ISOLATOR,
    "spring": SPRING,
    "wide ranges": WIDE_RANGES,
    "welded beam": WELDED_BEAM,
    "ten-bar truss": TEN_BAR_TRUSS,
    "ten-bar truss, greatest stress": STRESSED_TRUSS,
}
