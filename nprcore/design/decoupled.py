"""The cheapest design over the whole ranges, with the uncertainty reduced to a few scenarios.

The design is optimised with the scenarios held fixed, and then the scenarios are renewed at that design, until they
rule it out no more (the exchange method of semi-infinite programming, called SORA with random variables). Then
the ranges are searched for a design that is cheaper and meets every scenario so far, and the exchange goes on from
there. Scenarios ask no more than the whole uncertainty does, so they hide no design that is better.
"""

from dataclasses import dataclass, field

import numpy as np

from nprcore.arrays import Array
from nprcore.design.polish import polish
from nprcore.design.scenarios import Scenarios
from nprcore.design.terms import DeterministicTerms
from nprcore.design.whole_ranges import local_minima, typical_sizes

_WORTHWHILE = 1e-3  # the least share of the cost that a design elsewhere must save
_STEP, _COSTLY_STEP = 1e-3, 1e-2  # of differences, as shares of a variable; a solver may print only four digits
_DESIGNS_SHARE, _MOST_DESIGNS = 20, 4000  # a global search tries one design for so many calls of the budget


@dataclass(frozen=True)
class DecoupledOptimum:
    point: Array
    feasible: bool  # if not, it is the design that came nearest to meeting the scenarios
    converged: bool


@dataclass
class DecoupledSearch:
    scenarios: Scenarios
    terms: DeterministicTerms
    rng: np.random.Generator
    history: list[tuple[Array, float, float]] = field(default_factory=list)  # each design, its cost and its slack

    def run(self, x: Array) -> DecoupledOptimum:
        """The scenarios must have been renewed once."""
        best, ceiling, end = None, np.inf, len(self.history) + self.terms.task.iterations
        found = self._polish(x, ceiling)
        while len(self.history) < end:
            if not found:
                found, nearest = self._cheaper(ceiling)
                if not found:
                    return DecoupledOptimum(nearest if best is None else best, best is not None, converged=True)
            x, cost = found
            if self._holds(x, cost):
                best, ceiling, found = x, cost - _WORTHWHILE * abs(cost), None
            else:
                found = self._polish(x, ceiling)
        return DecoupledOptimum(x if best is None else best, best is not None, converged=False)

    def _terms(self, x: Array) -> Array:
        return np.hstack([self.terms(x), self.scenarios.margins(self.terms.cube.columns(x))])

    def _polish(self, x: Array, ceiling: float) -> tuple[Array, float] | None:
        step = _COSTLY_STEP if self.scenarios.costly else _STEP
        return polish(self._terms, self.terms.cube, x, ceiling, step)

    def _holds(self, x: Array, cost: float) -> bool:
        """Whether the design survives new scenarios. They are sought globally only if those nearby let it pass."""
        self.terms.runner.doing(f"design {len(self.history) + 1}")
        design, least = self.terms.cube.design(x), -self.scenarios.tolerance
        if (slack := self.scenarios.renew(design, thorough=False)) >= least:
            slack = self.scenarios.renew(design, thorough=True)
        self.history.append((x, cost, slack))
        return slack >= least

    def _cheaper(self, ceiling: float) -> tuple[tuple[Array, float] | None, Array]:
        """A feasible design that costs less than `ceiling`, if one is found; and the point that came nearest to it.

        The cost's ceiling is one more constraint, and the greatest violation is minimised. That needs no penalty
        weight, and a thin feasible region shows as a dip even if no sample falls in it.
        """
        self.terms.runner.doing("searching the whole ranges")
        n, capped = len(self.terms.cube.names), bool(np.isfinite(ceiling))

        def margins(x: Array) -> Array:
            values = self._terms(x)
            values[:, 0] = ceiling - values[:, 0] if capped else np.where(np.isfinite(values[:, 0]), np.inf, np.nan)
            return np.where(np.isnan(values), -np.inf, values)

        sizes, designs = typical_sizes(margins, n, self.rng), min(self.scenarios.budget / _DESIGNS_SHARE, _MOST_DESIGNS)
        minima = local_minima(lambda x: np.arcsinh(-margins(x) / sizes).max(axis=1), n, self.rng, designs)
        polished = (self._polish(point, ceiling) for point in minima)
        return next(filter(None, polished), None), minima[0]
