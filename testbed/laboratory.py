"""Synthetic laboratory files that are sound: their extra columns have no effect on the strength."""

import csv
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import stats

from nprcore.analysis.updating.observations import read_dataset
from nprcore.features.dataset import Dataset
from nprcore.study.update_schema import Observations

FAMILIES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "normal": lambda z: 400 + 30 * z,
    "lognormal": lambda z: 400 * np.exp(0.8 * z),
    "weibull": lambda z: 400 * (-np.log(stats.norm.sf(z))) ** (1 / 12),
    "exponential": lambda z: -400 * np.log(stats.norm.sf(z)),
    "gumbel": lambda z: 400 - 30 * np.log(-np.log(stats.norm.cdf(z))),
    "student": lambda z: 400 + 15 * stats.t.ppf(stats.norm.cdf(z), 4),
}
DESIGNS = ("plain", "sorted", "run-outs", "conditions", "batches", "readings")
SIZES = (8, 12, 20, 50, 150, 500)


def write_table(path: Path, columns: Mapping[str, Sequence[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])


def read_table(folder: Path, columns: Mapping[str, Sequence[Any]], output: str = "y", **keys: Any) -> Dataset:
    """As a study would read it whose model returns `output`, and which has the constant `P`."""
    write_table(folder / "tests.csv", columns)
    spec = Observations.model_validate({"file": "tests.csv", **keys})
    return read_dataset(spec, lambda name: str(folder / name), shapes={output: ()}, settable=["P"])


def extra_columns(rng: np.random.Generator, scores: np.ndarray) -> dict[str, Any]:
    """`scores` are the specimens' strengths as standard normals, with which three other properties are correlated."""
    rows = len(scores)

    def correlated(coefficient: float) -> np.ndarray:
        return coefficient * scores + np.sqrt(1 - coefficient**2) * rng.normal(size=rows)

    return {
        "id": [f"S{row + 1}" for row in range(rows)],
        "date": np.datetime64("2024-03-01") + np.sort(rng.integers(0, max(rows // 4, 2), rows)),
        "operator": rng.choice(["AB", "RO", "JK"], rows, p=[0.6, 0.3, 0.1]),
        "machine": rng.integers(1, 3, rows),
        "temperature": rng.normal(21, 1, rows).round(1),
        "width": rng.normal(10, 0.02, rows).round(2),
        "modulus": (205 + 6 * correlated(0.8)).round(1),
        "A5": (24 + 2 * correlated(-0.6)).round(),
        "rho": (450 + 40 * correlated(0.7)).round(),
        "remark": rng.choice(["", "retested", "scratch"], rows, p=[0.9, 0.05, 0.05]),
    }


def sound_table(rng: np.random.Generator, rows: int, family: str, design: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns, and the keys that declare all the structure they have."""
    scores, declared, keys = rng.normal(size=rows), dict[str, Any](), dict[str, Any]()
    groups = np.arange(rows) * min(rows // 2, 5) // rows
    if design == "sorted":
        scores.sort()
    if design == "batches":
        scores = 0.7 * scores + 0.7 * rng.normal(size=rows)[groups]
        declared, keys = {"heat": groups}, {"batch": "heat"}
    if design == "readings":
        specimens = np.arange(rows) // 3
        columns = {name: np.array(cells)[specimens] for name, cells in extra_columns(rng, scores).items()}
        strengths = FAMILIES[family](0.95 * scores[specimens] + 0.3 * rng.normal(size=rows))
        return columns | {"y": strengths.round(2)}, {"specimen": "id"}
    strengths, columns = FAMILIES[family](scores), extra_columns(rng, scores)
    if design == "sorted":  # by strength, which leaves the dates in no order
        columns["date"] = rng.permutation(columns["date"])
    if design == "conditions":
        strengths, declared = strengths * 1.5**groups, {"P": 100 - 10 * groups}
    if design == "run-outs":
        end = FAMILIES[family](np.array(0.5))
        declared, keys = (
            {"status": np.where(strengths > end, "run-out", "failed")},
            {"censored": {"y": {"column": "status", "right": "run-out"}}},
        )
        strengths = np.minimum(strengths, end)
    return columns | declared | {"y": strengths.round(2)}, keys


def false_alarms(repeats: int, seed: int) -> Iterator[tuple[int, str, str, bool]]:
    """The rows, the family and the design of each sound table, and whether it raised a doubt.

    Every other table has only three extra columns, among which the significance level is spread less thinly.
    """
    rng = np.random.default_rng(seed)
    with TemporaryDirectory() as folder:
        for rows, family, design, repeat in product(SIZES, FAMILIES, DESIGNS, range(repeats)):
            columns, keys = sound_table(rng, rows, family, design)
            ignored = ["machine", "temperature", "width", "A5", "rho", "remark"] if repeat % 2 else []
            yield rows, family, design, bool(read_table(Path(folder), columns, ignore=ignored, **keys).doubts)
