"""The likelihood of all the data so far: a term for each set of observations, run through the model in batches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.study.update_schema import Step
from nprcore.updating import plan
from nprcore.updating.likelihood.gaussian import Noisy, Rough, Specimens
from nprcore.updating.likelihood.pilot import pilot_runs, run_pilot
from nprcore.updating.likelihood.projection import MOST_AXES, View, fit_view
from nprcore.updating.likelihood.simulation import Sample, Simulation, random_inputs
from nprcore.updating.prior import Prior

Score = Callable[[Sample], Array]
_SHAPED = ("staircase", "beta")


@dataclass(frozen=True, eq=False)
class Term:
    """How one set of observations enters the likelihood. With no step, it is the rough stand-in."""

    data: str
    step: Step | None = None
    view: View | None = None

    def to_record(self) -> dict[str, Any]:
        step = self.step and self.step.model_dump(exclude_defaults=True)
        return {"data": self.data, "step": step, "view": self.view and self.view.to_record()}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Term":
        view = View.from_record(record["view"]) if record.get("view") else None
        return cls(record["data"], Step.model_validate(record["step"]), view)


@dataclass(frozen=True, eq=False)
class Experiment:
    """What every step of a chain shares."""

    problem: Problem
    space: UncertaintySet
    datasets: Mapping[str, Dataset]
    runner: Runner
    seed: Seed
    ranking: bool = False  # of families, which only their shapes tell apart

    @classmethod
    def of(
        cls, problem: Problem, space: UncertaintySet, datasets: Sequence[Dataset], runner: Runner, seed: Seed
    ) -> "Experiment":
        if not random_inputs(problem):
            datasets = [replace(data, linear=data.outputs.keys() - data.noise.keys()) for data in datasets]
        return cls(problem, space, {dataset.name: dataset for dataset in datasets}, runner, seed)

    @property
    def prior(self) -> Prior:
        return Prior(self.space, self.problem.joint, self.problem.fixed)

    def simulation(self, data: Dataset, runs: int, purpose: str = "likelihood") -> Simulation:
        return Simulation.of(self.problem, self.space.names, data, runs, self.seed.child(purpose, data.name))

    def view(self, step: Step, particles: Array, seed: Seed) -> View:
        """For a step that `needs_view`, from particles that roughly fit its data."""
        data = self.datasets[step.data or ""]
        n, random = data.specimens, bool(random_inputs(self.problem))
        data = data if random else data.only(data.outputs.keys() - data.noise.keys())
        pilot = run_pilot(self.problem, self.space, data, particles, self.runner, seed)
        if step.method == "abc":
            return fit_view(pilot, data, most_axes=n // 2, most_unscattered=n // 2)
        unscattered = MOST_AXES if _all_noisy(data) else (n - 1) // 2 if random else max(n - 2, 1)
        view = fit_view(pilot, data, most_axes=MOST_AXES, most_unscattered=unscattered)
        if n == 1 and not view.scattered and not _all_noisy(data):
            raise plan.needs_noise(data)
        return view

    def log_likelihoods(self, *models: Sequence[Term]) -> Callable[[Array], Array]:
        """From cases `(B, d)` to `(B, len(models))`. Terms that can share simulations do."""
        terms = list(dict.fromkeys(term for model in models for term in model))
        shared: dict[tuple[str, int], list[Term]] = {}
        for term in terms:
            data = self.datasets[term.data]
            runs = plan.runs(term.step, self.problem, data) if term.step else pilot_runs(self.problem, data)
            shared.setdefault((term.data, runs), []).append(term)
        jobs = []
        for (name, runs), members in shared.items():
            simulation = self.simulation(self.datasets[name], runs)
            jobs.append((simulation, members, partial(_scores, [self._parts(term, simulation) for term in members])))

        def evaluate(cases: Array) -> Array:
            logs: dict[Term, Array] = {}
            for simulation, members, scores in jobs:
                logs.update(zip(members, simulation.common(self.runner, cases, scores).T, strict=True))
            return np.column_stack([sum(logs[term] for term in model) for model in models])

        return evaluate

    def _parts(self, term: Term, simulation: Simulation) -> list[Score]:
        from nprcore.updating.likelihood.abc import abc_likelihood

        data, view = self.datasets[term.data], term.view
        if term.step is None:
            return [Rough.of(data)]
        if term.step.method == "abc":
            shaped = (v for v in self.problem.joint.variables if v.kind in _SHAPED and v.reads & set(self.space.names))
            free = any(variable.name in self.problem.model.inputs for variable in shaped)
            shapes = "moments" if free else "family" if self.ranking else ""
            return [abc_likelihood(term.step, data, view, simulation, shapes=shapes)]
        if view and random_inputs(self.problem):
            return [Specimens.of(data, view, len(view.matrix) if _all_noisy(data) else view.scattered)]
        noisy, bare = data.only(data.noise), data.only(data.outputs.keys() - data.noise.keys())
        parts: list[Score] = [Noisy.of(noisy)] if noisy.outputs else []
        return [*parts, Specimens.of(bare, view or View.whole(bare, scattered=False), 0)] if bare.outputs else parts


def _all_noisy(data: Dataset) -> bool:
    return data.outputs.keys() <= data.noise.keys()


def _scores(terms: list[list[Score]], sample: Sample) -> Array:
    logs = np.column_stack([sum(part(sample) for part in parts) for parts in terms])
    return np.where(sample.usable[:, None], logs, np.nan)
