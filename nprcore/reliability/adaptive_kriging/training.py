"""Training a Kriging for one reliability problem: solve it on the Kriging, learn where that is in doubt, repeat."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.qmc import even_normals
from nprcore.parallel import Seed
from nprcore.reliability.adaptive_kriging.learner import CandidatePool, KrigingSettings, Learner, PredictionErrors
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.bounds.probability_bounds import probability_bounds
from nprcore.reliability.index.set_reliability import set_reliability
from nprcore.reliability.index.set_sample import uniform_points
from nprcore.reliability.limit_state import RandomLimitState
from nprcore.reliability.probability.estimators import ESTIMATORS
from nprcore.reliability.probability.failure_regions import find_failure_regions
from nprcore.reliability.probability.importance_density import ImportanceDensity
from nprcore.reliability.probability.plan import AUTO
from nprcore.reliability.settings import ReliabilityProblem
from nprcore.surrogates.latin_hypercube import orthogonal_maximin

_POOL, _PLAIN_POOL = 4096, 2**17  # candidates; a plain pool must be large enough to hold failures
_POOL_PLAIN_SHARE = 0.2
_WIDEST = 4.5  # standard deviations that the first training points span, in up to two dimensions
_FEWEST_FIRST_POINTS = 16
_TRIAL_BUDGET = 10_000  # predictions for a rough answer between batches
_ESTIMATES_PER_TRIAL = 12  # bounds over a set need about this many times the budget of one estimate
_REACH = 4.0  # far from its training points a Kriging knows nothing, so the index is sought no further
_ROUNDS, _BATCHES_PER_ROUND = 40, 4
_CHECKS = 5
_SOUND_ERROR = 1.5  # the greatest standardised error of a check that the intervals can absorb
_NEGLIGIBLE = 0.1  # of the target probability, or of the set: a failed weight below this need not be known closely
_DEFAULT_TARGET = 1e-9


@dataclass(frozen=True)
class TrainedKriging:
    learner: Learner
    within_tolerance: bool
    sound: bool  # whether the model's last check points lay about where the Kriging expected
    check_points: int
    errors: dict[str, PredictionErrors]  # at those points, by requirement


def train(task: ReliabilityProblem, settings: KrigingSettings, runner: Runner, seed: Seed) -> TrainedKriging:
    learner = first_design(task, settings, runner, seed.child("start"))
    for attempt in range(_CHECKS):
        within_tolerance, pools = refine(task, learner, seed.child("refine", attempt))
        count, errors = learner.check(pools)
        sound = all(own.standardised_error <= _SOUND_ERROR for own in errors.values())
        if sound or learner.room < settings.batch:
            break
    return TrainedKriging(learner, within_tolerance, sound, count, errors)


def first_design(
    task: ReliabilityProblem,
    settings: KrigingSettings,
    runner: Runner,
    seed: Seed,
    designs: Mapping[str, tuple[float, float]] | None = None,
) -> Learner:
    """A learner trained on an orthogonal-maximin design over the set, the random variables and any `designs`."""
    problem, space, designs, rng = task.problem, task.space.cut(0.0), designs or {}, seed.rng()
    inputs = tuple(name for name in (*space.names, *problem.joint.names, *designs) if name in problem.reads)
    learner = Learner(problem, inputs or (*space.names, *problem.joint.names)[:1], settings, runner, rng)
    n = min(max(_FEWEST_FIRST_POINTS, 3 * len(inputs) + 4), learner.budget // 2)
    r, region = len(problem.joint.names), AdmissibleSet(problem, space)
    cube = orthogonal_maximin(n, space.normal_dimension + r + len(designs), rng)
    over_set, over_random, over_designs = np.split(cube, [space.normal_dimension, space.normal_dimension + r], axis=1)
    x = region.pull(space.from_normal(ndtri(over_set)), region.anchors[0]) if space.names else np.empty((n, 0))
    cases = space.columns(x) | {
        name: low + c * (high - low) for (name, (low, high)), c in zip(designs.items(), over_designs.T, strict=True)
    }
    z = (2 * over_random - 1) * _WIDEST * min(1, (2 / max(r, 1)) ** 0.25)
    rows = [problem.table({name: column[i] for name, column in cases.items()}, z[i : i + 1]) for i in range(n)]
    points = np.vstack([learner.points(row) for row in rows])
    learner.add(points[np.isfinite(points).all(axis=1)])
    return learner


def on_kriging(task: ReliabilityProblem, learner: Learner, shift: float = 0.0) -> tuple[ReliabilityProblem, Runner]:
    """The same problem with the Kriging as its model, moved by `shift` standard deviations."""
    problem, runner = learner.model.standing_in(task.problem, shift)
    reach = min(task.settings.reach, max(_REACH, 2 * (task.settings.target_index or 1)))
    return replace(task, problem=problem, settings=replace(task.settings, reach=reach)), runner


def refine(task: ReliabilityProblem, learner: Learner, seed: Seed) -> tuple[bool, list[CandidatePool]]:
    """Learn until two fresh sets of pools in a row need nothing more. Returns whether they did, and the last pools."""
    quiet_rounds, pools = 0, list[CandidatePool]()
    for round_ in range(_ROUNDS):
        if task.problem.joint.names:
            pools, open_points = _probability_pools(task, learner, seed.child(round_)), list[Array]()
        else:
            pools, open_points = _set_pools(task, learner, seed.child(round_))
        if open_points and learner.room > 0:
            learner.add(np.unique(open_points, axis=0)[: learner.room])
        quiet_rounds = quiet_rounds + 1 if learner.learn(pools, _BATCHES_PER_ROUND) and not open_points else 0
        if quiet_rounds == 2 or learner.room <= 0:
            break
    return quiet_rounds > 0, pools


def _trial(task: ReliabilityProblem, learner: Learner, shift: float, each: int) -> tuple[ReliabilityProblem, Runner]:
    task, runner = on_kriging(task, learner, shift)
    budget = each * len(task.problem.requirements)
    settings = replace(task.settings, budget=budget, estimator=AUTO, approximation=None, samples=None)
    return replace(task, settings=settings), runner


def _probability_pools(task: ReliabilityProblem, learner: Learner, seed: Seed) -> list[CandidatePool]:
    """At each requirement's worst and best case, points from wherever the Kriging thinks that it may fail."""
    problem, rng, k = task.problem, seed.rng(), len(task.problem.requirements)
    cases: list[tuple[int, dict[str, float], float]] = [(column, {}, 0.0) for column in range(k)]
    if task.space.names:
        trial = _trial(task, learner, -learner.confidence_width, _ESTIMATES_PER_TRIAL * _TRIAL_BUDGET // 2)
        cases = [
            (column, case, floor)
            for column, bounds in enumerate(probability_bounds(*trial, seed).bounds[:k])
            for case, floor in [(bounds.worst_case, 0.0), (bounds.best_case, bounds.upper.value_or_limit / 2)]
        ]
    plain, pools = ESTIMATORS[task.settings.estimator].plain, []
    negligible = _NEGLIGIBLE * (task.settings.target_probability or _DEFAULT_TARGET)
    for column, case, floor in cases:
        densities = []
        for shift in () if plain else (-learner.confidence_width, 0.0):
            surrogate, runner = learner.model.standing_in(problem, shift)
            limit_state = RandomLimitState(surrogate, case)
            found = find_failure_regions(limit_state, column, runner, seed.child(column), 3 * _TRIAL_BUDGET)
            densities += [found.density] if found.density else []
        if densities:
            density = ImportanceDensity.blend(densities).defensive(_POOL_PLAIN_SHARE)
            z = density.draw(rng, _POOL)
            weights = density.weights(z)
        else:
            z = even_normals(_PLAIN_POOL if plain else _POOL, len(problem.joint.names), rng)
            weights = np.ones(len(z))
        points = learner.points(problem.table(case, z))
        pools.append(CandidatePool(points, weights / len(z), column, max(floor, negligible)))
    return pools


def _set_pools(task: ReliabilityProblem, learner: Learner, seed: Seed) -> tuple[list[CandidatePool], list[Array]]:
    """Uniform points of the set, and the worst points of those requirements whose index is still in doubt."""
    problem, space, k = task.problem, task.space.cut(0.0), len(task.problem.requirements)
    x = uniform_points(space, _POOL, seed.rng())
    points = learner.points(problem.table(space.columns(x)))
    pools = [CandidatePool(points, np.full(len(x), 1 / len(x)), column, _NEGLIGIBLE) for column in range(k)]
    low, high = (
        set_reliability(*_trial(task, learner, sign * learner.confidence_width, _TRIAL_BUDGET), seed)
        for sign in (-1, 1)
    )
    central, open_points = dict(zip(space.names, space.bounds.mean(axis=1), strict=True)), []
    for column in range(k):
        least, greatest = low.core[column].index, high.core[column].index
        if greatest.value - least.value > learner.settings.tolerance / 2 * max(abs(least.value), 1):
            worst = [dict(zip(low.names, end.point, strict=True)) for end in (least, greatest) if end.point is not None]
            open_points += [learner.points(problem.table(central | case))[0] for case in worst]
    return pools, open_points
