"""Problems with known answers, shared by the tests, the validation studies and the benchmarks."""

import math
from pathlib import Path

from scipy.special import ndtr

from nprcore.study.yamlfile import read_document
from testbed.support import normal

PUBLISHED = read_document(Path(__file__).parent / "data" / "reliability_problems.yaml").data


def published(name, **sections):
    """The study, and its reference failure probability."""
    problem = PUBLISHED[name]
    study = {"variables": problem["variables"], "requirements": {"g": problem["requirement"]}, **sections}
    return study, problem["failure_probability"]


def _bounded(variables, requirement, lower, upper):
    return {"variables": variables, "requirements": {"g": requirement}}, float(ndtr(-lower)), float(ndtr(-upper))


# Each: the study and its closed-form bounds. The first two are from the tests of UncertaintyQuantification.jl.
P_BOXES = {
    "two normal p-boxes": _bounded(
        {"X": normal([-1, 1], [1, 2]), "Y": normal([-1, 1], [1, 2])}, "9 + X + Y >= 0", 11 / 2**0.5, 7 / 8**0.5
    ),
    "interval and normal": _bounded({"X": {"interval": [-1, 1]}, "Y": normal(0, 2)}, "9 + X + Y >= 0", 5, 4),
    "extreme inside the set": _bounded(
        {"a": {"interval": [-1, 1]}, "b": {"interval": [0, 1]}, "Y": normal(0, 1)},
        "Y <= 2.5 + (a - 0.3)**2 + (b - 0.8)**2",
        2.5 + 1.3**2 + 0.8**2,
        2.5,
    ),
    "two failure regions": (
        {"variables": {"X": normal([-0.4, 0.6], 1)}, "requirements": {"g": "min(4.5 + X, 100*(4.5 - X)) >= 0"}},
        float(2 * ndtr(-4.5)),
        float(ndtr(-3.9) + ndtr(-5.1)),
    ),
}

YOUN_CHOI = {
    "variables": {
        "m1": {"design": [0, 10], "start": 5},
        "m2": {"design": [0, 10], "start": 5},
        "x1": normal("m1", 0.3),
        "x2": normal("m2", 0.3),
    },
    "requirements": {
        "first": "x1**2*x2/20 >= 1",
        "second": "(x1+x2-5)**2/30 + (x1-x2-12)**2/120 >= 1",
        "third": "80/(x1**2+8*x2+5) >= 1",
    },
    "target": {"failure_probability": float(ndtr(-3))},
    "design": {"minimize": "m1 + m2"},
}

SHORT_COLUMN = {
    "variables": {
        "b": {"design": [5, 15]},
        "h": {"design": [15, 25]},
        "P": normal(500, 100),
        "M": normal(2000, 400),
        "Y": {"lognormal": {"mean": 5, "std": 0.5}},
    },
    "correlations": [{"between": ["P", "M"], "rho": 0.5}],
    "requirements": {"strength": "4*M/(b*h**2*Y) + P**2/(b*h*Y)**2 <= 1"},
    "target": {"failure_probability": float(ndtr(-2.5))},
    "design": {"minimize": "b*h"},
}


def youn_choi_by_counting(values, n, rng):
    """The greatest failure probability of the three, by plain NumPy."""
    x1, x2 = rng.normal(values["m1"], 0.3, n), rng.normal(values["m2"], 0.3, n)
    margins = [x1**2 * x2 / 20, (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120, 80 / (x1**2 + 8 * x2 + 5)]
    return max(float((margin < 1).mean()) for margin in margins)


def short_column_by_counting(values, n, rng):
    b, h, z = values["b"], values["h"], rng.standard_normal((2, n))
    load, moment = 500 + 100 * z[0], 2000 + 400 * (0.5 * z[0] + 0.75**0.5 * z[1])
    strength = rng.lognormal(math.log(5 / 1.01**0.5), math.log(1.01) ** 0.5, n)
    return float((4 * moment / (b * h**2 * strength) + load**2 / (b * h * strength) ** 2 > 1).mean())


# Each: the study, the recomputed least cost, and an independent count of failures.
DESIGNS = {
    "Youn and Choi": (YOUN_CHOI, 6.729, youn_choi_by_counting),
    "short column": (SHORT_COLUMN, 8.649 * 25, short_column_by_counting),
}

STAIRCASE_P_BOX = {
    "variables": {
        "x": {
            "staircase": {
                "support": [-5, 5],
                "mean": [-0.3, 0.3],
                "variance": [0.8, 1.2],
                "skewness": [-0.3, 0.3],
                "kurtosis": [2.5, 3.5],
            }
        },
        "w": {"staircase": {"support": [-5, 5], "mean": [-0.2, 0.2], "variance": 1, "skewness": 0, "kurtosis": 3}},
        "e": {"interval": [-0.3, 0.3]},
    },
    "requirements": {"g": "x + w + e <= 2"},
}
