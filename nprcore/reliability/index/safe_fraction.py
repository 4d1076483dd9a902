"""The failed share of one ordinary set, once its indices are known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.estimate import Estimate
from nprcore.parallel import Seed
from nprcore.reliability.index import foam_soam
from nprcore.reliability.index.nearest_failure import NOT_CONVERGED
from nprcore.reliability.index.signed_index import Index
from nprcore.reliability.limit_state import SetLimitState
from nprcore.reliability.probability import monte_carlo
from nprcore.reliability.probability.conditional_sampling import FAILING, ConditionalSampler
from nprcore.reliability.probability.estimators import ESTIMATORS, estimate_failure
from nprcore.reliability.probability.plan import FailureProbabilities, SamplingPlan
from nprcore.reliability.probability.tally import CRASHES_FAIL, CRASHES_SAFE, FailureTally
from nprcore.sets.product import UncertaintySet

BY_INDEX = "index"
"""The method of a safe fraction that the index settles, as all or nothing."""

_NONE, _ALL = Estimate(0.0, 0.0, 0.0, 0), Estimate(1.0, 1.0, 1.0, 1)
_RARE = 0.03  # a failed fraction below this gains from starting at the worst point
_FEWEST_FOR_IMPORTANCE = 500  # the calls below which finding the failure regions would use up the budget
_LEAST_SPENT = 0.7  # of the budget: a safe fraction is wanted to more digits than a rare probability
_CHAINS_SHARE = 10  # one part in so many of the budget spreads chains from the worst point
_WALK, _CHAINS, _FIRST_STEP = 40, (2, 200), 0.1  # short at first, as the worst point lies in a corner of its region
_CHECK_SHARE, _FEWEST_IN_CHECK = 50, 50  # the plain sample beside an approximation


def stated_count(plan: SamplingPlan) -> int:
    """The number of plain points that the plan asks for, if it does."""
    return (plan.samples or 0) if ESTIMATORS[plan.estimator].plain else 0


def is_clear(index: Index) -> bool:
    return index.proved_scale >= 1 or (index.value >= 1 and index.status != NOT_CONVERGED)


def is_decided(index: Index) -> bool:
    """Whether the limit state misses the set, on either side."""
    return is_clear(index) or (index.greatest <= -1 and index.status != NOT_CONVERGED)


@dataclass(frozen=True)
class SetReliability:
    """One requirement, or the system, over one ordinary set."""

    index: Index
    crashes_safe: Estimate  # the failed fraction, with failed runs as safe
    crashes_fail: Estimate  # and as failures
    severity: tuple[float, float]
    method: str
    sampled: Estimate | None = None  # beside an approximation

    @property
    def failed_fraction(self) -> float:
        return 0.0 if is_clear(self.index) else self.crashes_fail.value_or_limit

    @property
    def comprehensive_index(self) -> float:
        """Sun's κ (eq. 5): the index where the set is clear of the limit state, else the safe fraction."""
        if not is_decided(self.index):
            return 1 - self.failed_fraction
        return self.index.value if self.index.value > 0 else self.index.greatest + 1


def to_normal(space: UncertaintySet, point: Array) -> Array:
    """A normal vector that `space.from_normal` takes to this point."""
    parts, choosers = [], []
    for block in space.blocks:
        x = point[None, space.positions(block.names)]
        chosen = int(np.argmin([piece.gauge(x)[0] for piece in block.pieces]))
        u, d = block.pieces[chosen].normalised(x)[0], len(block.names)
        if block.pieces[chosen].round:
            radius = float(np.clip(np.linalg.norm(u), 1e-300, 1 - 1e-12))
            parts.append(u / radius * np.sqrt(2 * special.gammaincinv(d / 2, radius**d)))
        else:
            parts.append(np.sqrt(2) * special.erfinv(np.clip(u, -1 + 1e-12, 1 - 1e-12)))
        if len(block.pieces) > 1:
            choosers.append(special.ndtri(block.shares[:chosen].sum() + block.shares[chosen] / 2))
    return np.concatenate([*parts, choosers])


@dataclass(frozen=True)
class SafeFractions:
    limit_state: SetLimitState
    plan: SamplingPlan  # its budget is for all requirements together
    approximation: str | None
    runner: Runner
    seed: Seed

    def given(self, indices: list[Index], seen_so_far: FailureTally) -> tuple[list[SetReliability], FailureTally]:
        """Each requirement's result, then the system's. `seen_so_far` counts the plain points already run."""
        wanted = [column for column, index in enumerate(indices[:-1]) if not is_decided(index)]
        found = self._sampled(indices, wanted, seen_so_far)
        results = []
        for column, index in enumerate(indices):
            crashes_safe, crashes_fail, method = found.crashes_safe[column], found.crashes_fail[column], found.method
            result = SetReliability(index, crashes_safe, crashes_fail, found.tally.severity(column), method)
            if index.value >= 1 and crashes_fail.seen:  # the samples contradict the search
                if_crashes_safe = 1.0 if crashes_safe.seen else index.if_crashes_safe
                result = replace(result, index=Index(1.0, if_crashes_safe, NOT_CONVERGED, None))
            elif is_decided(index) and not stated_count(self.plan):
                share = _NONE if index.value > 0 else _ALL
                result = replace(result, crashes_safe=share, crashes_fail=share, method=BY_INDEX)
            elif self.approximation and column in wanted:
                result = self._approximated(self.approximation, column, result)
            results.append(result)
        if len(unsafe := [s for s in results[:-1] if not is_clear(s.index)]) == 1:
            results[-1] = replace(unsafe[0], index=results[-1].index)
        return results, found.tally

    def _sampled(self, indices: list[Index], wanted: list[int], seen_so_far: FailureTally) -> FailureProbabilities:
        plan, runner, seed = self.plan, self.runner, self.seed
        runner.doing("estimating the safe fraction")
        plain = stated_count(plan) or self.approximation
        if wanted and not plain and (plan.samples or plan.budget >= _FEWEST_FOR_IMPORTANCE * len(wanted)):
            plan = replace(plan, budget=plan.budget // len(wanted), least=_LEAST_SPENT)
            rare = [c for c in wanted if not seen_so_far.n or seen_so_far.estimate(c, CRASHES_FAIL).value < _RARE]
            seeded = [c for c in rare if 0 <= indices[c].value < 1 and ESTIMATORS[plan.estimator].uses_known_failures]
            first = runner.calls
            known = {c: self._failures_near(indices[c], c, plan.budget // _CHAINS_SHARE) for c in seeded}
            plan = replace(plan, budget=max(plan.budget - (runner.calls - first) // len(wanted), 20))
            return estimate_failure(self.limit_state, plan, runner, seed, wanted, known)
        tally = FailureTally(len(indices))
        tally.add(seen_so_far)
        n = stated_count(plan) or (
            max(plan.budget // _CHECK_SHARE, _FEWEST_IN_CHECK) if plain else seen_so_far.n + plan.budget
        ) * bool(wanted)
        if n > tally.n:
            tally.add(monte_carlo.sample(self.limit_state, None, n - tally.n, runner, seed))
        crashes_safe, crashes_fail = (
            [tally.estimate(column, outcome) if tally.n else _NONE for column in range(len(indices))]
            for outcome in (CRASHES_SAFE, CRASHES_FAIL)
        )
        tally.n = max(tally.n, 1)
        return FailureProbabilities(crashes_safe, crashes_fail, tally, monte_carlo.NAME, exact_intervals=True)

    def _failures_near(self, index: Index, column: int, allowance: int) -> Array:
        """Normal vectors spread over the failure region of the worst point, by Markov chains that start there."""
        if index.point is None:
            return np.empty((0, self.limit_state.dimension))
        sampler = ConditionalSampler(
            self.limit_state, self.runner, self.seed.child("near", column).rng(), [column], step=_FIRST_STEP
        )
        z = np.tile(to_normal(self.limit_state.space, index.point), (int(np.clip(allowance // _WALK, *_CHAINS)), 1))
        margins, visited = np.zeros(len(z)), []
        with self.runner.seeking_failure():
            for _ in range(min(_WALK, allowance // len(z) + 1)):
                z, margins = sampler.move(z, margins, FAILING)
                visited.append(z[margins < 0])
        return np.unique(np.vstack(visited[len(visited) // 2 :]), axis=0)

    def _approximated(self, method: str, column: int, sampled: SetReliability) -> SetReliability:
        """An approximation has no error bar of its own, so it is given one that also spans a plain sample's.

        The sample's estimate stands if HL-RF does not converge, or if the model failed somewhere in the set.
        """
        problem, space, plain = self.limit_state.problem, self.limit_state.space, sampled.crashes_fail
        if plain.seen > sampled.crashes_safe.seen:
            return sampled

        def margin(x: Array) -> Array:
            return self.runner.margins(problem.table(space.columns(x)))[:, column]

        with self.runner.seeking_failure():
            share, converged = foam_soam.failed_fraction(
                space.blocks[0], margin, curved=foam_soam.APPROXIMATIONS[method].curved
            )
        if not converged:
            return sampled
        estimate = Estimate(share, min(share, plain.low), max(share, plain.high), plain.seen)
        return replace(sampled, crashes_safe=estimate, crashes_fail=estimate, method=method, sampled=plain)
