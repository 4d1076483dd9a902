"""The simulations from which a `Projection` is fitted, at particles that roughly fit the data."""

from dataclasses import replace
from functools import partial

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import RunError
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.updating.likelihood.projection import Pilot
from nprcore.updating.likelihood.simulation import SimulatedTests, Simulation, random_inputs

# These numbers were chosen by trial.
_CASES = 96
_RUNS, _FEWEST_RUNS = 48, 12  # for each case: over all test conditions, and under each
_PLACES = 4  # at which finite differences are taken
_SCORE_STEP, _RANGE_STEP = 0.1, 0.01  # their steps: in a normal score, and as a share of an unknown's range


def pilot_runs(problem: Problem, data: Dataset) -> int:
    return max(_RUNS // data.group_count, _FEWEST_RUNS) if random_inputs(problem) else 1


def run_pilot(
    problem: Problem, space: UncertaintySet, data: Dataset, particles: Array, runner: Runner, seed: Seed
) -> Pilot:
    runner.doing("choosing what to compare")
    cases = particles[seed.child("cases").rng().choice(len(particles), min(_CASES, len(particles)), replace=False)]
    variables = [variable for variable in problem.joint.variables if variable.name in problem.inputs]
    simulation = Simulation.of(problem, space.names, data, pilot_runs(problem, data), seed)
    found = list(simulation.with_own_numbers(runner, cases, partial(_features_and_inputs, [v.name for v in variables])))
    usable = [index for index, (features, _) in enumerate(found) if np.isfinite(features).all()]
    if not usable:
        raise RunError("The model failed in most runs at every value of the unknowns that roughly fits the data.")
    return Pilot(
        np.concatenate([found[index][0] for index in usable], axis=1),
        np.concatenate([found[index][1] for index in usable], axis=1),
        np.array([not variable.reads.isdisjoint(space.names) for variable in variables], bool),
        _stencil(simulation, space, cases[usable], runner),
    )


def _features_and_inputs(names: list[str], sample: SimulatedTests) -> tuple[Array, Array]:
    inputs = np.array([sample.table[name] for name in names]).reshape(len(names), *sample.shape)
    return np.where(sample.usable[0], sample.features, np.nan), inputs


def _bare_features(sample: SimulatedTests) -> Array:
    """`(cases, groups * runs, features)`, NaN where a run failed."""
    outputs = {name: sample.table[name] for name in sample.outputs}
    return sample.reducer(outputs).T.reshape(sample.shape[0], sample.shape[1] * sample.shape[2], -1)


def _stencil(simulation: Simulation, space: UncertaintySet, cases: Array, runner: Runner) -> Array:
    """Features a small step down and up in each input. Steps that cannot be run are taken as changing nothing."""
    problem, rng = simulation.problem, simulation.seed.child("stencil").rng()
    random = [k for k, name in enumerate(problem.joint.names) if name in problem.inputs]
    direct = [k for k, name in enumerate(space.names) if name in problem.inputs]
    independent = replace(problem, joint=replace(problem.joint, correlations=()))
    signs, (lower, upper) = np.array([-1.0, 1.0])[:, None, None], space.bounds.T
    places = []
    for case in cases[np.arange(_PLACES) % len(cases)]:
        group = rng.integers(simulation.groups)
        conditions = {name: column[group : group + 1] for name, column in simulation.conditions.items()}
        single = replace(simulation, problem=independent, conditions=conditions, noise={})
        z, parts = rng.standard_normal((1, len(problem.joint.variables))), []
        if random:
            scores = (z + signs * _SCORE_STEP * np.eye(z.size)[random]).reshape(-1, z.size)
            parts.append(
                replace(single, runs=len(scores), scores=scores).with_common_numbers(runner, case[None], _bare_features)
            )
        if direct:
            moved = np.clip(case + signs * _RANGE_STEP * np.diag(upper - lower)[direct], lower, upper)
            parts.append(
                replace(single, runs=1, scores=z).with_common_numbers(
                    runner, moved.reshape(-1, len(case)), _bare_features
                )
            )
        width = len(simulation.reducer.outputs)
        places.append(
            np.concatenate([np.empty((2, 0, width)), *(part.reshape(2, -1, width) for part in parts)], axis=1)
        )
    stencil = np.array(places).transpose(1, 3, 0, 2)
    return np.where(np.isfinite(stencil).all(axis=(0, 1)), stencil, 0)
