"""The construction of sets against its papers, and the next-specimen bound against simulation."""

import math
from collections.abc import Iterator

import numpy as np

from nprcore.analysis.sets import fit_record
from nprcore.arrays import Array
from nprcore.sets.checks import checked_data
from nprcore.sets.selection import CHOICES, Candidate, choose
from nprcore.sets.shapes import AUTO, SHAPES
from testbed.sets import CCC, CLUSTERS, SCC, fit, squared_radii
from testbed.table import Row

SIZES = (10, 30, 100)
POPULATIONS = ("normal", "uniform", "skewed", "two-cluster")
REPEATS = 32


def population(kind: str, rng: np.random.Generator, size: int = 20_000) -> Array:
    """Specimens in three variables. Samples are drawn from these, so the share that a set misses is known exactly."""
    if kind == "uniform":
        return rng.uniform(size=(size, 3))
    normal = rng.normal(size=(size, 3)) @ np.linalg.cholesky([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]]).T
    if kind == "two-cluster":
        return np.where(rng.uniform(size=(size, 1)) < 0.4, normal * [1, -1, 1] + [6, 5, 0], normal)
    return np.exp(0.7 * normal) if kind == "skewed" else normal


def rows() -> Iterator[Row]:
    yield from _papers()
    yield from _next_specimen()


def _papers() -> Iterator[Row]:
    for data, shape, enclosed, ratio in SCC:
        got = fit(data, shape)
        ok = got.enclosed == enclosed and abs(got.volume_ratio - ratio) <= 5e-5
        computed = f"{got.enclosed}, {got.volume_ratio:.4f}"
        yield Row(f"Ni, {data}", f"{shape}, SCC: enclosed, volume ratio", f"{enclosed}, {ratio:.4f}", computed, ok)
    for shape, ratio in CCC.items():
        value = fit("three_variable", shape, correlation="ccc").volume_ratio
        ok = abs(value - ratio) <= 0.002
        yield Row("Ni, three_variable", f"{shape}, CCC: volume ratio", f"{ratio:.4f} ± 0.002", f"{value:.4f}", ok)
    least = np.linalg.eigvalsh(fit("geotechnical", "ellipsoid", correlation="ccc").correlation)[0]
    yield Row("Ni, geotechnical", "CCC: least eigenvalue", "above 0 (printed: below)", f"{least:.4f}", least > 0)
    got = fit("geotechnical", AUTO)
    yield Row("Ni, geotechnical", "auto: enclosed", "10", f"{got.enclosed} ({got.shape})", got.enclosed == 10)
    for data, radii, printed, volume, tolerance in CLUSTERS:
        topic, record, found = f"Clusters, {data}", fit_record(fit(data, "clusters")), squared_radii(data)
        yield Row(topic, "clusters by BIC", "2", str(record["clusters"]), record["clusters"] == 2)
        reference, ok = f"{radii[0]}, {radii[1]} (printed {printed})", np.allclose(found, radii, rtol=0, atol=0.001)
        yield Row(topic, "squared radii", reference, f"{found[0]:.3f}, {found[1]:.3f}", ok)
        ok = abs(record["volume"] - volume) <= tolerance
        yield Row(topic, "union volume", str(volume), f"{record['volume']:.3f}", ok)


def _trial(specimens: Array, n: int, repeat: int, rng: np.random.Generator) -> Iterator[tuple[float, float, float]]:
    """The true chance, its estimate and its bound for each shape and then for auto, which shares their fits.

    Repeats take turns with stated and unstated intervals, and with SCC and CCC.
    """
    span = np.column_stack([specimens.min(axis=0), specimens.max(axis=0)])
    correlation = "ccc" if repeat // 2 % 2 else "scc"
    data = checked_data("abc", span if repeat % 2 else span * np.nan, rng.choice(specimens, n), correlation)
    candidates = {shape: Candidate.fit(shape, data) for shape in SHAPES}
    for candidate, choices in [*((c, 1) for c in candidates.values()), (choose(candidates), CHOICES)]:
        stated = candidate.next_outside(choices)
        yield 1 - candidate.block.contains(specimens).mean(), stated.estimate, stated.upper


def _next_specimen() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    populations = [population(kind, rng) for kind in POPULATIONS]
    trials = [[[list(_trial(p, n, r, rng)) for r in range(REPEATS)] for p in populations] for n in SIZES]
    sizes = f"n = {', '.join(map(str, SIZES))}"
    widest = np.array([2 / math.sqrt(n) for n in SIZES])  # four standard errors of a proportion of one half
    for shape, (true, estimate, upper) in zip([*SHAPES, AUTO], np.transpose(trials, (3, 4, 0, 1, 2)), strict=True):
        topic, held = f"Next specimen, {shape}", true <= upper
        for over, share in ((sizes, held.mean(axis=(1, 2))), (", ".join(POPULATIONS), held.mean(axis=(0, 2)))):
            quantity = f"bound holds, of {held.size // len(share)} data sets each: {over}"
            yield Row(topic, quantity, "at least 0.95", _listed(share), bool(share.min() >= 0.95))
        margin = (upper - true).mean(axis=(1, 2))
        computed = f"{_listed(margin)} (estimate: {_listed((estimate - true).mean(axis=(1, 2)), '+.2f')})"
        ok = bool((margin <= widest).all())
        yield Row(topic, f"mean excess over the true chance: {sizes}", f"at most {_listed(widest)}", computed, ok)


def _listed(values: Array, form: str = ".2f") -> str:
    return ", ".join(format(value, form) for value in values)
