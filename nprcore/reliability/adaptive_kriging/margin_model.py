"""Krigings of the requirements' margins, dressed as a model, so that every method runs on them unchanged."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from nprcore.arrays import Array, Columns
from nprcore.formula.formula import Requirement
from nprcore.models.base import Evaluation
from nprcore.models.evaluation.evaluator import Evaluator
from nprcore.models.evaluation.ledger import Ledger
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.surrogates.gaussian_process import GaussianProcess


@dataclass(frozen=True)
class SurrogateModel:
    """Where the nearest training run failed, so does this model: a crash is not smoothed over."""

    inputs: tuple[str, ...]
    krigings: tuple[GaussianProcess, ...]
    crashes: Array  # the training points at which the real model failed
    shift: float = 0.0  # in standard deviations: negative errs towards failure, positive towards safety
    fingerprint = "surrogate"
    vectorized = portable = True
    cores = 1

    @property
    def outputs(self) -> list[str]:
        return [f"kriging.margin{k}" for k in range(len(self.krigings))]

    def crash_nearness(self, x: Array) -> Array:
        """The distance to the nearest run that worked over that to the nearest that failed."""
        if not len(self.crashes):
            return np.zeros(len(x))
        standard = self.krigings[0].transform.standardise
        worked, failed = (
            cdist(standard(x), standard(known)).min(axis=1) for known in (self.krigings[0].x, self.crashes)
        )
        return worked / failed.clip(1e-300)

    def evaluate(self, values: Columns, n: int) -> Evaluation:
        x = np.column_stack([values[name] for name in self.inputs])
        runs = (self.crash_nearness(x) < 2.0 ** np.sign(self.shift)) & np.isfinite(x).all(axis=1)
        outputs = {}
        for name, kriging in zip(self.outputs, self.krigings, strict=True):
            mean, std = kriging.predict(x) if self.shift else (kriging.mean(x), np.zeros(n))
            outputs[name] = np.where(runs, mean + self.shift * std, np.nan)
        return Evaluation(outputs)

    def standing_in(self, problem: Problem, shift: float = 0.0) -> tuple[Problem, Runner]:
        """The problem with this model, and a runner whose calls cost nothing and are not counted."""
        model = replace(self, shift=shift)
        requirements = {
            name: Requirement(f"{o} >= 0") for name, o in zip(problem.requirements, self.outputs, strict=True)
        }
        evaluator = Evaluator(model, dict.fromkeys(self.outputs, ()), requirements)
        return replace(problem, model=model, requirements=requirements), Runner(evaluator, ledger=Ledger(max_failed=1))
