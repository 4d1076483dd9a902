"""The samplers against known evidence and moments. Each figure is the worst over the seeds."""

from collections.abc import Callable, Iterator

import numpy as np

from nprcore.parallel import Seed
from nprcore.updating.samplers.base import Posterior
from nprcore.updating.samplers.bus import bus
from nprcore.updating.samplers.bus_kriging import bus_kriging
from nprcore.updating.samplers.tmcmc import tmcmc
from testbed.posteriors import Case, building, gaussian, heavy_tailed, means_and_spreads, two_modes
from testbed.table import Row

SAMPLERS: dict[str, Callable[..., Posterior]] = {"TMCMC": tmcmc, "BUS": bus}


def _runs(sampler: Callable[..., Posterior], case: Case, seeds: int) -> list[Posterior]:
    return [sampler(case.prior, case.log_likelihood, Seed(seed)) for seed in range(seeds)]


def _accuracy(topic: str, case: Case, runs: list[Posterior], spread: float = 0.12) -> Row:
    evidence, mean, std = np.abs([case.errors(run) for run in runs]).max(axis=0)
    cost = np.mean([run.evaluations for run in runs])
    return Row(
        topic,
        f"error of log-evidence; means (in std); stds. Seeds: {len(runs)}",
        f"below 0.1; 0.17; {spread:.0%}",
        f"{evidence:.3f}; {mean:.2f}; {std:.0%} ({cost:,.0f} likelihoods)",
        evidence < 0.1 and mean < 0.17 and std < spread and all(run.converged for run in runs),
    )


def rows() -> Iterator[Row]:
    frame, share = building()
    for name, sampler in SAMPLERS.items():
        for d, seeds in ((2, 5), (5, 5), (15, 1), (24, 1)):
            yield _accuracy(f"{name}, Gaussian, {d} unknowns", gaussian(d), _runs(sampler, gaussian(d), seeds))
        for d in (2, 10):
            yield _accuracy(f"{name}, modes of 1:4, {d} unknowns", two_modes(d), _runs(sampler, two_modes(d), 3))
        tails = heavy_tailed(4)
        yield _accuracy(f"{name}, Student-t, 4 unknowns", tails, _runs(sampler, tails, 5), spread=0.25)
        shares = np.array([np.mean(run.values[:, 0] > 1.1) for run in _runs(sampler, frame, 20)])
        computed, holds = f"{shares.min():.2f} to {shares.max():.2f}", bool(np.abs(shares - share).max() < 0.08)
        yield Row(f"{name}, two-storey building", "second mode's share, 20 seeds", f"{share:.2f}", computed, holds)

    case = means_and_spreads()
    direct, surrogate = _runs(tmcmc, case, 2), _runs(bus_kriging, case, 2)
    yield _accuracy("TMCMC, three means and stds", case, direct)
    yield _accuracy("BUS with Kriging, three means and stds", case, surrogate)
    saving = min(run.evaluations for run in direct) / max(run.evaluations for run in surrogate)
    yield Row("BUS with Kriging", "times fewer likelihoods than TMCMC", "at least 20", f"{saving:.0f}", saving >= 20)
