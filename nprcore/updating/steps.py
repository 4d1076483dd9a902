"""One step of updating: from the earlier step's posterior, or from the prior, to this step's.

The likelihood has one term for each set of observations. A step on new data adds a term. A step on data already used
replaces their term, and the sampler is bridged from the old likelihood to the new, so that no specimen counts twice.
The thesis (3.3.2) takes the earlier posterior as the new prior.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from nprcore.arrays import Columns
from nprcore.features.dataset import Tables
from nprcore.parallel import Seed
from nprcore.updating.likelihood.base import Obstacle
from nprcore.updating.likelihood.exact.likelihood import ExactLikelihood
from nprcore.updating.likelihood.experiment import Experiment, LikelihoodTerm
from nprcore.updating.likelihood.kernels import EDGE, KERNELS
from nprcore.updating.likelihood.simulation import random_inputs
from nprcore.updating.likelihood.table import EXACT_METHOD, likelihood_method, simulated_runs
from nprcore.updating.plan import applicable_step, simulated_steps
from nprcore.updating.samplers.base import Flag, Posterior, SamplerOptions, Trouble
from nprcore.updating.samplers.table import DEFAULT_SAMPLER, ONE_MODE_SAMPLER, SAMPLERS
from nprcore.updating.settings import UpdateStep

_PARTICLE_ARRAYS = ("z", "values", "log_likelihood")
_PROBES = 16  # particles that show whether a posterior is within its kernel
_SEARCH_PROBES, _MOST_UNSETTLED = 100, 0.03  # cases near the posterior, and the share at which a search may fail


@dataclass(frozen=True, kw_only=True)
class CompletedStep:
    """What a step did, and what it cost."""

    step: UpdateStep  # as it was carried out
    obstacle: Obstacle | None = None  # to the step that was asked for
    read_as_noise: tuple[str, ...]  # outputs whose scatter neither a random input nor a given noise explains
    specimens: int
    features: int
    axes: int | None = None  # of the projection, if there is one
    simulations: int | None = None
    first_order: bool | None = None  # of an exact step: whether an integral over random variables was approximated
    particles: int
    stages: int
    likelihoods: int
    model_calls: int
    log_evidence: float = math.nan
    converged: bool

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "CompletedStep":
        fields: dict[str, Any] = {**record, "step": UpdateStep(**record["step"])}
        fields["read_as_noise"] = tuple(record["read_as_noise"])
        fields["obstacle"] = Obstacle(record["obstacle"]) if record.get("obstacle") else None
        return cls(**fields)


@dataclass(frozen=True, eq=False)
class StepResult:
    posterior: Posterior
    terms: tuple[LikelihoodTerm, ...]
    history: tuple[CompletedStep, ...]  # every step so far, this one last

    def to_artifact(self) -> tuple[dict[str, Any], Tables]:
        fields: dict[str, Any] = vars(self.posterior) | {"flags": [asdict(flag) for flag in self.posterior.flags]}
        record = {
            "posterior": {name: value for name, value in fields.items() if name not in _PARTICLE_ARRAYS},
            "terms": [term.to_record() for term in self.terms],
            "history": [asdict(done) for done in self.history],
        }
        return record, {"particles": {name: fields[name] for name in _PARTICLE_ARRAYS}}

    @classmethod
    def from_artifact(cls, record: Mapping[str, Any], tables: Mapping[str, Columns]) -> "StepResult":
        fields: dict[str, Any] = {"log_evidence": math.nan, "evidence_error": math.nan}  # not stored unless finite
        fields |= record["posterior"]
        fields["stages"] = tuple(fields["stages"])
        fields["flags"] = tuple(Flag(Trouble(flag["trouble"]), flag["numbers"]) for flag in fields["flags"])
        particles = tables["particles"]
        z, values, logs = (np.array(particles[name], float) for name in _PARTICLE_ARRAYS)
        posterior = Posterior(z.reshape(len(z), -1), values.reshape(len(z), -1), logs, **fields)
        terms = tuple(map(LikelihoodTerm.from_record, record["terms"]))
        return cls(posterior, terms, tuple(map(CompletedStep.from_record, record["history"])))


def run_step(experiment: Experiment, asked: UpdateStep, earlier: StepResult | None) -> StepResult:
    """One more step, given the result of those before it. The experiment's set is the prior throughout."""
    return (_exact_step if asked.method == EXACT_METHOD else _simulated_step)(experiment, asked, earlier)


def _exact_step(experiment: Experiment, step: UpdateStep, earlier: StepResult | None) -> StepResult:
    data, calls = experiment.datasets[step.data], experiment.runner.calls
    if step.tentative and isinstance(experiment.exact(data.name, approximate=False), Obstacle):
        for other in simulated_steps(experiment.problem, data):
            sampler = other.sampler if step.sampler == ONE_MODE_SAMPLER else step.sampler
            earlier = _simulated_step(experiment, replace(other, sampler=sampler, particles=step.particles), earlier)
        assert earlier is not None
        return earlier
    start, terms, history = (earlier.posterior, earlier.terms, earlier.history) if earlier else (None, (), ())
    others, seed = tuple(own for own in terms if own.data != data.name), experiment.seed.child("step", len(history))
    if step.sampler == ONE_MODE_SAMPLER and any(own.step and own.step.sampler != step.sampler for own in others):
        step = replace(step, sampler=DEFAULT_SAMPLER)  # the other data may have several modes
    term = LikelihoodTerm(data.name, step)
    posterior = sample_posterior(experiment, step, (*others, term), start, terms, seed.child("posterior"))
    likelihood = experiment.exact_term(term)
    if (share := _unsettled(experiment, likelihood, posterior, seed.child("unsettled"))) > _MOST_UNSETTLED:
        flags = (*posterior.flags, Flag(Trouble.SPECIMENS_NOT_FITTED, {"share": share}))
        posterior = replace(posterior, converged=False, flags=flags)
    done = CompletedStep(
        step=replace(step, sampler=DEFAULT_SAMPLER) if posterior.by_tmcmc else step,
        read_as_noise=(),
        specimens=data.specimens,
        features=sum(values[0].size for values in data.outputs.values()),
        first_order=likelihood.approximate,
        particles=len(posterior.z),
        stages=len(posterior.stages),
        likelihoods=posterior.evaluations,
        model_calls=experiment.runner.calls - calls,
        log_evidence=posterior.log_evidence,
        converged=bool(posterior.converged),
    )
    return StepResult(posterior, (*others, term), (*history, done))


def _unsettled(experiment: Experiment, likelihood: ExactLikelihood, posterior: Posterior, seed: Seed) -> float:
    """Particles avoid the cases at which a search fails, so those are sought a little way off the particles."""
    first, second, third = seed.rng().choice(posterior.z, (3, _SEARCH_PROBES))
    cases, admissible = experiment.prior.locate(first + (second - third) / 3)
    return likelihood.unsettled_share(experiment.rig, cases[admissible]) if admissible.any() else 0.0


def _simulated_step(experiment: Experiment, asked: UpdateStep, earlier: StepResult | None) -> StepResult:
    problem, data, calls = experiment.problem, experiment.datasets[asked.data], experiment.runner.calls
    step, obstacle = applicable_step(asked, problem, data)
    start, terms, history = (earlier.posterior, earlier.terms, earlier.history) if earlier else (None, (), ())
    seed = experiment.seed.child("step", len(history))
    others = tuple(term for term in terms if term.data != data.name)
    projection, evaluations = None, 0
    if likelihood_method(step).needs_projection(step, problem, data):
        if start is None or len(others) == len(terms):
            coarse = (*others, LikelihoodTerm(data.name))
            start, terms = sample_posterior(experiment, step, coarse, start, terms, seed.child("rough")), coarse
            evaluations = start.evaluations
        projection = experiment.projection(step, start.values, seed.child("view"))
    term = LikelihoodTerm(data.name, step, projection)
    posterior = sample_posterior(experiment, step, (*others, term), start, terms, seed.child("posterior"))
    if step.kernel and KERNELS[step.kernel].bounded and _outside_kernel(experiment, term, posterior):
        posterior = replace(posterior, converged=False, flags=(*posterior.flags, Flag(Trouble.OUTSIDE_KERNEL)))

    scatters = projection.scattered if projection else random_inputs(problem)
    done = CompletedStep(
        step=step,
        obstacle=obstacle,
        read_as_noise=tuple(data.without_noise) if step.epsilon is None and not scatters else (),
        specimens=data.specimens,
        features=len(data.reducer.outputs),
        axes=len(projection.matrix) if projection else None,
        simulations=simulated_runs(step, problem, data),
        particles=len(posterior.z),
        stages=len(posterior.stages),
        likelihoods=evaluations + posterior.evaluations,
        model_calls=experiment.runner.calls - calls,
        log_evidence=posterior.log_evidence,
        converged=bool(posterior.converged),
    )
    return StepResult(posterior, (*others, term), (*history, done))


def sample_posterior(
    experiment: Experiment,
    step: UpdateStep,
    terms: Sequence[LikelihoodTerm],
    start: Posterior | None,
    earlier: Sequence[LikelihoodTerm],
    seed: Seed,
) -> Posterior:
    """The posterior of `terms` by the step's sampler. `start` is that of the `earlier` terms."""
    label, alone, runner = step.distance or step.method, experiment.log_likelihoods(terms), experiment.runner
    options = SamplerOptions(
        particles=step.particles,
        start=start,
        bridge=experiment.log_likelihoods(earlier, terms) if start else None,
        executor=runner.executor,
        progress=lambda message: runner.doing(f"{label}, {message}"),
    )
    runner.doing(label)
    return SAMPLERS[step.sampler].sample(experiment.prior, lambda cases: alone(cases)[:, 0], seed, options)


def _outside_kernel(experiment: Experiment, term: LikelihoodTerm, posterior: Posterior) -> bool:
    """A posterior that lies on a bounded kernel's wall is only the nearest miss."""
    logs = experiment.log_likelihoods([term])(posterior.values[:_PROBES])
    return not np.median(logs) >= 2 * np.log(EDGE)
