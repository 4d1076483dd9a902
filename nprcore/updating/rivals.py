"""Families that the data clearly prefer to a variable's own, among the usual ones.

Every family has the same two parameters, so they are compared by their greatest exact likelihoods. No prior enters,
which matters where a parameter has no range. This is done unasked only where it costs no run of the model, or only
formulas.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nprcore.arrays import Array
from nprcore.models.expressions import ExpressionModel
from nprcore.updating.families import RankedFamily, with_family
from nprcore.updating.likelihood.base import Obstacle
from nprcore.updating.likelihood.exact.likelihood import ExactLikelihood
from nprcore.updating.likelihood.experiment import Experiment, LikelihoodTerm
from nprcore.updating.plan import exact_step
from nprcore.updating.samplers.base import Posterior
from nprcore.updating.samplers.table import DEFAULT_SAMPLER
from nprcore.updating.steps import StepResult, sample_posterior

USUAL_FAMILIES = ("normal", "lognormal", "weibull", "gumbel", "gamma", "gumbel_min")

CLEAR_RATIO = 10.0
"""Of the likelihoods. With any number of specimens, a wrong family reaches it at most about 1.6 % of the time."""

_ROUNDS, _POINTS, _ELITE, _WIDENING = 6, 120, 15, 1.6  # of the evolutionary search for a greatest likelihood


@dataclass(frozen=True, eq=False)
class Rival:
    variable: str
    family: str
    log_ratio: float  # of its greatest likelihood to that of the declared family
    posterior: Posterior


def preferred_rivals(experiment: Experiment, last: StepResult, ranking: Sequence[RankedFamily]) -> list[Rival]:
    """The best first. `last` is the update with the declared families; `ranking` has those that were asked for."""
    rivals = {
        (own.variable, own.family): own for own in (*_by_evidence(experiment, ranking), *_usual(experiment, last))
    }
    return sorted(rivals.values(), key=lambda rival: -rival.log_ratio)


def _by_evidence(experiment: Experiment, ranking: Sequence[RankedFamily]) -> Iterator[Rival]:
    for variable in experiment.problem.joint.variables:
        found = {own.family: own.posterior for own in ranking if own.variable == variable.name and own.posterior}
        gains = {kind: own.log_evidence - found[variable.kind].log_evidence for kind, own in found.items()}
        yield from (Rival(variable.name, kind, gains[kind], found[kind]) for kind in _preferred(gains))


def _usual(experiment: Experiment, last: StepResult) -> Iterator[Rival]:
    problem, posterior = experiment.problem, last.posterior
    likelihoods = dict(cheap_likelihoods(experiment, last))
    behind = {name for own in likelihoods.values() for factor in own.factors for name in factor.variables}
    variables = [v for v in problem.joint.variables if v.name in behind and v.kind in USUAL_FAMILIES]
    if not variables:
        return
    terms = list(likelihoods)
    step = max((term.step for term in terms if term.step), key=lambda own: own.sampler == DEFAULT_SAMPLER)
    own = _greatest(experiment, terms, posterior.z)
    for variable in variables:
        families = (family for family in USUAL_FAMILIES if family != variable.kind)
        others = {kind: replace(experiment, problem=with_family(problem, variable.name, kind)) for kind in families}
        gains = {kind: _greatest(other, terms, posterior.z) - own for kind, other in others.items()}
        if variable.kind == "weibull" or gains["weibull"] > -math.inf:
            gains.pop("gumbel_min", None)  # it stands in for the Weibull where the variable is a logarithm
        for kind in _preferred(gains):
            found = sample_posterior(others[kind], step, terms, None, (), experiment.seed.child(variable.name, kind))
            yield Rival(variable.name, kind, gains[kind], found)


def _preferred(gains: Mapping[str, float]) -> list[str]:
    """The families that are clearly better than the declared one, and not clearly worse than the best."""
    clear = math.log(CLEAR_RATIO)
    return [family for family, gain in gains.items() if gain > max(clear, max(gains.values()) - clear)]


def cheap_likelihoods(experiment: Experiment, last: StepResult) -> Iterator[tuple[LikelihoodTerm, ExactLikelihood]]:
    """The exact likelihoods that cost little, whichever steps were taken."""
    model, exact = experiment.problem.model, [term.data for term in last.terms if term.is_exact]
    for name, data in experiment.datasets.items():
        if model.vectorized or name in exact or all(map(experiment.problem.variable_behind, data.outputs)):
            step = exact_step(experiment.problem, data)
            found = experiment.exact(name, approximate=not step.tentative)
            if not isinstance(found, Obstacle) and (
                isinstance(model, ExpressionModel) or not found.runs_model(experiment.problem)
            ):
                yield LikelihoodTerm(name, step), found


def _greatest(experiment: Experiment, terms: Sequence[LikelihoodTerm], start: Array) -> float:
    """Of the log-likelihood, searched for from the points `start`. It is -inf if none suits the family."""
    log_likelihood = experiment.log_likelihoods(terms)
    rng, elite = experiment.seed.child("rivals").rng(), start
    points, logs = np.empty((0, start.shape[1])), np.empty(0)
    for _ in range(_ROUNDS):
        first, second, third = rng.choice(elite, (3, _POINTS))
        z = first + _WIDENING * rng.random((_POINTS, 1)) * (second - third)
        cases, admissible = experiment.prior.locate(z)
        if admissible.any():
            points = np.vstack([points, z[admissible]])
            logs = np.append(logs, np.nan_to_num(log_likelihood(cases[admissible])[:, 0], nan=-np.inf))
            elite = points[np.argsort(logs)[-_ELITE:]]
    return float(logs.max(initial=-np.inf))
