"""With unknowns only: the index, the safe fraction of the set, and Sun's index of a fuzzy set."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import InputError
from nprcore.models.evaluator import MARGINS
from nprcore.models.runner import Runner
from nprcore.parallel import Seed
from nprcore.problem import Problem
from nprcore.reliability import approximation
from nprcore.reliability.estimate import Estimate
from nprcore.reliability.index import NOT_CONVERGED
from nprcore.reliability.limit import SetLimit
from nprcore.reliability.probability import Plan, assess
from nprcore.reliability.region import Region
from nprcore.reliability.scores import summarised_outputs
from nprcore.reliability.signed_index import Index, IndexSearch
from nprcore.reliability.sums import Sums
from nprcore.reliability.survey import Survey
from nprcore.sampling import even_normals
from nprcore.sets.product import UncertaintySet

_NODES = 7


@dataclass(frozen=True)
class Standing:
    """One column over one ordinary set."""

    index: Index
    certain: Estimate  # the failed fraction, with failed runs as safe
    possible: Estimate  # and as failures
    severity: tuple[float, float]
    method: str

    @property
    def failed_fraction(self) -> float:
        return self.possible.cautious

    @property
    def comprehensive(self) -> float:
        """Sun's κ (eq. 5): the index where the set is clear of the limit state, else the safe fraction."""
        value = self.index.value
        return value if value > 1 else value + 1 if value < -1 else 1 - self.failed_fraction


def uniform_points(space: UncertaintySet, n: int, rng: np.random.Generator) -> Array:
    """At most `n`, equally weighted."""
    x = space.from_normal(even_normals(n, space.normal_dimension, rng))
    return x[rng.random(n) < space.weights(x)] if space.weighted else x


def survey_set(problem: Problem, space: UncertaintySet, n: int, runner: Runner, seed: Seed) -> Survey:
    runner.doing("surveying the set")
    x, outputs = uniform_points(space, n, seed.rng()), list(runner.evaluator.shapes)
    table = runner.evaluate(problem.table(space.columns(x)), [MARGINS, *outputs])
    scores = dict(zip(problem.requirements, table[MARGINS].T, strict=True))
    values = {f"margin:{name}": margin for name, margin in scores.items()}
    values |= {f"output:{name}": column for name, column in summarised_outputs(table, outputs).items()}
    return Survey(
        space.columns(x), scores, {name: column[:, None] for name, column in values.items()}, "", random=False
    )


@dataclass(frozen=True)
class SetAnalysis:
    problem: Problem
    plan: Plan
    reach: float
    runner: Runner
    seed: Seed

    def over(self, space: UncertaintySet, known: list[Index] | None = None) -> tuple[list[Standing], Sums]:
        """Each requirement's standing, then the system's. `known` spares the search for the indices."""
        plan, runner, k = self.plan, self.runner, len(self.problem.requirements)
        first_call, looked = runner.calls, Sums(k + 1)
        if known is None:
            runner.doing("sampling the set")
            x = uniform_points(space, max(plan.budget // 12, 20), self.seed.child("look").rng())
            margins = runner.margins(self.problem.table(space.columns(x)))
            looked.enter(margins, None)
            search = IndexSearch(
                Region(self.problem, space), runner, self.seed.child("index"), plan.budget, self.reach, x, margins
            )
            known = search.all()
        clear = [index.value >= 1 and index.status != NOT_CONVERGED for index in known]
        if all(clear):
            nothing = Estimate(0.0, 0.0, 0.0, 0)
            return [Standing(index, nothing, nothing, (0.0, 0.0), "index") for index in known], looked
        runner.doing("estimating the safe fraction")
        left = max(plan.budget - (runner.calls - first_call) // k, plan.budget // 2)
        approximate = plan.method in ("foam", "soam")
        own = (
            Plan(left, "monte-carlo", max(plan.budget // 50, 50))
            if approximate
            else replace(plan, budget=left, least=0.7)
        )
        found = assess(
            SetLimit(self.problem, space),
            own,
            runner,
            self.seed.child("fraction"),
            [c for c in range(k) if not clear[c]],
        )
        standings = []
        for column, index in enumerate(known):
            certain, possible, method = found.certain[column], found.possible[column], found.method
            if clear[column] and possible.seen:  # the samples contradict the search
                index = replace(index, status=NOT_CONVERGED)
            elif clear[column]:
                certain = possible = Estimate(0.0, 0.0, 0.0, 0)
            elif approximate and (column < k or k == 1) and (share := self._approximate(space, column % k, possible)):
                certain, possible, method = share, share, plan.method
            standings.append(Standing(index, certain, possible, found.sums.severity(column), method))
        return standings, found.sums

    def _approximate(self, space: UncertaintySet, column: int, sampled: Estimate) -> Estimate | None:
        """An approximation has no error bar of its own, so it is given one that also spans a plain sample's.

        None if HL-RF did not converge or the model failed somewhere; the sample's estimate then stands.
        """
        if len(space.blocks) > 1 or space.within or not all(piece.round for piece in space.blocks[0].pieces):
            raise InputError(
                f"{self.plan.method} needs all unknowns in one set of ellipsoids",
                place="verify.method",
                mend="Leave `method` out, to sample the set as it is.",
            )

        def margin(x: Array) -> Array:
            return self.runner.margins(self.problem.table(space.columns(x)))[:, column]

        with self.runner.aimed():
            share, converged = approximation.failed_fraction(space.blocks[0], margin, curved=self.plan.method == "soam")
        if not converged or self.runner.ledger.total.failed:
            return None
        return Estimate(share, min(share, sampled.low), max(share, sampled.high), sampled.seen)

    def cuts(self, space: UncertaintySet, core: list[Standing]) -> list[dict[str, Any]]:
        """For each column, the integral of κ over membership by Gauss and Legendre's rule (Sun, eq. 40), and its terms."""
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        scales = {block.fuzzy for block in space.blocks}
        levels = []
        for membership in (1 + nodes) / 2:
            known = None
            if len(scales) == 1 and (fuzzy := next(iter(scales))):  # one scale for all blocks only divides the index
                ratio = fuzzy[0] / (fuzzy[1] + membership * (fuzzy[0] - fuzzy[1]))
                known = [replace(s.index, value=s.index.value * ratio, hopeful=s.index.hopeful * ratio) for s in core]
            light = replace(self, plan=replace(self.plan, budget=self.plan.budget // 2))
            levels.append(light.over(space.cut(float(membership)), known)[0])
        return [
            {
                "fuzzy_index": float(weights @ [s.comprehensive for s in standings]) / 2,
                "fuzzy_index_error": float(weights @ [s.possible.high - s.certain.low for s in standings]) / 4,
                "cuts": [
                    {"membership": (1 + node) / 2, "index": s.index.value, "index_status": s.index.status}
                    | {"failed_fraction": s.failed_fraction, "comprehensive_index": s.comprehensive}
                    for node, s in zip(nodes, standings, strict=True)
                ],
            }
            for standings in zip(*levels, strict=True)
        ]
