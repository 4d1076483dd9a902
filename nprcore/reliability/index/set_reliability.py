"""With unknowns only: the index and the safe fraction of the set, and of each cut of a fuzzy set, on one budget."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.evaluator import MARGINS
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.qmc import even_normals
from nprcore.parallel import Seed
from nprcore.reliability.bounds.common_random_numbers import summarised_outputs
from nprcore.reliability.index.safe_fraction import Fractions, SetReliability, counted, is_decided
from nprcore.reliability.index.signed_index import Index, IndexSearch
from nprcore.reliability.limit_state import SetLimitState
from nprcore.reliability.probability.estimators import SamplingPlan
from nprcore.reliability.probability.monte_carlo import FailureTally
from nprcore.reliability.region import AdmissibleSet
from nprcore.reliability.survey import Survey
from nprcore.sets.product import UncertaintySet

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(7)
_MEMBERSHIPS = (1 + _NODES) / 2
_SURVEYED = 4096
_MOST_LOOKED = 2**16


def uniform_points(space: UncertaintySet, n: int, rng: np.random.Generator) -> Array:
    """`n`, equally weighted; fewer only if the prior leaves next to nothing of the set."""
    x = np.empty((0, len(space.names)))
    for _ in range(100):
        drawn = space.from_normal(even_normals(n, space.normal_dimension, rng))
        x = np.vstack([x, drawn[rng.random(n) < space.weights(drawn)] if space.weighted else drawn])
        if len(x) >= n:
            break
    return x[:n]


@dataclass(frozen=True)
class SetSample:
    """Plain points of the set. They are the report's survey, the search's first guesses and part of a plain count."""

    points: Array
    margins: Array
    survey: Survey

    @classmethod
    def at(
        cls,
        problem: Problem,
        space: UncertaintySet,
        whole: UncertaintySet,
        plan: SamplingPlan,
        runner: Runner,
        seed: Seed,
    ) -> "SetSample":
        """`space` is the part of `whole` that matters. The rest is drawn apart, so that it changes no result."""
        runner.doing("surveying the set")
        n = min(counted(plan) or max(plan.budget // 12, min(plan.budget // 8, 256), 10), _MOST_LOOKED)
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


@dataclass(frozen=True)
class SetAnalysis:
    problem: Problem
    plan: SamplingPlan  # its budget is the aim for the whole analysis, after the look
    most: int  # the calls that it may take if the searches need them
    strict: bool  # whether `most` holds even when it is too little for a search
    reach: float
    runner: Runner
    seed: Seed

    def over(self, space: UncertaintySet, look: SetSample) -> tuple[list[list[SetReliability]], FailureTally]:
        """For the core and then each cut of a fuzzy set: each requirement's standing, then the system's."""
        runner, first = self.runner, self.runner.calls
        levels = [space.cut(float(level)) for level in (1.0, *(_MEMBERSHIPS if space.fuzzy else ()))]
        indices = self._indices(space, levels, look)
        undecided = sum(not all(map(is_decided, found)) for found in indices)
        spent = runner.calls - first
        # A fixed share where it fits, so that the sample does not hang on the search's rounding.
        left = max(self.plan.budget - max(spent, self.plan.budget // 5), min(self.plan.budget // 4, self.most - spent))
        plan = replace(self.plan, budget=max(left // max(undecided, 1), 20))
        looked = FailureTally(len(indices[0]))
        looked.enter(look.margins, None)
        core, sums = self._fractions(levels[0], plan, 0).given(indices[0], looked)
        standings = [core]
        with runner.seeking_failure():  # the model need not work far outside the core
            for level in range(1, len(levels)):
                shared = plan.samples and not all(map(is_decided, indices[level]))  # one sample's worth for all cuts
                samples = math.ceil(plan.samples / undecided) if plan.samples and shared else None
                fractions = self._fractions(levels[level], replace(plan, samples=samples), level)
                standings.append(fractions.given(indices[level], FailureTally(looked.columns))[0])
        return standings, sums

    def _fractions(self, space: UncertaintySet, plan: SamplingPlan, level: int) -> Fractions:
        return Fractions(SetLimitState(self.problem, space), plan, self.runner, self.seed.child("fraction", level))

    def _indices(self, space: UncertaintySet, levels: list[UncertaintySet], look: SetSample) -> list[list[Index]]:
        scales = {block.fuzzy for block in space.blocks}
        fuzzy = scales.pop() if len(scales) == 1 and not space.within else None
        searched = levels[:1] if fuzzy else levels  # one scale for all blocks only divides the index
        count = len(searched) * len(self.problem.requirements) * math.prod(len(b.pieces) for b in space.blocks)
        aim = self.plan.budget
        if counted(self.plan) and not self.strict:  # a small stated sample means a costly model
            aim = min(aim, max(counted(self.plan), 1000 * count))
        needed = 0 if self.strict else 50 * (len(space.names) + 4) * count
        end = self.runner.calls + min(max(0.9 * self.most, needed), 0.8 * self.runner.ledger.remaining)
        effort = max(aim // count // (2 if np.isnan(look.margins).any() else 1), 300)
        found = [
            IndexSearch(
                AdmissibleSet(self.problem, level),
                self.runner,
                self.seed,
                effort,
                self.reach,
                look.points,
                look.margins,
                end,
            ).all()
            for level in searched
        ]
        if fuzzy:
            ratios = fuzzy[0] / (fuzzy[1] + _MEMBERSHIPS * (fuzzy[0] - fuzzy[1]))
            found += [[index.times(float(ratio)) for index in found[0]] for ratio in ratios]
        return found


def fuzzy_record(cuts: list[SetReliability]) -> dict[str, Any]:
    """The integral of κ over membership by Gauss and Legendre's rule (Sun, eq. 40), and its terms."""
    return {
        "fuzzy_index": float(_WEIGHTS @ [cut.comprehensive for cut in cuts]) / 2,
        "fuzzy_index_error": float(_WEIGHTS @ [cut.possible.high - cut.certain.low for cut in cuts]) / 4,
        "cuts": [
            {
                "membership": float(membership),
                "index": cut.index.value,
                "index_status": cut.index.status,
                "failed_fraction": cut.failed_fraction,
                "failed_fraction_ci": [cut.certain.low, cut.possible.high],
                "comprehensive_index": cut.comprehensive,
            }
            for membership, cut in zip(_MEMBERSHIPS, cuts, strict=True)
        ],
    }
