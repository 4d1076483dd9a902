"""The synthetic observations of the updating examples. `python -m testbed.updating_data` writes them again."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.evaluator import evaluate
from nprcore.study.study import Study
from testbed.paths import CONFIGS

PIER_NOISE = 0.02


def _normals(rng: np.random.Generator, n: int, correlation: list[list[float]]) -> Array:
    return np.linalg.cholesky(correlation) @ rng.standard_normal((len(correlation), n))


def _lognormal(z: Array, mean: float, std: float) -> Array:
    variance = np.log1p((std / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * z - variance / 2)


def inputs(example: str, rng: np.random.Generator) -> dict[str, Array]:
    """Each specimen's own inputs, as the example's study file describes them."""
    match example:
        case "building-modes":
            z = rng.standard_normal((2, 100))
            return {"x1": _lognormal(z[0], 0.5, 0.06), "x2": _lognormal(z[1], 0.91, 0.1)}
        case "building-correlated":
            z = _normals(rng, 100, [[1, -0.6], [-0.6, 1]])
            return {"x1": _lognormal(z[0], 1.0, 0.12), "x2": _lognormal(z[1], 0.85, 0.09)}
        case "three-masses":
            z = _normals(rng, 500, [[1, 0, -0.6], [0, 1, 0.6], [-0.6, 0.6, 1]])
            return {"k1": 4 + 0.3 * z[0], "k2": 5 + 0.1 * z[1], "k3": 6 + 0.2 * z[2]}
    z = rng.standard_normal((3, 30))
    return {"x1": 1.05 + 0.07 * z[0], "x2": 0.95 + 0.07 * z[1], "x3": 1.0 + 0.07 * z[2]}


def _write(path: Path, columns: Mapping[str, Array], digits: str) -> None:
    np.savetxt(path, np.column_stack([*columns.values()]), digits, ",", header=",".join(columns), comments="")


def main() -> None:
    for example in ("building-modes", "building-correlated", "three-masses", "pier"):
        rng, study = np.random.default_rng(0), Study.load(CONFIGS / example)
        outputs = evaluate(study.problem.model, inputs(example, rng)).outputs
        path = CONFIGS / example / study.spec.observations[0].file
        if example != "pier":
            _write(path, outputs, "%.6f")
            continue
        measured = outputs["acceleration"] + PIER_NOISE * rng.standard_normal(outputs["acceleration"].shape)
        piers = {f"pier_{k:02}": history for k, history in enumerate(measured, start=1)}
        _write(path, {"time": 0.06 * np.arange(1, measured.shape[1] + 1), **piers}, "%.3f")


if __name__ == "__main__":
    main()
