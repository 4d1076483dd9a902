"""The indices and safe fractions of the four papers, with the shell's tiny failed fraction over ten seeds."""

from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

from nprcore.arrays import Array
from testbed.papers import SHELL_CALLS, SHELL_FRACTION, WIDEST_CUT, example, he, multi_cluster, ni, sun, widest_shell
from testbed.support import verified
from testbed.table import Row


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
