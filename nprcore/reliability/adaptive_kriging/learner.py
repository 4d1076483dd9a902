"""Adaptive Kriging: run the real model only where the surrogate's error could change the answer.

A pool is a weighted sample on which an answer rests. With a plain sample this is AK-MCS (Echard et al., 2011), and
with one that subset simulation led to the failure regions it is AK-MCMC (thesis 2.3.2). Learning stops when moving
the surrogate two standard deviations either way changes the pool's failed weight by less than the tolerance. The
papers' rule, U >= 2 at every point, also spends runs on points that weigh nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtr

from nprcore.arrays import Array, Columns
from nprcore.models.evaluation.ledger import TooManyFailures
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.reliability.adaptive_kriging.margin_model import SurrogateModel
from nprcore.surrogates.gaussian_process import GaussianProcess
from nprcore.surrogates.learning import LEARNING, choose_batch

_CONFIDENCE_WIDTH = 2.0
"""Standard deviations within which the sign of a margin is in doubt."""

_MOST_WIDENING = 3  # of that, after a check that went badly
_SHORTLIST = 400
_CHECK_SHARE, _CHECK_SIZE = 10, (5, 50)  # one part in so many of the budget is kept for the check
_NEAR_LIMIT_STATE = 20  # a check point near the limit state is the nearest of so many
_USUAL_WORST_ERROR = 2.5  # in standard deviations, of a few dozen honest predictions
_UNEXPECTED_CRASH = 10.0  # the standardised error that a crash counts as, where none was expected
_RESTART_EVERY = 24  # training points; the fit starts afresh now and then, in case it is stuck
_MAY_CRASH, _MUST_CRASH = 0.5, 2  # values of `crash_nearness`


@dataclass(frozen=True)
class KrigingSettings:
    budget: int  # runs of the real model, the check included
    batch: int
    learning: str  # a key of `LEARNING`
    tolerance: float


@dataclass(frozen=True)
class PredictionErrors:
    """Of one requirement's Kriging, at points where the real model was run to check it."""

    rms_error: float
    relative_error: float  # over the spread of the training values
    misclassified: int
    standardised_error: float  # the worst error, over the worst that the Kriging's own variance would explain


@dataclass(frozen=True)
class CandidatePool:
    points: Array
    weights: Array  # they sum to about 1
    column: int
    floor: float  # a failed weight this small need not be known closely


@dataclass
class Learner:
    problem: Problem
    inputs: tuple[str, ...]
    settings: KrigingSettings
    runner: Runner
    rng: np.random.Generator
    x: Array = field(init=False)
    margins: Array = field(init=False)
    model: SurrogateModel = field(init=False)
    confidence_width: float = _CONFIDENCE_WIDTH

    def __post_init__(self) -> None:
        self.x, self.margins = np.empty((0, len(self.inputs))), np.empty((0, len(self.problem.requirements)))
        self.model = SurrogateModel(self.inputs, (), self.x)
        self.budget = int(min(self.settings.budget, self.runner.ledger.remaining))
        self.check_size = int(np.clip(self.budget // _CHECK_SHARE, *_CHECK_SIZE))

    @property
    def room(self) -> int:
        """Runs left for learning, after those kept for the check."""
        return self.budget - self.check_size - len(self.x)

    def points(self, table: Columns) -> Array:
        return np.column_stack([table[name] for name in self.inputs])

    def _run(self, x: Array) -> Array:
        with self.runner.seeking_failure():
            return self.runner.margins(self.problem.table(dict(zip(self.inputs, x.T, strict=True))))

    def add(self, x: Array, margins: Array | None = None) -> None:
        self.runner.doing(f"training the surrogate, {len(self.x)} points")
        before = len(self.x)
        self.x, self.margins = (
            np.vstack([self.x, x]),
            np.vstack([self.margins, self._run(x) if margins is None else margins]),
        )
        worked = np.isfinite(self.margins.sum(axis=1))
        if worked.sum() < max(3, len(worked) // 4):
            said = self.runner.ledger.total.messages[-1:] or ["nothing"]
            raise TooManyFailures(
                f"Only {worked.sum()} of the surrogate's {len(worked)} training runs worked. The model said: {said[0]}"
            )
        restarts = 2 * (before // _RESTART_EVERY != len(self.x) // _RESTART_EVERY or not before)
        options: dict[str, Any] = {"rng": self.rng, "executor": self.runner.executor, "restarts": restarts}
        earlier = self.model.krigings or [None] * self.margins.shape[1]
        krigings = [
            GaussianProcess.fit(self.x[worked], y, start=k, **options)
            for y, k in zip(self.margins[worked].T, earlier, strict=True)
        ]
        self.model = SurrogateModel(self.inputs, tuple(krigings), self.x[~worked])

    def _uncertainty(self, pool: CandidatePool) -> tuple[float, Array, Array, Array]:
        """The pool's relative error; and each point's mean, standard deviation and chance of being misjudged."""
        mean, std = self.model.krigings[pool.column].predict(pool.points)
        nearness = self.model.crash_nearness(pool.points)
        may, must = (
            (mean < self.confidence_width * std) | (nearness > _MAY_CRASH),
            (mean < -self.confidence_width * std) | (nearness > _MUST_CRASH),
        )
        error = pool.weights @ (may & ~must) / 2 / max(pool.weights @ ((mean < 0) | (nearness > 1)), pool.floor, 1e-300)
        unsure_run = (nearness > _MAY_CRASH) & ~must
        wrong = np.where(unsure_run, 0.5, ndtr(-np.abs(mean) / std.clip(1e-300)) * ~must)
        return float(error), np.where(unsure_run, 0.0, mean), std, wrong

    def learn(self, pools: Sequence[CandidatePool], batches: int) -> bool:
        """Add up to this many batches. Returns whether the pools were within the tolerance from the start."""
        for batch in range(batches):
            uncertainties = [self._uncertainty(pool) for pool in pools]
            worst = max(range(len(pools)), key=lambda i: uncertainties[i][0], default=None)
            if worst is None or uncertainties[worst][0] <= self.settings.tolerance:
                return batch == 0
            pool, (_, mean, std, wrong) = pools[worst], uncertainties[worst]
            keys = np.log((pool.weights * wrong).clip(1e-300)) + self.rng.gumbel(size=len(wrong))
            rows = np.argsort(-keys)[: min(_SHORTLIST, np.count_nonzero(wrong > ndtr(-self.confidence_width)) or 1)]
            scores = LEARNING[self.settings.learning](mean[rows], std[rows])
            size = min(self.settings.batch, self.room)
            if size <= 0:
                break
            candidates = pool.points[rows]
            self.add(candidates[choose_batch(self.model.krigings[pool.column], candidates, scores, size)])
        return False

    def check(self, pools: Sequence[CandidatePool]) -> tuple[int, dict[str, PredictionErrors]]:
        """Run the real model at fresh points of the pools, half of them near the limit state, then learn from them.

        If the errors are larger than the Kriging expected, its confidence band is widened by as much from here on.
        """
        n, chosen = min(self.check_size, self.budget - len(self.x)), []
        for k in range(n):
            pool = pools[k // 2 % len(pools)]
            rows = self.rng.integers(len(pool.points), size=1 if k % 2 else _NEAR_LIMIT_STATE)
            chosen.append(pool.points[rows[np.abs(self.model.krigings[pool.column].mean(pool.points[rows])).argmin()]])
        x = np.array(chosen)
        margins, records = self._run(x), {}
        for name, kriging, actual in zip(self.problem.requirements, self.model.krigings, margins.T, strict=True):
            (mean, std), worked = kriging.predict(x), ~np.isnan(actual)
            errors = (actual - mean)[worked]
            rms = math.sqrt(np.mean(errors**2)) if worked.any() else math.nan
            # An error far smaller than the margin itself cannot change its sign, however sure the Kriging was.
            expected = np.maximum(std[worked], np.maximum(0.25 * np.abs(mean[worked]), 1e-4 * kriging.scale))
            surprised = ~worked & (self.model.crash_nearness(x) < _MAY_CRASH)
            worst = float(np.abs(errors / expected).max(initial=0)) / _USUAL_WORST_ERROR
            misclassified = int(np.sum(worked & ((mean < 0) != (actual < 0))) + surprised.sum())
            records[name] = PredictionErrors(
                rms, rms / kriging.scale, misclassified, _UNEXPECTED_CRASH if surprised.any() else worst
            )
        self.add(x, margins)
        widening = np.clip(max(record.standardised_error for record in records.values()), 1, _MOST_WIDENING)
        self.confidence_width = _CONFIDENCE_WIDTH * float(widening)
        return n, records
