"""The indices and safe fractions of the four papers, from study files.

Each reference is recomputed by an independent script. What the paper prints is shown beside it.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, special

from nprcore.arrays import Array
from nprcore.study.yamlfile import read_document
from testbed.support import verified
from validation.table import Row

Study = dict[str, Any]

DATA = Path(__file__).parents[1] / "testbed" / "data"
CONFIGS = Path(__file__).parent.parent / "configs"

SHELL_FRACTION, WIDEST_CUT, SHELL_CALLS = 1.18e-7, 1.97455, 200_000
CLUSTERS = {
    "two_clusters_2d": ("2*x1 - 3*x2 + a >= 0", "foam", {3: 0.119, 5: 0.257, 7: 0.640, 9: 0.994}),
    "two_clusters_3d": ("x1**2*x2 + x2**2 - x3 + a >= 0", "soam", {-20: 0.794, -30: 0.591, -40: 0.390, -50: 0.169}),
}
HE = [  # load, modulus, index, safe fraction
    ([20, 30], [195, 205], 0.2362, 0.6490),
    ([20, 25], [195, 205], 1.1437, 1.0),
    ([18, 26], [195, 225], 0.9516, 0.9937),
]


def example(name: str) -> Study:
    return dict(read_document(CONFIGS / name / "study.yaml").data)


def beam(strength: float, shape: str) -> Study:
    study = example("beam")
    study["variables"]["S"] = strength
    study["sets"]["geometry"] |= {"samples": str(DATA / "beam_geometry.csv"), "shape": shape}
    return study


def clusters(data: str, a: float, method: str = "auto") -> Study:
    names = ["x1", "x2", "x3"][: int(data[-2])]
    return {
        "variables": {"a": a},
        "sets": {"x": {"variables": names, "samples": str(DATA / f"{data}.csv"), "shape": "clusters"}},
        "requirements": {"g": CLUSTERS[data][0]},
        "verify": {"method": method},
    }


def polynomial() -> Study:
    """Sun's example 1."""
    spans = {"X1": (10, 1.5), "X2": (25, 3), "X3": (0.8, 0.12), "X4": (0.0625, 0.025), "X5": (1.2, 0.1)}
    margin = (
        "X5 - 0.00115*X1*X2 + 0.00157*X2**2 + 0.00117*X1**2 + 0.0135*X2*X3 - 0.0705*X2 - 0.00534*X1 - 0.0149*X1*X3"
        " - 0.0611*X2*X4 + 0.0717*X1*X4 - 0.226*X3 + 0.0333*X3**2 - 0.558*X3*X4 + 0.998*X4 - 1.339*X4**2"
    )
    return {
        "variables": {name: {"interval": [c - r, c + r]} for name, (c, r) in spans.items()},
        "sets": {"x": {"variables": list(spans), "shape": "box", "fuzzy": [1, 1.5]}},
        "requirements": {"g": f"{margin} >= 0"},
    }


def widest_shell() -> Study:
    """The fuzzy shell's widest cut, as an ordinary ellipsoid."""
    study = example("fuzzy-shell")
    del study["sets"]["shell"]["fuzzy"]
    for variable in study["variables"].values():
        low, high = variable["interval"]
        variable["interval"] = [(low + high + side * WIDEST_CUT * (high - low)) / 2 for side in (-1, 1)]
    return study


def cantilever(load: list[int], modulus: list[int]) -> Study:
    """He and Luo's, in kN/m and GPa. Its length is not printed; 2 m spans their data."""
    return {
        "variables": {"P": {"interval": load}, "E": {"interval": modulus}, "L": 2, "I": 118.6e-6},
        "sets": {"x": {"variables": ["P", "E"], "shape": "circumscribed-ellipsoid"}},
        "model": {"expressions": {"rotation": "1e3*P*L**3/(6*1e9*E*I)"}},
        "requirements": {"g": "rotation <= 0.0015"},
    }


def _row(topic: str, quantity: str, printed: str, reference: float, value: float, within: float) -> Row:
    beside = f" (printed {printed})" if printed else ""
    return Row(topic, quantity, f"{reference:g}{beside}", f"{value:.6g}", abs(value - reference) <= within)


def _index(topic: str, printed: str, reference: float, entry: Study, key: str = "index") -> Row:
    return _row(topic, key.replace("_", " "), printed, reference, entry[key], 1e-4)


def _fraction(topic: str, reference: float, entry: Study) -> Row:
    return _row(topic, "safe fraction", "", reference, entry["safe_fraction"], 0.003)


def ni() -> Iterator[Row]:
    unstated = "2.0, with no S stated"
    yield _index("Ni, beam, ellipsoid, S = 250", unstated, 1.2689, verified(beam(250, "ellipsoid"))["system"])
    yield _index("Ni, beam, mp2, S = 250", "", 0.8621, verified(beam(250, "mp2"))["system"])
    weak = verified(beam(220, "ellipsoid"))["system"]
    yield _index("Ni, beam, ellipsoid, S = 220", "", 0.7178, weak)
    yield _fraction("Ni, beam, ellipsoid, S = 220", 0.9447, weak)


def multi_cluster(every: int = 1) -> Iterator[Row]:
    """The paper gives these only as curves."""
    for data, (_, method, fractions) in CLUSTERS.items():
        for a, reference in list(fractions.items())[every - 1 :: every]:
            topic = f"Clusters, {data[-2]} variables, a = {a}"
            yield _fraction(topic, reference, verified(clusters(data, a))["system"])
            entry = verified(clusters(data, a, method))["system"]
            share = entry["safe_fraction"] if entry["method"] == method else math.nan
            yield _row(topic, f"safe fraction by {method.upper()}", "", reference, share, 0.003)


def sun() -> Iterator[Row]:
    first, shell = verified(polynomial())["system"], verified(example("fuzzy-shell"))["system"]
    yield _index("Sun, example 1", "1.1641 at scale 1.01272, which agrees", 1.17888, first)
    yield _index("Sun, example 1", "1.0297", 1.0297, first, "fuzzy_index")
    inside = (first["worst_case"]["X2"] - 25) / 3
    yield _row("Sun, example 1", "normalised X2 at the worst point", "", -0.165, inside, 0.001)
    yield _index("Sun, shell", "1.9521", 1.94565, shell)
    yield _index("Sun, shell", "1.34956", 1.34957, shell, "fuzzy_index")


def he() -> Iterator[Row]:
    for (load, modulus, index, fraction), printed in zip(HE, ("0.8589", "", ""), strict=True):
        topic, entry = f"He, cantilever, P in {load}, E in {modulus}", verified(cantilever(load, modulus))["system"]
        yield _index(topic, printed, index, entry)
        yield _fraction(topic, fraction, entry)


def shell_by_rays(n: int = 400_000) -> float:
    """The widest cut's failed fraction to about 0.2 %, with none of the code under test.

    A ray that fails from radius r on has the share `1 - r**7`. Rays are drawn within 0.3 rad of the worst point.
    """
    centre = np.array([2.94, 3000, 22, 2e5, 500, 0.9, 0.9])
    axes = WIDEST_CUT * np.array([0.15, 180, 1.1, 17000, 48, 0.17, 0.15])

    def margin(u: Array) -> Array:
        p, r, h, modulus, spacing, plastic, imperfect = (centre + axes * u).T
        return plastic * imperfect * modulus * (h / r) ** 2 * 0.6 / (0.642 * spacing / np.sqrt(r * h) - 0.37) - p

    worst = optimize.minimize(lambda v: margin(v / np.linalg.norm(v)), [1, 1, -1, -1, 1, -1, -1]).x
    worst /= np.linalg.norm(worst)
    angles, across = 0.3 * (np.arange(n) + 0.5) / n, np.random.default_rng(0).standard_normal((n, 7))
    across -= np.outer(across @ worst, worst)
    rays = np.outer(np.cos(angles), worst) + across * (np.sin(angles) / np.linalg.norm(across, axis=1))[:, None]
    inner, outer = margin(0.98 * rays), margin(rays)
    radii = 1 + 0.02 * np.minimum(outer, 0) / (inner - outer)
    radii += 0.02 * np.where(outer < 0, margin(radii[:, None] * rays), 0) / (inner - outer)
    return float(0.3 * np.mean((1 - radii**7) * np.sin(angles) ** 5) / special.beta(3, 0.5))


def shell_fraction(seeds: int = 10) -> Iterator[Row]:
    exact = shell_by_rays()
    for topic, study in (("widest cut", example("fuzzy-shell")), ("ordinary ellipsoid of that size", widest_shell())):
        topic, results = f"Sun, shell, {topic}", [verified(study, seed) for seed in range(seeds)]
        entries = [result["system"].get("cuts", [result["system"]])[0] for result in results]
        values, calls = [entry["failed_fraction"] for entry in entries], max(result["calls"] for result in results)
        close = all(abs(value / SHELL_FRACTION - 1) <= 0.1 for value in values)
        reference = f"{SHELL_FRACTION:g} to 10 % (printed 0.66e-7)"
        yield Row(topic, f"failed fraction, {seeds} seeds", reference, f"{min(values):.4g} to {max(values):.4g}", close)
        ends = [entry["failed_fraction_ci"] for entry in entries]
        held, least = sum(low <= exact <= high for low, high in ends), int(0.8 * seeds)  # two in ten may miss by chance
        yield Row(
            topic,
            f"95 % intervals that hold {exact:.4g}, found by rays",
            f"at least {least} of {seeds}",
            str(held),
            held >= least,
        )
        yield Row(topic, "model calls in all", f"at most {SHELL_CALLS:,}", f"{calls:,}", calls <= SHELL_CALLS)


def rows() -> Iterator[Row]:
    for paper in (ni, multi_cluster, sun, shell_fraction, he):
        yield from paper()
