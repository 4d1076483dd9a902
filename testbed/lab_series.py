"""Synthetic test series with run-outs, batches and repeated readings, and posteriors for them on a grid."""

import csv
from collections.abc import Callable, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import optimize, special, stats

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from testbed.updating_cases import Case

RANGES = {"mean": [50, 200], "std": [1, 60]}


def frozen(family: str, mean: Any, std: Any) -> Any:
    """SciPy's distribution with this mean and standard deviation. It shares no code with the product's."""
    if family == "normal":
        return stats.norm(mean, std)
    if family == "lognormal":
        spread = np.sqrt(np.log1p((std / mean) ** 2))
        return stats.lognorm(spread, scale=mean * np.exp(-(spread**2) / 2))
    if family == "gumbel":
        scale = std * np.sqrt(6) / np.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)
    shapes = np.geomspace(2_000, 0.1, 20_000)
    ratios = np.expm1(special.gammaln(1 + 2 / shapes) - 2 * special.gammaln(1 + 1 / shapes))
    shape = np.exp(np.interp(2 * np.log(std / mean), np.log(ratios), np.log(shapes)))
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))


def measured(family: str, **more: Any) -> Case:
    return Case({"variables": {"x": {family: RANGES}}, **more})


def without_ranges(family: str, data: Dataset) -> Case:
    """Its ranges follow from the data, as a study's do."""
    with TemporaryDirectory() as folder:
        sides = data.censoring.get("x", np.zeros(data.rows, int))
        columns = {
            "x": [f"{['', '>', '<'][side]}{x!r}" for x, side in zip(data.outputs["x"].tolist(), sides, strict=True)]
        }
        observations: dict[str, Any] = {"noise": data.noise.get("x")}
        if data.readings_of is not None:
            columns["specimen"], observations["specimen"] = list(data.readings_of), "specimen"
        observations["file"] = write_csv(Path(folder) / "tests.csv", columns)
        case = Case({"variables": {"x": {family: "unknown"}}, "observations": observations})
        _ = case.loaded
    return case


def series(
    distribution: Any, n: int, rng: np.random.Generator, *, run_outs: float = 0.0, batches: int = 0, share: float = 0.0
) -> Dataset:
    """Tests stop at the value that `run_outs` of all specimens exceed. Batches make `share` of the variance."""
    codes = np.arange(n) % batches if batches else None
    z = rng.standard_normal(n)
    if batches:
        z = np.sqrt(share) * rng.standard_normal(batches)[codes] + np.sqrt(1 - share) * z
    values, stop = distribution.ppf(special.ndtr(z)), distribution.isf(run_outs)
    censoring = {"x": (values > stop).astype(int)} if (values > stop).any() else {}
    return Dataset("observations", {"x": np.minimum(values, stop)}, censoring=censoring, batches=codes)


def grid_posterior(log_density: Callable[[Array, Array], Array], means: Array, stds: Array) -> dict[str, Array]:
    """The 2.5, 50 and 97.5 % points of the mean and the std. `log_density` takes a column and a row."""
    logs = log_density(means[:, None], stds[None, :])
    density, points = np.exp(logs - logs.max()), {}
    for name, grid, masses in (("x.mean", means, density.sum(axis=1)), ("x.std", stds, density.sum(axis=0))):
        points[name] = np.interp([0.025, 0.5, 0.975], (np.cumsum(masses) - masses / 2) / masses.sum(), grid)
    return points


def independent_log_likelihood(family: str, data: Dataset) -> Callable[[Array, Array], Array]:
    values, sides = data.outputs["x"], data.censoring.get("x", np.zeros(data.rows))

    @np.errstate(all="ignore")
    def logs(mean: Array, std: Array) -> Array:
        own = frozen(family, mean, std)
        terms = {0: own.logpdf, 1: own.logsf, -1: own.logcdf}
        return sum(terms[side](value) for value, side in zip(values, sides, strict=True))

    return logs


def greatest(log_likelihood: Callable[[Array, Array], Array], start: tuple[float, float]) -> float:
    return -optimize.minimize(lambda x: -log_likelihood(*x), start, method="Nelder-Mead").fun


def write_csv(path: Path, columns: Mapping[str, Any]) -> str:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([list(columns), *zip(*columns.values(), strict=True)])
    return str(path)
