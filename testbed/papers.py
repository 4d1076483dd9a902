"""The indices and safe fractions of the four papers, from study files.

Each reference is recomputed by an independent script. What the paper prints is shown beside it.
"""

import math
from collections.abc import Iterator
from typing import Any

from nprcore.study.yamlfile import read_document
from testbed.paths import CONFIGS, DATA
from testbed.support import verified
from testbed.table import Row

Study = dict[str, Any]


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
