"""The likelihood of all the data so far: a term for each set of observations, run through the model in batches."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.features.dataset import Dataset
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.sets.product import UncertaintySet
from nprcore.updating.likelihood.base import Obstacle
from nprcore.updating.likelihood.exact.likelihood import PROBES, ExactLikelihood, exact_likelihood
from nprcore.updating.likelihood.exact.obstacles import refusal
from nprcore.updating.likelihood.exact.specimens import Rig
from nprcore.updating.likelihood.gaussian import CoarseLikelihood
from nprcore.updating.likelihood.pilot import pilot_runs, run_pilot
from nprcore.updating.likelihood.projection import Projection
from nprcore.updating.likelihood.simulation import Scorer, SimulatedTests, Simulation, random_inputs
from nprcore.updating.likelihood.table import EXACT_METHOD, likelihood_method, simulated_runs
from nprcore.updating.prior import SetPrior
from nprcore.updating.reference_prior import moderated
from nprcore.updating.settings import UpdateStep


@dataclass(frozen=True, eq=False)
class LikelihoodTerm:
    """How one set of observations enters the likelihood. With no step, it is the `CoarseLikelihood`."""

    data: str
    step: UpdateStep | None = None
    projection: Projection | None = None

    @property
    def is_exact(self) -> bool:
        return self.step is not None and self.step.method == EXACT_METHOD

    def to_record(self) -> dict[str, Any]:
        projection = self.projection and self.projection.to_record()
        return {"data": self.data, "step": self.step and asdict(self.step), "projection": projection}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "LikelihoodTerm":
        projection = Projection.from_record(record["projection"]) if record.get("projection") else None
        return cls(record["data"], UpdateStep(**record["step"]), projection)


@dataclass(frozen=True, eq=False)
class Experiment:
    """What every step of a chain shares."""

    problem: Problem
    space: UncertaintySet
    datasets: Mapping[str, Dataset]
    runner: Runner
    seed: Seed
    ranking: bool = False  # of families, which only their shapes tell apart
    _exact: dict[tuple[str, bool], ExactLikelihood | Obstacle] = field(default_factory=dict)  # copies share it

    @classmethod
    def of(
        cls, problem: Problem, space: UncertaintySet, datasets: Sequence[Dataset], runner: Runner, seed: Seed
    ) -> "Experiment":
        problem = problem.observing(name for data in datasets for name in data.outputs)
        if not random_inputs(problem):
            datasets = [replace(data, linear=data.without_noise) for data in datasets]
        return cls(problem, space, {dataset.name: dataset for dataset in datasets}, runner, seed)

    @property
    def prior(self) -> SetPrior:
        return SetPrior(self.space, self.problem.joint, self.problem.fixed)

    @property
    def rig(self) -> Rig:
        return Rig(self.problem, self.space.names, self.runner)

    def exact(self, name: str, *, approximate: bool) -> ExactLikelihood | Obstacle:
        """For these observations. The seed plays no part, so every stage finds the same."""
        if (name, approximate) not in self._exact:
            cases = self.prior.values(self.prior.sample(PROBES, np.random.default_rng(0)))
            cases = moderated(self.problem.joint, self.space, cases)
            found = exact_likelihood(self.rig, self.datasets[name], cases, approximate=approximate)
            self._exact[name, approximate] = found
        return self._exact[name, approximate]

    def exact_term(self, term: LikelihoodTerm) -> ExactLikelihood:
        found = self.exact(term.data, approximate=not (term.step and term.step.tentative))
        if isinstance(found, Obstacle):
            raise refusal(found, self.datasets[term.data])
        return found

    def simulation(self, data: Dataset, runs: int, purpose: str = "likelihood") -> Simulation:
        return Simulation.of(self.problem, self.space.names, data, runs, self.seed.child(purpose, data.name))

    def projection(self, step: UpdateStep, particles: Array, seed: Seed) -> Projection:
        """For a step that needs one, from particles that roughly fit its data."""
        data = self.datasets[step.data]
        data = data if random_inputs(self.problem) else data.only(data.without_noise)
        pilot = run_pilot(self.problem, self.space, data, particles, self.runner, seed)
        return likelihood_method(step).projection(pilot, self.problem, data)

    def log_likelihoods(self, *models: Sequence[LikelihoodTerm]) -> Callable[[Array], Array]:
        """From cases `(B, d)` to `(B, len(models))`. Terms that can share simulations do."""
        terms = list(dict.fromkeys(term for model in models for term in model))
        shared: dict[tuple[str, int], list[LikelihoodTerm]] = {}
        exact = {term: self.exact_term(term) for term in terms if term.is_exact}
        for term in (term for term in terms if term not in exact):
            data = self.datasets[term.data]
            runs = simulated_runs(term.step, self.problem, data) if term.step else pilot_runs(self.problem, data)
            shared.setdefault((term.data, runs), []).append(term)
        jobs = []
        for (name, runs), members in shared.items():
            simulation = self.simulation(self.datasets[name], runs)
            jobs.append((simulation, members, partial(_scores, [self._scorers(term, simulation) for term in members])))

        def evaluate(cases: Array) -> Array:
            logs = {term: likelihood(self.rig, cases) for term, likelihood in exact.items()}
            for simulation, members, scores in jobs:
                logs.update(zip(members, simulation.with_common_numbers(self.runner, cases, scores).T, strict=True))
            return np.column_stack([sum(logs[term] for term in model) for model in models])

        return evaluate

    def _scorers(self, term: LikelihoodTerm, simulation: Simulation) -> list[Scorer]:
        data = self.datasets[term.data]
        if term.step is None:
            return [CoarseLikelihood.of(data)]
        return likelihood_method(term.step).scorers(term.step, data, term.projection, simulation, ranking=self.ranking)


def _scores(terms: list[list[Scorer]], sample: SimulatedTests) -> Array:
    logs = np.column_stack([sum(part(sample) for part in parts) for parts in terms])
    return np.where(sample.usable[:, None], logs, np.nan)
