"""From tests of the whole structure to smaller ellipsoids.

Where the first set is wholly safe, every candidate predicts a pass and the tests tell nothing. The limit state is
then moved in until the index is 0.99, and measured values are judged against that (He and Luo, section 4.3).
A run of the model that fails counts as a failed test.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nprcore.arrays import Array, Columns
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.global_search import SearchSettings, minimize_globally
from nprcore.numerics.qmc import even_normals
from nprcore.parallel import Seed
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.budgets import default_budget
from nprcore.reliability.index.signed_index import IndexSearch
from nprcore.reliability.limit_state import SetLimitState, resolved
from nprcore.reliability.probability.failure_regions import find_failure_regions
from nprcore.reliability.probability.importance_density import ImportanceDensity
from nprcore.sets.block import Block, Piece
from nprcore.sets.product import UncertaintySet
from nprcore.updating.plausibility.grid import FailureSample, Grid, GridSettings, axes_and_rotations, refine

_SHIFTED_INDEX = 0.99  # section 4.3

# These numbers were chosen by trial.
_GREATEST_INDEX = 100  # that is searched for
_ENOUGH_FAILURES = 10_000
_BUDGET_RESERVE = 1.4  # the budget over the largest sample, which leaves some for the searches
_PILOT_PART, _FIRST_PART, _IMPORTANCE_PART = 16, 8, 4  # the largest sample, over the size of each of these
_RARE = 0.01  # the failed share of the pilot below which importance sampling is used
_CALLS_PER_UNKNOWN, _SEARCH_STEP, _SEARCH_GAIN, _SEARCH_ITERATIONS = 100, 1e-3, 1e-6, 8  # for a margin's range


@dataclass(frozen=True)
class StructuralTests:
    """By requirement, each specimen's measured margin; or, for `flagged` ones, 1 for a pass and -1 for a failure."""

    margins: Mapping[str, Array]
    flagged: frozenset[str]


@dataclass(frozen=True)
class MarginCoverage:
    """One requirement's tests, against the margins that the updated set can produce."""

    requirement: str
    predicted: tuple[float, float]  # the least and the greatest margin over the set
    measured: tuple[float, float] | None  # likewise of the tests; None if they only passed or failed
    tests: int
    outside: int  # tests that no point of the set produces
    worst_test_is_worse: bool  # than the worst point of the set


@dataclass(frozen=True, eq=False)
class PlausibilityUpdate:
    space: UncertaintySet
    ellipsoids: tuple[tuple[str, ...], ...]  # the unknowns of each one that was updated
    parameters: Array | None  # each ellipsoid's semi-axes, then its angles; None if the first ellipsoids stand
    grids: tuple[Grid, ...]
    passed: int  # tests, against the shifted limit state
    failed: int
    shift: float  # of the governing requirement's margin
    index_before: float
    coverage: tuple[MarginCoverage, ...]


@dataclass(frozen=True)
class _Shifted:
    """A requirement made stricter by `by`."""

    requirement: Any
    by: float

    @property
    def names(self) -> frozenset[str]:
        return frozenset(self.requirement.names)

    @property
    def strict(self) -> bool:
        return bool(self.requirement.strict)

    def margin(self, values: Columns) -> Array:
        return self.requirement.margin(values) - self.by


def first_ellipsoids(space: UncertaintySet, reads: frozenset[str]) -> tuple[UncertaintySet, list[int]]:
    """The set to start from, and which of its blocks are updated. With no ellipsoid, one is put round the intervals."""

    def ellipsoid(block: Block) -> bool:
        return len(block.names) > 1 and len(block.pieces) == 1 and block.pieces[0].round

    blocks = list(space.blocks)
    if not any(map(ellipsoid, blocks)):
        used = [block for block in blocks if set(block.names) & reads and not block.fuzzy]
        names, bounds = UncertaintySet(tuple(used)).names, UncertaintySet(tuple(used)).bounds
        if len(names) > 1:
            piece = Piece(bounds.mean(axis=1), np.diag(np.ptp(bounds, axis=1) / 2 * len(names) ** 0.5), round=True)
            blocks = [Block(names, (piece,)), *(block for block in blocks if block not in used)]
    return UncertaintySet(tuple(blocks)), [k for k, block in enumerate(blocks) if ellipsoid(block)]


def update_ellipsoids(
    problem: Problem, space: UncertaintySet, tests: StructuralTests, settings: GridSettings, runner: Runner, seed: Seed
) -> PlausibilityUpdate:
    """`problem` and `runner` hold just the requirements that were tested."""
    space, chosen = first_ellipsoids(space, problem.reads)
    names, budget, core = list(problem.requirements), default_budget(problem.model), space.cut(1.0)
    known = np.empty((0, len(space.names))), np.empty((0, len(names)))
    search = IndexSearch(AdmissibleSet(problem, core), runner, seed.child("index"), budget, _GREATEST_INDEX, *known)
    *indices, system_index = (index.value for index in search.all())
    shifts, governing = np.zeros(len(names)), int(np.argmin(indices))
    if system_index > _SHIFTED_INDEX and names[governing] not in tests.flagged:
        least = _margin_range(problem, core, governing, _SHIFTED_INDEX, runner, seed)[0]
        shifts[governing] = np.nan_to_num(least, neginf=0)
    requirements: Any = {name: _Shifted(problem.requirements[name], by) for name, by in zip(names, shifts, strict=True)}
    shifted = replace(runner, evaluator=replace(runner.evaluator, requirements=requirements))
    failing: Any = (np.column_stack([tests.margins[name] for name in names]) < shifts).any(axis=1)
    passed, failed = int(np.sum(~failing)), int(failing.sum())

    runner.doing("sampling the failures")
    limit_state = SetLimitState(replace(problem, requirements=requirements), core)
    failures = _sample_failures(limit_state, chosen, budget, shifted, seed)
    runner.doing("weighing the ellipsoids")
    parameters, grids = refine(failures, passed, failed, settings, runner.executor, seed.rng())
    updated = space if parameters is None else _reshaped(space, chosen, parameters)
    return PlausibilityUpdate(
        space=updated,
        ellipsoids=tuple(space.blocks[k].names for k in chosen),
        parameters=parameters,
        grids=tuple(grids),
        passed=passed,
        failed=failed,
        shift=float(shifts[governing]),
        index_before=system_index,
        coverage=tuple(_coverage(problem, updated.cut(1.0), tests, name, runner, seed) for name in names),
    )


def _reshaped(space: UncertaintySet, chosen: list[int], parameters: Array) -> UncertaintySet:
    blocks = list(space.blocks)
    shapes = axes_and_rotations(parameters[None], [len(blocks[k].names) for k in chosen])
    for k, (axes, rotations) in zip(chosen, shapes, strict=True):
        piece = blocks[k].pieces[0]
        blocks[k] = replace(blocks[k], pieces=(replace(piece, matrix=piece.matrix @ (rotations[0] * axes[0])),))
    return UncertaintySet(tuple(blocks))


def _sample_failures(
    limit_state: SetLimitState, chosen: list[int], budget: int, runner: Runner, seed: Seed
) -> FailureSample:
    """A quasi-random sample, doubled until it holds enough failures; by importance sampling if they are rare."""

    def failing(z: Array) -> Any:
        return ~(runner.margins(limit_state.table(z)) >= 0).all(axis=1)

    rng, n = seed.child("failures").rng(), 2 ** int(np.log2(budget / _BUDGET_RESERVE))
    z, weights = even_normals(n, limit_state.dimension, rng), np.ones(n)
    fails = failing(z[: n // _PILOT_PART])
    columns = range(len(limit_state.problem.requirements)) if fails.mean() < _RARE else ()
    regions = [find_failure_regions(limit_state, column, runner, seed, budget // 2) for column in columns]
    with runner.seeking_failure():
        if densities := [found.density for found in regions if found.density]:
            density = ImportanceDensity.blend(densities).defensive()
            z, fails = density.draw(rng, n // _IMPORTANCE_PART), fails[:0]
            weights = density.weights(z)
        while len(fails) < len(z) and fails.sum() < _ENOUGH_FAILURES:
            fails = np.append(fails, failing(z[len(fails) : max(2 * len(fails), n // _FIRST_PART)]))
    rows, space = np.flatnonzero(fails), limit_state.space
    x, own = space.from_normal(z[rows]), limit_state.weights(z[rows])
    coordinates = [space.blocks[k].pieces[0].normalised(x[:, space.positions(space.blocks[k].names)]) for k in chosen]
    return FailureSample(coordinates, weights[rows] * (1 if own is None else own) / len(fails))


def _margin_range(
    problem: Problem, space: UncertaintySet, column: int, scale: float, runner: Runner, seed: Seed
) -> list[float]:
    """The least and greatest margin over the scaled set."""
    ends = []
    for sign in (1, -1):
        least = []
        for branch in space.branches():

            def signed(u: Array, branch: Any = branch, sign: int = sign) -> Array:
                margins = runner.margins(problem.table(space.columns(branch.point(scale * u))))[:, column]
                return resolved(sign * margins, crashes_fail=False)

            d = len(branch.centre)
            settings = SearchSettings(_CALLS_PER_UNKNOWN * d, 1, _SEARCH_STEP, _SEARCH_GAIN, _SEARCH_ITERATIONS)
            with runner.seeking_failure():
                least.append(minimize_globally(signed, branch, np.empty((0, d)), seed.rng(), settings)[0].value)
        ends.append(sign * min(least))
    return ends


def _coverage(
    problem: Problem, space: UncertaintySet, tests: StructuralTests, name: str, runner: Runner, seed: Seed
) -> MarginCoverage:
    low, high = _margin_range(problem, space, list(problem.requirements).index(name), 1.0, runner, seed)
    margins, flagged = tests.margins[name], name in tests.flagged
    outside = np.where(margins < 0, low >= 0, high < 0) if flagged else (margins < low) | (margins > high)
    worse = bool(outside[margins.argmin()] and margins.min() < (0 if flagged else low))
    measured = None if flagged else (float(margins.min()), float(margins.max()))
    return MarginCoverage(name, (low, high), measured, len(margins), int(outside.sum()), worse)
