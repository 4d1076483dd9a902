"""Ranking the families of a random variable by their evidence (thesis 4.2.4).

Evidence can be compared only between models of the same statistics. So every family is given the default likelihood,
with the shape statistics, on one projection of the data. All share the ranges of `mean` and `std`, and are equally
likely beforehand. One variable is varied at a time.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nprcore.distributions.families import make_family
from nprcore.errors import InputError
from nprcore.models.problem import Problem
from nprcore.updating.likelihood.experiment import Experiment
from nprcore.updating.plan import default_steps
from nprcore.updating.samplers.base import Posterior
from nprcore.updating.settings import UpdateStep
from nprcore.updating.steps import run_step, sample_posterior


@dataclass(frozen=True, eq=False)
class RankedFamily:
    variable: str
    family: str
    posterior: Posterior | None  # None if no value in the ranges suits the family
    probability: float  # among the variable's families


def rank_families(
    experiment: Experiment, families: Mapping[str, Sequence[str]], like: UpdateStep
) -> list[RankedFamily]:
    """For each variable, its own family and the given ones, from the most probable down.

    The sampler and its number of particles are those of the step `like`.
    """
    experiment, problem, own = replace(experiment, ranking=True), experiment.problem, None
    for step in (step for data in experiment.datasets.values() for step in default_steps(problem, data)):
        own = run_step(experiment, replace(step, sampler=like.sampler, particles=like.particles), own)
    assert own is not None
    ranking = []
    for name, kinds in families.items():
        declared = problem.joint.variables[problem.joint.names.index(name)].kind
        posteriors: dict[str, Posterior | None] = dict.fromkeys([declared, *kinds])
        for kind in posteriors:
            other, seed = (
                replace(experiment, problem=with_family(problem, name, kind)),
                experiment.seed.child(name, kind),
            )
            if kind == declared:
                posteriors[kind] = own.posterior
            elif _possible(other):
                posteriors[kind] = sample_posterior(other, like, own.terms, None, (), seed)
        logs = np.array([posterior.log_evidence if posterior else -math.inf for posterior in posteriors.values()])
        probabilities = np.exp(logs - np.logaddexp.reduce(logs)).tolist()
        rows = [RankedFamily(name, *entry, p) for entry, p in zip(posteriors.items(), probabilities, strict=True)]
        ranking += sorted(rows, key=lambda row: -row.probability)
    return ranking


def with_family(problem: Problem, name: str, kind: str) -> Problem:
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
