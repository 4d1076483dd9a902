"""Updating on the thesis's examples and on Virkler's measurements."""

from collections.abc import Iterator

import numpy as np

from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.evaluator import evaluate
from nprcore.study.update_schema import Observations
from testbed.paths import CONFIGS, VIRKLER
from testbed.table import Row
from testbed.updating_cases import CRACK, TWO_STEPS, Case, crack_curves
from testbed.updating_data import inputs

PER_SPECIMEN = {"log_rate.mean": -9.121, "log_rate.std": 0.0711, "m.mean": 2.845, "m.std": 0.179}


def rows() -> Iterator[Row]:
    yield from three_masses()
    if VIRKLER.is_dir():
        yield from virkler()
    yield from building()
    yield from pier()


def virkler() -> Iterator[Row]:
    data, seeds = CRACK.observed(Observations(file=str(VIRKLER / "cycles.csv"))), range(5)
    for name, update in (("default steps", None), ("Euclidean then Bhattacharyya", TWO_STEPS)):
        runs, topic = [CRACK.update([data], seed, update) for seed in seeds], f"Virkler's cycles, {name}"
        held = [run.intervals[k][0] < value < run.intervals[k][1] for run in runs for k, value in PER_SPECIMEN.items()]
        quantity = f"intervals that hold the per-specimen values, {len(seeds)} seeds"
        yield Row(topic, quantity, "all", f"{sum(held)} of {len(held)}", all(held))
        for unknown, most in (("log_rate.mean", 0.12), ("m.mean", 0.3)):
            width = max(np.ptp(run.intervals[unknown]) for run in runs)
            yield Row(topic, f"widest interval of {unknown}", f"at most {most}", f"{width:.3f}", width <= most)
        least = min(run.fit().p_value for run in runs)
        yield Row(topic, "least p-value of the fit", "no alarm, so at least 0.001", f"{least:.2g}", least >= 1e-3)

    case = crack_curves(np.loadtxt(VIRKLER / "curves.csv", delimiter=",", skiprows=1)[:, 0])
    conclusion = case.update([case.observed(Observations(file=str(VIRKLER / "curves.csv")))], 0).conclude()
    p_value, histories = conclusion.finding.record["fit_p_value"], conclusion.finding.tables["histories"]
    yield Row("Virkler's curves", "p-value of the fit", "an alarm, so below 0.001", f"{p_value:.0e}", p_value < 1e-3)
    misfit, where = (
        np.sqrt(np.mean(histories["unexplained"] ** 2)),
        histories["axis"][histories["unexplained"].argmax()],
    )
    reference, computed = "about 3,200 cycles, most at short cracks", f"{misfit:,.0f}, most at {where:g} mm"
    yield Row("Virkler's curves", "the law's misfit", reference, computed, abs(misfit / 3200 - 1) < 0.2 and where < 15)


def pier() -> Iterator[Row]:
    case = Case(CONFIGS / "pier")
    data = case.observed()
    plain, kriged = case.update([data], 0), case.update([data], 0, [{"method": "abc", "sampler": "bus-kriging"}])
    many, few = (sum(step.likelihoods for step in run.result.history) for run in (plain, kriged))
    computed = f"{many / few:.0f} times ({many:,} against {few:,})"
    yield Row(
        "Pier", "likelihoods of TMCMC over those of BUS with Kriging", "at least 20 times", computed, many >= 20 * few
    )
    first, second = plain.result.posterior.values, kriged.result.posterior.values
    shift = np.abs((second.mean(axis=0) - first.mean(axis=0)) / first.std(axis=0)).max()
    spread = np.abs(second.std(axis=0) / first.std(axis=0) - 1).max()
    quantity, same = "greatest difference of their means, and of their deviations", shift < 0.25 and spread < 0.2
    computed = f"{shift:.2f} deviations; {spread:.0%}"
    yield Row("Pier", quantity, "below 0.25 deviations; 20 %", computed, same and kriged.result.posterior.converged)


def building() -> Iterator[Row]:
    case = Case(CONFIGS / "building-modes")
    data = case.observed()
    steps = [{**step, "particles": 250} for step in TWO_STEPS]  # fewer than by default, so a mode is easier to lose
    shares = np.array([np.mean(case.update([data], seed, steps).samples["x1.mean"] < 1.1) for seed in range(20)])
    found = int(np.sum((shares > 0.1) & (shares < 0.9)))
    quantity = "seeds for which each mode holds over a tenth of the posterior"
    computed = f"{found} of 20 (the first mode holds {shares.min():.2f} to {shares.max():.2f})"
    yield Row("Building, Euclidean then Bhattacharyya, 250 particles", quantity, "all 20", computed, found == 20)


def three_masses() -> Iterator[Row]:
    case, errors, seeds = Case(CONFIGS / "three-masses"), [], range(3)
    for seed in seeds:
        springs = inputs("three-masses", np.random.default_rng(seed))
        run = case.update([Dataset("observations", evaluate(case.loaded.problem.model, springs).outputs)], seed)
        found = {name: np.median(values) for name, values in run.samples.items()}
        pairs = (("k1", "k2"), ("k1", "k3"), ("k2", "k3"))
        errors.append(
            [
                [found[f"{name}.mean"] / values.mean() - 1 for name, values in springs.items()],
                [found[f"{name}.variance"] / values.var(ddof=1) - 1 for name, values in springs.items()],
                [found[f"rho.{a}.{b}"] - np.corrcoef(springs[a], springs[b])[0, 1] for a, b in pairs],
            ]
        )
    medians = np.median(np.abs(errors).max(axis=2), axis=0)
    targets = (("means", 0.01, ".2%"), ("variances", 0.05, ".1%"), ("correlations", 0.06, ".3f"))
    for error, (what, most, style) in zip(medians, targets, strict=True):
        quantity = f"greatest distance from the data's own {what}, median of {len(seeds)} seeds"
        yield Row("Three masses, 500 specimens", quantity, f"at most {most:{style}}", f"{error:{style}}", error <= most)
