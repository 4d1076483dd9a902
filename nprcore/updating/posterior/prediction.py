"""What the updated model predicts for a test series like the observed one.

Each of some posterior particles is simulated on numbers of its own. Replicas of the test series are drawn from its
runs, specimen by specimen under the same conditions, so they scatter both as specimens do and as the posterior does.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import RunError
from nprcore.features.dataset import Dataset
from nprcore.updating.distances.table import usual_runs
from nprcore.updating.likelihood.experiment import Experiment
from nprcore.updating.likelihood.simulation import SimulatedTests

CASES = 64  # posterior particles that are simulated
LEVELS = (np.arange(100) + 0.5) / 100
BAND = (0.025, 0.975)
_MOST_STEPS = 500  # of a history that are kept for drawing
_KEPT_HISTORIES = 16  # for each case

# These numbers were chosen by trial.
_MOST_VALUES, _SPECIMEN_LIMITS = 12_000, (100, 1_000)  # in one replica: features times specimens, and specimens
_FEWEST_RUNS = 32  # under each test condition
_FEWEST_REPLICAS, _FEWEST_REPLICA_SPECIMENS = 6, 60  # for each case
_QUANTILE_DRAWS = 1_000  # behind the quantiles, where test conditions have to be mixed


@dataclass(frozen=True, eq=False)
class Prediction:
    specimens: Array  # those that the replicas stand for: all, unless there are very many
    replicas: Array  # (cases, replicas, features, specimens)
    quantiles: Array  # (cases, features, levels), over all specimens' conditions
    bands: dict[str, Array]  # for each history (cases, 3, shown steps): the lower end, the mean and the upper end
    histories: dict[str, Array]  # (some runs, shown steps), without noise
    failed: float  # the share of the runs


def shown_steps(steps: int) -> Array:
    return np.unique(np.linspace(0, steps - 1, min(steps, _MOST_STEPS)).round().astype(int))


def predict(experiment: Experiment, data: Dataset, particles: Array) -> Prediction:
    experiment.runner.doing(f"comparing the updated model with '{data.name}'")
    rng = experiment.seed.child("replicas", data.name).rng()
    most = int(np.clip(_MOST_VALUES // len(data.reducer.outputs), *_SPECIMEN_LIMITS))
    specimens = np.sort(rng.permutation(data.rows)[:most])
    runs = max(_FEWEST_RUNS, usual_runs(len(specimens)) // data.group_count)
    cases = particles[rng.choice(len(particles), CASES, replace=len(particles) < CASES)]
    summarise = partial(_summarise, data.groups[1], specimens, tuple(data.histories))
    found = list(experiment.simulation(data, runs, "prediction").with_own_numbers(experiment.runner, cases, summarise))
    usable = [part for part in found if part.failed < 1]
    if len(usable) < CASES / 2:
        raise RunError("The model failed in most runs at most of the updated values of the unknowns.")
    return Prediction(
        specimens,
        np.concatenate([part.replicas for part in usable]),
        np.concatenate([part.quantiles for part in usable]),
        {name: np.concatenate([part.bands[name] for part in usable]) for name in data.histories},
        {name: np.concatenate([part.histories[name] for part in usable]) for name in data.histories},
        float(np.mean([part.failed for part in found])),
    )


def _summarise(members: Array, specimens: Array, histories: tuple[str, ...], sample: SimulatedTests) -> Prediction:
    rng, (_, groups, runs) = sample.seed.child("replicas").rng(), sample.shape
    features = sample.features.reshape(-1, groups * runs)
    count = max(_FEWEST_REPLICAS, math.ceil(_FEWEST_REPLICA_SPECIMENS / len(specimens)))
    replicas = features[:, members[specimens] * runs + rng.integers(runs, size=(count, len(specimens)))]
    rows = np.arange(runs)
    if groups > 1:
        rows = np.resize(members, len(members) * math.ceil(_QUANTILE_DRAWS / len(members))) * runs
        rows += rng.integers(runs, size=len(rows))
    bands, noiseless = {}, {}
    for name in histories:
        shown = shown_steps(sample.outputs[name].shape[1])
        values = sample.outputs[name][:, shown][rows]
        lower, upper = np.quantile(values, BAND, axis=0)
        bands[name] = np.array([[lower, values.mean(axis=0), upper]])
        kept = sample.table[name][:_KEPT_HISTORIES, shown]
        noiseless[name] = kept[np.isfinite(kept).all(axis=1)]
    quantiles = np.quantile(features[:, rows], LEVELS, axis=1).T
    failed = float(sample.failed[0]) if sample.usable[0] else 1.0
    return Prediction(specimens, replicas.transpose(1, 0, 2)[None], quantiles[None], bands, noiseless, failed)
