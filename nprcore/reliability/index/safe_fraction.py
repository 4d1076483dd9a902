"""The failed share of one ordinary set, once its indices are known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.estimate import Estimate
from nprcore.parallel import Seed
from nprcore.reliability.index import foam_soam as approximation
from nprcore.reliability.index.nearest_failure import NOT_CONVERGED
from nprcore.reliability.index.signed_index import Index
from nprcore.reliability.limit_state import SetLimitState
from nprcore.reliability.probability.estimators import Assessment, SamplingPlan, assess
from nprcore.reliability.probability.monte_carlo import CERTAIN, POSSIBLE, FailureTally, sample
from nprcore.reliability.probability.subset_simulation import ConditionalSampler
from nprcore.sets.product import UncertaintySet

APPROXIMATIONS = ("foam", "soam")

_NONE, _ALL = Estimate(0.0, 0.0, 0.0, 0), Estimate(1.0, 1.0, 1.0, 1)
_RARE = 0.03
_LEAST_AIMED = 500  # the calls below which exploring would use up the budget
_WALK = 40


def counted(plan: SamplingPlan) -> int:
    """The number of plain points that the study asks for, if it does."""
    return (plan.samples or 0) if plan.method == "monte-carlo" else 0


def is_clear(index: Index) -> bool:
    return index.value >= 1 and index.status != NOT_CONVERGED


def is_decided(index: Index) -> bool:
    """Whether the limit state misses the set, on either side."""
    return is_clear(index) or (index.greatest <= -1 and index.status != NOT_CONVERGED)


@dataclass(frozen=True)
class SetReliability:
    """One requirement, or the system, over one ordinary set."""

    index: Index
    certain: Estimate  # the failed fraction, with failed runs as safe
    possible: Estimate  # and as failures
    severity: tuple[float, float]
    method: str
    sampled: Estimate | None = None  # beside an approximation

    @property
    def failed_fraction(self) -> float:
        return 0.0 if is_clear(self.index) else self.possible.value_or_limit

    @property
    def comprehensive(self) -> float:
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
class Fractions:
    limit: SetLimitState
    plan: SamplingPlan  # its budget is for all requirements together
    runner: Runner
    seed: Seed

    def given(self, indices: list[Index], looked: FailureTally) -> tuple[list[SetReliability], FailureTally]:
        """Each requirement's standing, then the system's. `looked` counts the plain points seen so far."""
        wanted = [column for column, index in enumerate(indices[:-1]) if not is_decided(index)]
        found = self._sampled(indices, wanted, looked)
        standings = []
        for column, index in enumerate(indices):
            certain, possible, method = found.certain[column], found.possible[column], found.method
            standing = SetReliability(index, certain, possible, found.sums.severity(column), method)
            if index.value >= 1 and possible.seen:  # the samples contradict the search
                if_crashes_safe = 1.0 if certain.seen else index.if_crashes_safe
                standing = replace(standing, index=Index(1.0, if_crashes_safe, NOT_CONVERGED, None))
            elif is_decided(index) and not counted(self.plan):
                share = _NONE if index.value > 0 else _ALL
                standing = replace(standing, certain=share, possible=share, method="index")
            elif self.plan.method in APPROXIMATIONS and column in wanted:
                standing = self._approximated(column, standing)
            standings.append(standing)
        if len(unsafe := [s for s in standings[:-1] if not is_clear(s.index)]) == 1:
            standings[-1] = replace(unsafe[0], index=standings[-1].index)
        return standings, found.sums

    def _sampled(self, indices: list[Index], wanted: list[int], looked: FailureTally) -> Assessment:
        plan, runner, seed = self.plan, self.runner, self.seed
        runner.doing("estimating the safe fraction")
        plain = counted(plan) or plan.method in APPROXIMATIONS
        if wanted and not plain and (plan.samples or plan.budget >= _LEAST_AIMED * len(wanted)):
            plan = replace(plan, budget=plan.budget // len(wanted), least=0.7)
            rare = [c for c in wanted if not looked.n or looked.estimate(c, POSSIBLE).value < _RARE]
            aimed = [c for c in rare if 0 <= indices[c].value < 1 and plan.method in ("auto", "importance")]
            first = runner.calls
            known = {c: self._failures_near(indices[c], c, plan.budget // 10) for c in aimed}
            plan = replace(plan, budget=max(plan.budget - (runner.calls - first) // len(wanted), 20))
            return assess(self.limit, plan, runner, seed, wanted, known)
        sums = FailureTally(len(indices))
        sums.add(looked)
        n = counted(plan) or (max(plan.budget // 50, 50) if plain else looked.n + plan.budget) * bool(wanted)
        if n > sums.n:
            sums.add(sample(self.limit, None, n - sums.n, runner, seed))
        certain, possible = (
            [sums.estimate(column, outcome) if sums.n else _NONE for column in range(len(indices))]
            for outcome in (CERTAIN, POSSIBLE)
        )
        sums.n = max(sums.n, 1)
        return Assessment(certain, possible, sums, "monte-carlo")

    def _failures_near(self, index: Index, column: int, allowance: int) -> Array:
        """Normal vectors spread over the failure region of the worst point, by Markov chains that start there."""
        if index.point is None:
            return np.empty((0, self.limit.dimension))
        chains = ConditionalSampler(self.limit, self.runner, self.seed.child("near", column).rng(), [column], step=0.1)
        z = np.tile(to_normal(self.limit.space, index.point), (int(np.clip(allowance // _WALK, 2, 200)), 1))
        margins, visited = np.zeros(len(z)), []
        with self.runner.seeking_failure():
            for _ in range(min(_WALK, allowance // len(z) + 1)):
                z, margins = chains.move(z, margins, -np.finfo(float).tiny)
                visited.append(z[margins < 0])
        return np.unique(np.vstack(visited[len(visited) // 2 :]), axis=0)

    def _approximated(self, column: int, sampled: SetReliability) -> SetReliability:
        """An approximation has no error bar of its own, so it is given one that also spans a plain sample's.

        The sample's estimate stands if HL-RF does not converge, or if the model failed somewhere in the set.
        """
        problem, space, plain = self.limit.problem, self.limit.space, sampled.possible
        if plain.seen > sampled.certain.seen:
            return sampled

        def margin(x: Array) -> Array:
            return self.runner.margins(problem.table(space.columns(x)))[:, column]

        with self.runner.seeking_failure():
            share, converged = approximation.failed_fraction(space.blocks[0], margin, curved=self.plan.method == "soam")
        if not converged:
            return sampled
        estimate = Estimate(share, min(share, plain.low), max(share, plain.high), plain.seen)
        return replace(sampled, certain=estimate, possible=estimate, method=self.plan.method, sampled=plain)
