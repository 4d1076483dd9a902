"""What a way of building the likelihood from simulations has to provide."""

from enum import StrEnum, auto
from typing import Protocol

import numpy as np

from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.models.problem import Problem
from nprcore.updating.distances.table import usual_runs
from nprcore.updating.likelihood.projection import Pilot, Projection
from nprcore.updating.likelihood.simulation import Scorer, Simulation
from nprcore.updating.settings import UpdateStep

_RUNS_OVER_CONDITIONS, _FEWEST_PER_CONDITION = 512, 32  # chosen by trial


class Obstacle(StrEnum):
    """Why a method does not suit the data."""

    NO_RANDOM_INPUT = auto()
    DIFFERENT_CONDITIONS = auto()
    FEW_SPECIMENS = auto()
    STAIRCASE = auto()  # whose density has gaps, and stands for every distribution with its moments
    NOT_INVERTIBLE = auto()
    NO_CLOSED_FORM = auto()
    NO_NOISE = auto()
    CENSORED_TOGETHER = auto()


class LikelihoodMethod(Protocol):
    def obstacle(self, step: UpdateStep, problem: Problem, data: Dataset) -> Obstacle | None:
        """Why the Gaussian likelihood has to take this method's place, if it has to."""

    def check(self, step: UpdateStep, problem: Problem, data: Dataset) -> None:
        """Raise `SettingError` or `InputError` if the step cannot be done with these data."""

    def runs(self, step: UpdateStep, data: Dataset) -> int:
        """About how many specimens to simulate under each test condition."""

    def needs_projection(self, step: UpdateStep, problem: Problem, data: Dataset) -> bool:
        """Whether the features are compared along a few fitted axes."""

    def projection(self, pilot: Pilot, problem: Problem, data: Dataset) -> Projection:
        """Those axes."""

    def scorers(
        self, step: UpdateStep, data: Dataset, projection: Projection | None, simulation: Simulation, *, ranking: bool
    ) -> list[Scorer]:
        """The parts whose sum is the log-likelihood. With `ranking`, it must tell families of distributions apart."""


class SettingError(InputError):
    """A step's setting does not suit the data. `place` is the setting's name."""


def structure_keys(data: Dataset) -> list[str]:
    """The keys by which the data are more than independent specimens, each measured in full."""
    given = {
        "censored": any(sides.any() for sides in data.censoring.values()),
        "batch": data.batches is not None,
        "specimen": data.readings_of is not None,
        "histories": any(np.isnan(values).any() for values in data.outputs.values()),
    }
    return [key for key, present in given.items() if present]


def structure_named(data: Dataset) -> str:
    return " and ".join("`histories` of unequal length" if k == "histories" else f"`{k}`" for k in structure_keys(data))


def refuse_structure(step: UpdateStep, data: Dataset) -> None:
    """For a method that takes every row as a specimen of its own, measured in full."""
    if keys := structure_named(data):
        problem = f"`method: {step.method}` cannot allow for {keys} in '{data.name}'"
        raise SettingError(problem, place="method", hint="Use `method: exact`, or leave the steps out.")


def default_runs(data: Dataset) -> int:
    wanted = usual_runs(data.specimens)
    if data.group_count == 1:
        return wanted
    return max(_FEWEST_PER_CONDITION, min(wanted, _RUNS_OVER_CONDITIONS // data.group_count))
