"""Ranking the families of a random variable by their evidence (thesis 4.2.4).

Evidence can be compared only between models of the same statistics. So every family is given the default likelihood,
with the shape statistics, on one view of the data. All share the ranges of `mean` and `std`, and are equally likely
beforehand. One variable is varied at a time.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nprcore.distributions.families import make_family
from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.study.update_schema import Step, Update
from nprcore.updating.likelihood.experiment import Experiment
from nprcore.updating.plan import default_steps
from nprcore.updating.steps import advance, sample


def rank_families(
    update: Update,
    steps: Sequence[Step],
    problem: Problem,
    space: UncertaintySet,
    datasets: Sequence[Dataset],
    runner: Runner,
    seed: Seed,
) -> list[dict[str, Any]]:
    """For each variable, its families from the most probable down. One that no value in the ranges suits has none."""
    if not update.families:
        return []
    experiment = replace(Experiment.of(problem, space, datasets, runner, seed.child("families")), ranking=True)
    settings, own = {"sampler": steps[-1].sampler, "particles": steps[-1].particles}, None
    for step in (step for data in datasets for step in default_steps(problem, data)):
        own = advance(experiment, step.model_copy(update=settings), own)
    assert own is not None
    ranking = []
    for name, kinds in update.families.items():
        declared, rows = problem.joint.variables[problem.joint.names.index(name)].kind, list[dict[str, Any]]()
        for kind in dict.fromkeys([declared, *kinds]):
            other = replace(experiment, problem=_with_family(problem, name, kind))
            row: dict[str, Any] = {"variable": name, "family": kind, "log_evidence": -math.inf, "error": 0.0}
            if _possible(other):
                branch = experiment.seed.child(name, kind)
                found = own.posterior if kind == declared else sample(other, steps[-1], own.terms, None, (), branch)
                row |= {"log_evidence": found.log_evidence, "error": found.evidence_error, "converged": found.converged}
            rows.append(row)
        logs = np.array([row["log_evidence"] for row in rows])
        for row, probability in zip(rows, np.exp(logs - np.logaddexp.reduce(logs)), strict=True):
            row |= {"probability": float(probability)} | (
                {} if row["log_evidence"] > -math.inf else {"log_evidence": None}
            )
        ranking += sorted(rows, key=lambda row: -row["probability"])
    return ranking


def _with_family(problem: Problem, name: str, kind: str) -> Problem:
    variables = tuple(
        replace(v, kind=kind, family=make_family(kind, getattr(v.family, "support", None))) if v.name == name else v
        for v in problem.joint.variables
    )
    return replace(problem, joint=replace(problem.joint, variables=variables))


def _possible(experiment: Experiment) -> bool:
    try:
        experiment.prior.sample(1, experiment.seed.rng())
    except InputError:
        return False
    return True
