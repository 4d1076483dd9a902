"""Plain points of a set. They are the report's survey, the index search's first guesses and part of a plain count."""

from dataclasses import dataclass

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.evaluator import MARGINS
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.qmc import even_normals
from nprcore.parallel import Seed
from nprcore.reliability.survey import Survey, summarised_outputs
from nprcore.sets.product import UncertaintySet

_SURVEYED = 4096  # points whose outputs are kept, which is plenty for plots and pinching
_MOST_ROUNDS = 100


def uniform_points(space: UncertaintySet, n: int, rng: np.random.Generator) -> Array:
    """`n`, equally weighted; fewer only if the prior leaves next to nothing of the set."""
    x = np.empty((0, len(space.names)))
    for _ in range(_MOST_ROUNDS):
        drawn = space.from_normal(even_normals(n, space.normal_dimension, rng))
        x = np.vstack([x, drawn[rng.random(n) < space.weights(drawn)] if space.weighted else drawn])
        if len(x) >= n:
            break
    return x[:n]


@dataclass(frozen=True)
class SetSample:
    points: Array
    margins: Array
    survey: Survey

    @classmethod
    def draw(
        cls, problem: Problem, space: UncertaintySet, whole: UncertaintySet, n: int, runner: Runner, seed: Seed
    ) -> "SetSample":
        """`space` is the part of `whole` that matters. The rest is drawn apart, so that it changes no result."""
        runner.doing("surveying the set")
        x, outputs = uniform_points(space, n, seed.rng()), list(runner.evaluator.shapes)
        columns = space.columns(x[:_SURVEYED])
        if len(whole.names) > len(space.names):
            rng = seed.child("idle").rng()
            columns = whole.columns(rng.permutation(uniform_points(whole, len(x[:_SURVEYED]), rng))) | columns
        table = runner.evaluate(problem.table(columns), [MARGINS, *outputs])
        scores = dict(zip(problem.requirements, table[MARGINS].T, strict=True))
        values = {f"margin:{name}": margin for name, margin in scores.items()}
        values |= {f"output:{name}": column for name, column in summarised_outputs(table, outputs).items()}
        points = {name: columns[name] for name in whole.names}
        survey = Survey(points, scores, {name: column[:, None] for name, column in values.items()}, "", random=False)
        if len(x) <= _SURVEYED or not problem.requirements:
            return cls(x[:_SURVEYED], table[MARGINS], survey)
        return cls(x, np.vstack([table[MARGINS], runner.margins(problem.table(space.columns(x[_SURVEYED:])))]), survey)
