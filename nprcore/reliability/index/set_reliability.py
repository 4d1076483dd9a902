"""With unknowns only: the index and the safe fraction of the set, and of each cut of a fuzzy set, on one budget."""

import math
from dataclasses import dataclass, replace

import numpy as np

from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.index.challenge import IndexChallenge
from nprcore.reliability.index.foam_soam import require_ellipsoids
from nprcore.reliability.index.fuzzy import MEMBERSHIPS
from nprcore.reliability.index.safe_fraction import SafeFractions, SetReliability, is_decided, stated_count
from nprcore.reliability.index.set_sample import SetSample
from nprcore.reliability.index.signed_index import Index, IndexSearch
from nprcore.reliability.limit_state import SetLimitState
from nprcore.reliability.probability.plan import SamplingPlan
from nprcore.reliability.probability.tally import FailureTally
from nprcore.reliability.proof.prover import Prover
from nprcore.reliability.settings import ReliabilityProblem, ReliabilitySettings
from nprcore.reliability.survey import Survey
from nprcore.sets.product import UncertaintySet

_MOST_SAMPLED = 2**16
_SEARCH_SHARE, _FRACTION_SHARE = 5, 4  # one part in so many of the budget is charged to the search, or kept from it
_FEWEST_FOR_A_FRACTION = 20
_FEWEST_FOR_A_SEARCH, _USUAL_FOR_A_SEARCH = 300, 1000
_GRADIENTS_PER_SEARCH = 50  # what a search may take beyond a default budget, so that it can converge at all
_SEARCH_OF_BUDGET, _SEARCH_OF_CAP = 0.9, 0.8  # the rest is kept for the safe fraction


@dataclass(frozen=True)
class SetResult:
    names: tuple[str, ...]  # of the unknowns that matter, in the order of the worst points
    core: list[SetReliability]  # each requirement's, then the system's
    cuts: list[list[SetReliability]]  # the same at each of `MEMBERSHIPS`, for a fuzzy set
    tally: FailureTally | None
    survey: Survey
    calls: int


def set_reliability(task: ReliabilityProblem, runner: Runner, seed: Seed) -> SetResult:
    first, names = runner.calls, list(task.problem.requirements)
    analysis, space, sample = _begin(task, runner, seed)
    if not names:
        return SetResult(space.names, [], [], None, sample.survey, runner.calls - first)
    (core, *cuts), tally = analysis.over(space, sample)
    governing = names[int(np.argmin([result.index.value for result in core[:-1]]))]
    return SetResult(space.names, core, cuts, tally, replace(sample.survey, governing=governing), runner.calls - first)


def set_indices(task: ReliabilityProblem, runner: Runner, seed: Seed) -> tuple[tuple[str, ...], list[Index]]:
    """The indices alone, at the core of a fuzzy set, with the names of the worst points' coordinates."""
    analysis, space, sample = _begin(task, runner, seed)
    return space.names, analysis.indices(space, [space.cut(1.0)], sample)[0]


def _begin(task: ReliabilityProblem, runner: Runner, seed: Seed) -> tuple["_SetAnalysis", UncertaintySet, SetSample]:
    """Sample the part of the set that matters, and plan the rest of the budget."""
    problem, settings, plan, first = task.problem, task.settings, task.plan(runner.ledger.remaining), runner.calls
    space = task.space.keeping(problem.reads)
    space = space if space.blocks else task.space
    if settings.approximation:
        require_ellipsoids(space, settings.approximation)
    n = min(stated_count(plan) or _first_sample_size(plan.budget), _MOST_SAMPLED)
    sample = SetSample.draw(problem, space.cut(1.0), task.space.cut(1.0), n, runner, seed.child("look"))
    spent = 0 if stated_count(plan) else runner.calls - first
    most = plan.budget * len(problem.requirements) - spent
    budget = most if settings.budget or problem.model.vectorized else plan.budget - spent
    return _SetAnalysis(problem, settings, replace(plan, budget=budget), most, runner, seed), space, sample


def _first_sample_size(budget: int) -> int:
    """A twelfth of the budget; of a small one, up to an eighth, so that pinching has points enough."""
    return max(budget // 12, min(budget // 8, 256), 10)


@dataclass(frozen=True)
class _SetAnalysis:
    problem: Problem
    settings: ReliabilitySettings
    plan: SamplingPlan  # its budget is planned for the whole analysis, after the first sample
    most: int  # the calls that it may take if the searches need them; a stated budget holds even if that is too few
    runner: Runner
    seed: Seed

    def over(self, space: UncertaintySet, sample: SetSample) -> tuple[list[list[SetReliability]], FailureTally]:
        """For the core and then each cut of a fuzzy set: each requirement's result, then the system's."""
        runner, first, budget = self.runner, self.runner.calls, self.plan.budget
        levels = [space.cut(float(level)) for level in (1.0, *(MEMBERSHIPS if space.fuzzy else ()))]
        indices = self.indices(space, levels, sample)
        undecided = sum(not all(map(is_decided, found)) for found in indices)
        spent = runner.calls - first
        # A fixed share where it fits, so that the sample does not hang on the search's rounding.
        left = max(budget - max(spent, budget // _SEARCH_SHARE), min(budget // _FRACTION_SHARE, self.most - spent))
        plan = replace(self.plan, budget=max(left // max(undecided, 1), _FEWEST_FOR_A_FRACTION))
        seen = FailureTally(len(indices[0]))
        seen.enter(sample.margins, None)
        core, tally = self._fractions(levels[0], plan, 0).given(indices[0], seen)
        results = [core]
        with runner.seeking_failure():  # the model need not work far outside the core
            for level in range(1, len(levels)):
                shared = plan.samples and not all(map(is_decided, indices[level]))  # one sample's worth for all cuts
                samples = math.ceil(plan.samples / undecided) if plan.samples and shared else None
                fractions = self._fractions(levels[level], replace(plan, samples=samples), level)
                results.append(fractions.given(indices[level], FailureTally(seen.columns))[0])
        return results, tally

    def _fractions(self, space: UncertaintySet, plan: SamplingPlan, level: int) -> SafeFractions:
        limit_state, seed = SetLimitState(self.problem, space), self.seed.child("fraction", level)
        return SafeFractions(limit_state, plan, self.settings.approximation, self.runner, seed)

    def indices(self, space: UncertaintySet, levels: list[UncertaintySet], sample: SetSample) -> list[list[Index]]:
        runner, scales = self.runner, {block.fuzzy for block in space.blocks}
        fuzzy = scales.pop() if len(scales) == 1 and not space.within else None
        searched = levels[:1] if fuzzy else levels  # one scale for all blocks only divides the index
        count = len(searched) * len(self.problem.requirements) * math.prod(len(b.pieces) for b in space.blocks)
        budget, needed = self.plan.budget, 0
        if not self.settings.budget:
            needed = _GRADIENTS_PER_SEARCH * (len(space.names) + 4) * count
            if stated_count(self.plan):  # a small stated sample means a costly model
                budget = min(budget, max(stated_count(self.plan), _USUAL_FOR_A_SEARCH * count))
        end = runner.calls + min(max(_SEARCH_OF_BUDGET * self.most, needed), _SEARCH_OF_CAP * runner.ledger.remaining)
        searches = 2 if np.isnan(sample.margins).any() else 1  # with failed runs as failures, and as safe
        each, reach = max(budget // count // searches, _FEWEST_FOR_A_SEARCH), self.settings.reach
        prover, known = Prover.of(self.problem, space.names), (sample.points, sample.margins)
        challenge = IndexChallenge(prover, self.settings.required_index) if prover else None
        found = [
            IndexSearch(
                AdmissibleSet(self.problem, level), runner, self.seed, each, reach, *known, end, challenge
            ).all()
            for level in searched
        ]
        if fuzzy:
            ratios = fuzzy[0] / (fuzzy[1] + MEMBERSHIPS * (fuzzy[0] - fuzzy[1]))
            found += [[index.times(float(ratio)) for index in found[0]] for ratio in ratios]
        return found
