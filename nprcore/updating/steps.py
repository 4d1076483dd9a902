"""One step of updating: from the earlier step's posterior, or from the prior, to this step's.

The likelihood has one term for each set of observations. A step on new data adds a term. A step on data already used
replaces their term, and the sampler is bridged from the old likelihood to the new, so that no specimen counts twice.
The thesis (3.3.2) takes the earlier posterior as the new prior.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nprcore.arrays import Columns
from nprcore.features.dataset import Dataset, Tables
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.study.update_schema import Step
from nprcore.updating import plan
from nprcore.updating.likelihood import kernels
from nprcore.updating.likelihood.experiment import Experiment, Term
from nprcore.updating.likelihood.simulation import random_inputs
from nprcore.updating.samplers.base import Posterior
from nprcore.updating.samplers.bus import bus
from nprcore.updating.samplers.tmcmc import tmcmc

_PARTICLE_ARRAYS = ("z", "values", "log_likelihood")
_PROBES = 16


@dataclass(frozen=True, eq=False)
class StepResult:
    posterior: Posterior
    terms: tuple[Term, ...]
    history: tuple[dict[str, Any], ...]  # a record of each step so far
    warnings: tuple[str, ...] = ()  # of this step

    def to_artifact(self) -> tuple[dict[str, Any], Tables]:
        fields = vars(self.posterior)
        record = {
            "posterior": {name: value for name, value in fields.items() if name not in _PARTICLE_ARRAYS},
            "terms": [term.to_record() for term in self.terms],
            "history": list(self.history),
            "warnings": list(self.warnings),
        }
        return record, {"particles": {name: fields[name] for name in _PARTICLE_ARRAYS}}

    @classmethod
    def from_artifact(cls, record: Mapping[str, Any], tables: Mapping[str, Columns]) -> "StepResult":
        fields: dict[str, Any] = {"log_evidence": math.nan, "evidence_error": math.nan}  # not stored unless finite
        fields |= {name: tuple(v) if isinstance(v, list) else v for name, v in record["posterior"].items()}
        z, values, logs = (np.array(tables["particles"][name], float) for name in _PARTICLE_ARRAYS)
        posterior = Posterior(z.reshape(len(z), -1), values.reshape(len(z), -1), logs, **fields)
        terms = tuple(map(Term.from_record, record["terms"]))
        return cls(posterior, terms, tuple(record["history"]), tuple(record["warnings"]))


def run_step(
    steps: Sequence[Step],
    problem: Problem,
    space: UncertaintySet,
    datasets: Sequence[Dataset],
    earlier: StepResult | None,
    runner: Runner,
    seed: Seed,
) -> StepResult:
    """The last of the planned `steps`, given the result of those before it. `space` is the prior throughout."""
    return advance(Experiment.of(problem, space, datasets, runner, seed), steps[-1], earlier)


def advance(experiment: Experiment, asked: Step, earlier: StepResult | None) -> StepResult:
    problem, data, calls = experiment.problem, experiment.datasets[asked.data or ""], experiment.runner.calls
    step, warnings = plan.effective(asked, problem, data)
    start, terms, history = (earlier.posterior, earlier.terms, earlier.history) if earlier else (None, (), ())
    seed = experiment.seed.child("step", len(history))
    others = tuple(term for term in terms if term.data != data.name)
    view, evaluations = None, 0
    if plan.needs_view(step, problem, data):
        if start is None or len(others) == len(terms):
            rough = (*others, Term(data.name))
            start, terms = sample(experiment, step, rough, start, terms, seed.child("rough")), rough
            evaluations = start.evaluations
        view = experiment.view(step, start.values, seed.child("view"))
    term = Term(data.name, step, view)
    posterior = sample(experiment, step, (*others, term), start, terms, seed.child("posterior"))
    posterior = _within_kernel(experiment, term, posterior)

    bare = [name for name in data.outputs if name not in data.noise]
    if bare and step.epsilon is None and not (view.scattered if view else random_inputs(problem)):
        warnings.append(
            f"No random variable scatters {', '.join(bare)}, so the scatter in '{data.name}' was read as measurement "
            "noise: the intervals are for one value common to all specimens, not for the range of specimens. If "
            "specimens differ, give a variable a distribution with unknown mean and std; if not, give `noise`."
        )
    record = {
        **step.model_dump(include={"method", "data", "distance", "epsilon", "bins", "sampler"}, exclude_none=True),
        **({"kernel": step.kernel} if step.method == "abc" else {}),
        "specimens": data.specimens,
        "features": len(data.reducer.outputs),
        **({"axes": len(view.matrix)} if view else {}),
        "simulations": plan.runs(step, problem, data),
        "particles": len(posterior.z),
        "stages": len(posterior.stages),
        "likelihoods": evaluations + posterior.evaluations,
        "model_calls": experiment.runner.calls - calls,
        "log_evidence": posterior.log_evidence,
        "converged": bool(posterior.converged),
    }
    return StepResult(posterior, (*others, term), (*history, record), (*warnings, *posterior.problems))


def sample(
    experiment: Experiment,
    step: Step,
    terms: Sequence[Term],
    start: Posterior | None,
    earlier: Sequence[Term],
    seed: Seed,
) -> Posterior:
    """The posterior of `terms` by the step's sampler. `start` is that of the `earlier` terms."""
    label, alone = step.distance or step.method, experiment.log_likelihoods(terms)
    arguments = (experiment.prior, lambda cases: alone(cases)[:, 0], seed)
    options: dict[str, Any] = {
        "particles": step.particles,
        "progress": lambda message: experiment.runner.doing(f"{label}, {message}"),
    }
    experiment.runner.doing(label)
    if step.sampler == "bus":
        return bus(*arguments, **options)
    if step.sampler == "bus-kriging":
        from nprcore.updating.samplers.bus_kriging import bus_kriging

        return bus_kriging(*arguments, start=start, executor=experiment.runner.executor, **options)
    bridge = experiment.log_likelihoods(earlier, terms) if start else None
    return tmcmc(*arguments, start=start, bridge=bridge, **options)


def _within_kernel(experiment: Experiment, term: Term, posterior: Posterior) -> Posterior:
    """A posterior that lies on a bounded kernel's wall is only the nearest miss, and has not converged."""
    if term.step is None or term.step.kernel == "gaussian":
        return posterior
    logs = experiment.log_likelihoods([term])(posterior.values[:_PROBES])
    if np.median(logs) >= 2 * np.log(kernels.EDGE):
        return posterior
    problem = (
        f"No value of the unknowns comes within the {term.step.kernel} kernel of '{term.data}', so the intervals only "
        "mark the nearest miss. Raise `epsilon`, use the Gaussian kernel, or check the model."
    )
    return replace(posterior, converged=False, problems=(*posterior.problems, problem))
