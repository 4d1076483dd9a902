"""How often updating's intervals hold known truths, and how wide they are."""

from collections.abc import Iterator

import numpy as np

from testbed.table import Row
from testbed.updating_cases import BEAM, SPRINGS, TWO_STEPS, VIBRATION, Case, exact_normal

DATA_SETS = 40


def rows() -> Iterator[Row]:
    alarms: list[bool] = []
    for n in (20, 100):
        yield from coverage("Beam", BEAM, n, alarms, exact=True)
        yield from coverage("Vibration histories", VIBRATION, n, alarms)
        yield from coverage("Staircase spring", SPRINGS, n, alarms)
    quantity = "sound models said not to reproduce their data"
    yield Row("These three models", quantity, "below 1 %", f"{sum(alarms)} of {len(alarms)}", np.mean(alarms) < 0.01)
    yield from coverage("Beam, Euclidean then Bhattacharyya", BEAM, 20, [], exact=True, update=TWO_STEPS)


def coverage(
    name: str, case: Case, n: int, alarms: list[bool], *, exact: bool = False, update: object = None
) -> Iterator[Row]:
    """Each data set has a truth of its own. `exact` says that the outputs determine the normal inputs."""
    held, ratios, converged, ranges = [], [], 0, case.loaded.variables.ranges
    for seed in range(DATA_SETS):
        rng = np.random.default_rng([n, seed])
        truth = case.truth(rng)
        data, own = case.specimens(n, truth, rng)
        run = case.update([data], seed, update)
        held.append([run.intervals[key][0] <= value <= run.intervals[key][1] for key, value in truth.items()])
        converged += run.result.posterior.converged
        alarms.append(not run.fit().reproduces)
        for variable in own if exact else ():
            best = exact_normal(own[variable], ranges[f"{variable}.mean"], ranges[f"{variable}.std"])["mean"]
            ratios.append(np.ptp(run.intervals[f"{variable}.mean"]) / np.ptp(best))
    topic, shares = f"{name}, {n} specimens", np.mean(held, axis=0)
    worst = f"least for {list(truth)[shares.argmin()]}, {shares.min():.1%}; {converged} converged"
    quantity = f"95 % intervals that hold the truth, over {DATA_SETS} data sets"
    yield Row(topic, quantity, "at least 90 %", f"{shares.mean():.1%} ({worst})", shares.mean() >= 0.9)
    if exact:
        computed = f"median {np.median(ratios):.2f}, greatest {max(ratios):.2f}"
        quantity = "width of the means' intervals over the exact posterior's"
        yield Row(topic, quantity, "median at most 1.5", computed, np.median(ratios) <= 1.5)
