"""`method: plausibility`: from tests of the whole structure to smaller ellipsoids.

Where the first set is wholly safe, every candidate predicts a pass and the tests tell nothing. The limit state is
then moved in until the index is 0.99, and measured values are judged against that (He and Luo, section 4.3).
A run of the model that fails counts as a failed test.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nprcore.analysis.finding import Finding
from nprcore.arrays import Array, Columns
from nprcore.models.evaluation.runner import Runner
from nprcore.models.problem import Problem
from nprcore.numerics.local_search import minimize_locally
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
from nprcore.study.update_schema import Step
from nprcore.updating.plausibility import grid as plausibility

_SHIFTED_INDEX = 0.99
_MOST_FAILURES = 20_000


@dataclass(frozen=True)
class Tests:
    """By requirement, each specimen's measured margin; or, for `flagged` ones, 1 for a pass and -1 for a failure."""

    margins: Mapping[str, Array]
    flagged: frozenset[str]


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


def update(
    problem: Problem, space: UncertaintySet, tests: Tests, step: Step, runner: Runner, seed: Seed
) -> tuple[UncertaintySet, Finding]:
    """`problem` and `runner` hold just the requirements that were tested."""
    (space, chosen), names, budget = (
        first_ellipsoids(space, problem.reads),
        list(problem.requirements),
        default_budget(problem.model),
    )
    core, nothing = space.cut(1.0), (np.empty((0, len(space.names))), np.empty((0, len(names))))
    indices = IndexSearch(AdmissibleSet(problem, core), runner, seed.child("index"), budget, 100, *nothing).all()
    shifts, governing = np.zeros(len(names)), int(np.argmin([index.value for index in indices[:-1]]))
    if indices[-1].value > _SHIFTED_INDEX and names[governing] not in tests.flagged:
        shifts[governing] = np.nan_to_num(
            _margin_range(problem, core, governing, _SHIFTED_INDEX, runner, seed)[0], neginf=0
        )
    requirements: Any = {name: _Shifted(problem.requirements[name], by) for name, by in zip(names, shifts, strict=True)}
    shifted = replace(runner, evaluator=replace(runner.evaluator, requirements=requirements))
    failing: Any = (np.column_stack([tests.margins[name] for name in names]) < shifts).any(axis=1)
    runner.doing("sampling the failures")
    failures = _failures(
        SetLimitState(replace(problem, requirements=requirements), core), chosen, budget, shifted, seed
    )
    runner.doing("weighing the ellipsoids")
    counts = (int(np.sum(~failing)), int(failing.sum()))
    values, grids = plausibility.refine(
        failures, *counts, step.subintervals, step.tolerance, runner.executor, seed.rng()
    )
    blocks, warnings = list(space.blocks), list[str]()
    if values is None:
        warnings.append(
            "The tests cannot tell the candidate ellipsoids apart, or none of these explains them, so the first "
            "ellipsoids stand. Measured values, or tests nearer the limit, would tell more."
        )
    else:
        for k, (axes, rotations) in zip(
            chosen, plausibility.shapes(values[None], [len(blocks[k].names) for k in chosen]), strict=True
        ):
            piece = blocks[k].pieces[0]
            blocks[k] = replace(blocks[k], pieces=(replace(piece, matrix=piece.matrix @ (rotations[0] * axes[0])),))
    updated = UncertaintySet(tuple(blocks))
    unreachable, too_hopeful = _unreachable(problem, updated.cut(1.0), tests, runner, seed)
    labels = [label for k in chosen for label in _labels(blocks[k].names)]
    record = {
        "method": "plausibility",
        "tests": len(failing),
        "failed_tests": counts[1],
        "shift": shifts[governing],
        "index_before": indices[-1].value,
        "steps": len(grids),
        "converged": True,
        "reproduces_tests": not unreachable,
        "reproduces_data": not too_hopeful,
        "parameters": {
            n: {"estimate": b.mean(), "interval": b} for n, b in zip(updated.names, updated.bounds, strict=True)
        },
        "axes": None if values is None else dict(zip(labels, values, strict=True)),
    }
    return updated, Finding(record, _table(grids, labels), warnings + unreachable)


def _labels(names: tuple[str, ...]) -> list[str]:
    return [f"semi-axis {name}" for name in names] + [f"angle {a}, {b}" for a, b in zip(names, names[1:], strict=False)]


def _table(grids: list[plausibility.Grid], labels: list[str]) -> dict[str, dict[str, Array]]:
    rows = [
        (step, labels[k], *grid.edges[k, j : j + 2], share)
        for step, grid in enumerate(grids, start=1)
        for k in np.flatnonzero(grid.open)
        for j, share in enumerate(grid.plausibility[k])
    ]
    columns = ("step", "parameter", "lower", "upper", "plausibility")
    return {"plausibility": dict(zip(columns, map(np.array, zip(*rows, strict=True)), strict=True))} if rows else {}


def _failures(
    limit: SetLimitState, chosen: list[int], budget: int, runner: Runner, seed: Seed
) -> plausibility.Failures:
    """An even sample, doubled until it holds enough failures; or, if it holds few, one aimed at them."""
    rng, n = seed.child("failures").rng(), 2 ** int(np.log2(budget / 1.4))
    z = even_normals(n, limit.dimension, rng)
    fails: Any = ~(runner.margins(limit.table(z[: n // 16])) >= 0).all(axis=1)
    weights = np.ones(n)
    found = [
        find_failure_regions(limit, c, runner, seed, budget // 2).density
        for c in range(len(limit.problem.requirements))
        if fails.mean() < 0.01
    ]
    with runner.seeking_failure():
        if proposals := [proposal for proposal in found if proposal]:
            proposal = ImportanceDensity.blend(proposals).defensive()
            z, fails = proposal.draw(rng, n // 4), fails[:0]
            weights = proposal.weights(z)
        while len(fails) < len(z) and fails.sum() < _MOST_FAILURES / 2:
            more = z[len(fails) : max(2 * len(fails), n // 8)]
            fails = np.append(fails, ~(runner.margins(limit.table(more)) >= 0).all(axis=1))
    rows, space = np.flatnonzero(fails), limit.space
    x, own = space.from_normal(z[rows]), limit.weights(z[rows])
    coordinates = [space.blocks[k].pieces[0].normalised(x[:, space.positions(space.blocks[k].names)]) for k in chosen]
    return plausibility.Failures(coordinates, weights[rows] * (1 if own is None else own) / len(fails))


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

            starts = branch.project(seed.rng().standard_normal((8 * len(branch.centre), len(branch.centre))))
            with runner.seeking_failure():
                least.append(
                    minimize_locally(
                        signed, branch, starts[signed(starts).argmin()], step=1e-3, tolerance=0.0, iterations=8
                    ).value
                )
        ends.append(sign * min(least))
    return ends


def _unreachable(
    problem: Problem, space: UncertaintySet, tests: Tests, runner: Runner, seed: Seed
) -> tuple[list[str], bool]:
    """Warnings; and whether a real specimen did worse than the worst of the set."""
    warnings, too_hopeful = [], False
    for column, name in enumerate(problem.requirements):
        (low, high), measured = _margin_range(problem, space, column, 1.0, runner, seed), tests.margins[name]
        outside = (
            np.where(measured < 0, low >= 0, high < 0)
            if name in tests.flagged
            else (measured < low) | (measured > high)
        )
        too_hopeful |= bool(outside[measured.argmin()] and measured.min() < (0 if name in tests.flagged else low))
        if outside.any():
            seen = (
                ""
                if name in tests.flagged
                else f", and the measured margins run from {measured.min():.4g} to {measured.max():.4g}"
            )
            warnings.append(
                f"The updated set cannot produce {outside.sum()} of the {len(measured)} measured results of {name}: "
                f"its margin runs from {low:.4g} to {high:.4g}{seen}. The set is too small or off centre, so its "
                "index may be too high."
            )
    return warnings, too_hopeful
