"""How often the exact likelihood's intervals hold the truth, with run-outs, batches and repeated readings."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from nprcore.features.dataset import Dataset
from testbed.lab_series import RANGES, frozen, measured, series, without_ranges
from testbed.table import Row
from testbed.updating_cases import Case

DATA_SETS = 150
FRACTION = 0.01

Draw = Callable[[object, np.random.Generator], Dataset]

PATHS = Case(
    {
        "variables": {"x": {"lognormal": RANGES}, "start": {"normal": {"mean": 1, "std": 0.05}}, "t": 1},
        "model": {"expressions": {"y": "start*exp(x*t/500)"}},
    }
)


def in_batches(batches: int, size: int, run_outs: float, distribution: object, rng: np.random.Generator) -> Dataset:
    return series(distribution, batches * size, rng, run_outs=run_outs, batches=batches, share=rng.uniform(0, 0.9))


def read_again(distribution: object, rng: np.random.Generator) -> Dataset:
    owners = np.repeat(range(10), rng.integers(2, 7, 10))
    values = series(distribution, 10, rng).outputs["x"][owners]
    return Dataset("observations", {"x": rng.normal(values, 5)}, readings_of=owners)


def along_paths(distribution: object, rng: np.random.Generator) -> Dataset:
    lengths = rng.integers(3, 7, 8)
    owners, times = np.repeat(range(8), lengths), np.concatenate([np.arange(float(m)) for m in lengths])
    values = rng.normal(1, 0.05, 8)[owners] * np.exp(series(distribution, 8, rng).outputs["x"][owners] * times / 500)
    return Dataset("observations", {"y": rng.normal(values, 0.02)}, {"t": times}, {"y": 0.02}, readings_of=owners)


def rows() -> Iterator[Row]:
    kinds: list[tuple[str, str, Draw, Case | None]] = [
        (
            "30 specimens, 30 % run-outs",
            "weibull",
            lambda d, rng: series(d, 30, rng, run_outs=0.3),
            measured("weibull"),
        ),
        ("12 specimens, 30 % run-outs", "lognormal", lambda d, rng: series(d, 12, rng, run_outs=0.3), None),
        ("3 batches of 6", "normal", partial(in_batches, 3, 6, 0), None),
        ("3 batches of 10", "weibull", partial(in_batches, 3, 10, 0), measured("weibull")),
        ("6 batches of 5", "lognormal", partial(in_batches, 6, 5, 0), None),
        ("4 batches of 6, 30 % run-outs", "weibull", partial(in_batches, 4, 6, 0.3), None),
        ("10 specimens read 2 to 6 times, noise not given", "normal", read_again, None),
        ("8 curved paths of 3 to 6 readings", "lognormal", along_paths, PATHS),
    ]
    alarms: list[bool] = []
    for number, (name, family, draw, case) in enumerate(kinds):
        yield coverage(f"{name}; {family}, {'with' if case else 'no'} ranges", number, family, draw, case, alarms)
    quantity, computed = "said not to converge, or not to reproduce their data", f"{sum(alarms)} of {len(alarms)}"
    yield Row("All these series", quantity, "below 1 %", computed, np.mean(alarms) < 0.01)


def coverage(topic: str, number: int, family: str, draw: Draw, case: Case | None, alarms: list[bool]) -> Row:
    """Each data set has a truth of its own."""
    held = []
    for seed in range(DATA_SETS):
        rng = np.random.default_rng([number, seed])
        mean, std = rng.uniform(90, 130), rng.uniform(5, 20)
        data = draw(frozen(family, mean, std), rng)
        run = (case or without_ranges(family, data)).update([data], seed)
        means, stds = run.samples["x.mean"], run.samples["x.std"]
        pairs = (means, mean), (stds, std), [frozen(family, *own).ppf(FRACTION) for own in ((means, stds), (mean, std))]
        held.append([0.025 <= np.mean(samples < truth) <= 0.975 for samples, truth in pairs])
        alarms.append(not (run.result.posterior.converged and run.fit().reproduces))
    shares = np.mean(held, axis=0)
    quantity = f"95 % intervals that hold the mean, the std and the 1 % fractile, over {DATA_SETS} data sets"
    return Row(topic, quantity, "each at least 90 %", ", ".join(f"{s:.1%}" for s in shares), shares.min() >= 0.9)
