"""The search for failure over the unknowns and the random variables together.

A failure probability takes hundreds of calls to score, and is flat wherever no sample fails. The margin takes one call
and is not flat. So the margin is minimised globally over the set and a ball in standard normal space, whose radius is
moved to just past the nearest failure. Each minimum is a candidate for the worst case, and comes with its design point.
This is the first-order method of inverse reliability; the candidates are then compared by sampling.

Where the model is formulas, the best candidate is challenged by interval arithmetic: with the random variables held
just short of its design point, any failing point of the set is a worse case, and the search starts again from there.
"""

from dataclasses import dataclass, field

import numpy as np

from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.global_search import FEW_DIMENSIONS, SearchSettings, minimize_globally
from nprcore.numerics.local_search import LocalMinimum, distinct
from nprcore.reliability.admissible_set import AdmissibleSet
from nprcore.reliability.limit_state import resolved
from nprcore.reliability.proof.random_variables import find_failure
from nprcore.sets.block import Piece
from nprcore.sets.product import Branch

# Radii are in standard deviations.
_FIRST_RADIUS, _LEAST_RADIUS, _GREATEST_RADIUS = 4.0, 0.5, 8.0
_PAST_FAILURE = 0.6  # so that a mode with a tenth of the probability fails too, and shows whatever its units
_SLACK = 0.4  # a radius this near to that is good enough
_RADII = 3  # the most that are tried
_RAY = np.linspace(0, 1, 33)  # shares of the way to a failure, for its distance
_FEW_CALLS, _FEW_ON_A_RAY = 1000, 4  # a search with fewer calls takes only every fourth of them
_STEP, _GAIN, _ITERATIONS, _STARTS = 0.005, 1e-3, 8, 4
_APART = 0.5  # in half-widths of the set: minima this far apart are each followed to the next radius
_REACH = 4.0  # to which the ball is probed, and the set if it has many unknowns
_SHORT_OF_FAILURE, _CHALLENGES = 0.1, 3  # a case that fails so much nearer has about 1.5 times the probability
_NEAREST_ZERO = 0.1  # outside the set, an unknown of one sign stays this share of its range's end away from zero


@dataclass(frozen=True)
class Candidate:
    point: Array  # in the set
    z: Array  # in standard normal space: the nearest failure at this point, or else the lowest margin
    fails: bool = True
    converged: bool = True

    @property
    def distance(self) -> float:
        return float(np.linalg.norm(self.z)) if self.fails else np.inf


def search_jointly(
    region: AdmissibleSet, column: int, runner: Runner, rng: np.random.Generator, calls: float, *, intervals: bool
) -> list[Candidate]:
    """Candidates for one requirement's worst case, from every branch of the set. `calls` is for each radius tried."""
    found = []
    with runner.seeking_failure():
        for branch, anchor in zip(region.branches, region.anchors, strict=True):
            margin = _JointMargin(region, branch, anchor, column, runner)
            found += _in_branch(margin, rng, calls / len(region.branches), np.empty((0, len(margin.reach))))
        for _ in range(_CHALLENGES if intervals else 0):
            best = min(found, key=lambda candidate: candidate.distance)
            if not (worse := _worse_case(region, column, runner, best)):
                break
            margin = _JointMargin(region, *region.holding(worse.point), column, runner, worse.distance)
            start = np.append(margin.branch.normalised(worse.point[None]), worse.z / worse.distance)
            found += _in_branch(margin, rng, calls, start[None])
            if min(candidate.distance for candidate in found) >= best.distance:
                break
    return sorted(found, key=lambda candidate: candidate.distance)


def deepest_failure(
    region: AdmissibleSet, column: int, runner: Runner, rng: np.random.Generator, calls: float, radius: float
) -> Candidate:
    """Where the margin is lowest, with the random variables anywhere within `radius`."""
    settings, found = SearchSettings(calls / len(region.branches), _STARTS, _STEP, _GAIN, _ITERATIONS), []
    for branch, anchor in zip(region.branches, region.anchors, strict=True):
        margin = _JointMargin(region, branch, anchor, column, runner, min(radius, _GREATEST_RADIUS))
        found.append(
            (margin, minimize_globally(margin, margin.domain, np.empty((0, len(margin.reach))), rng, settings)[0])
        )
    margin, lowest = min(found, key=lambda pair: pair[1].value)
    return margin.candidate(lowest, _RAY)


def _worse_case(region: AdmissibleSet, column: int, runner: Runner, best: Candidate) -> Candidate | None:
    if (radius := float(np.linalg.norm(best.z))) < _LEAST_RADIUS:
        return None
    problem, z = region.problem, best.z * (1 - _SHORT_OF_FAILURE / radius)
    random = problem.joint.from_own_normals(z[None], {**problem.fixed, **region.space.columns(best.point[None])})
    proof = find_failure(problem, region.space, column, runner, {name: own.item() for name, own in random.items()})
    return None if proof.point is None else Candidate(proof.point[: len(best.point)], z)


@dataclass
class _JointMargin:
    """On a branch's coordinates followed by those of the unit ball. Failed runs are noted, and then searched past."""

    region: AdmissibleSet
    branch: Branch
    anchor: Array
    column: int
    runner: Runner
    radius: float = _FIRST_RADIUS
    nearest_crash: Candidate | None = None
    domain: Branch = field(init=False)
    free: Array = field(init=False)  # the unknowns that may leave the set

    def __post_init__(self) -> None:
        problem, r = self.region.problem, len(self.region.problem.joint.variables)
        self.domain = Branch((*self.branch.pieces, Piece(np.zeros(r), np.eye(r), round=True)))
        direct = np.array([name in problem.reads - problem.joint.reads for name in self.region.space.names])
        self.free = direct & (direct.sum() > FEW_DIMENSIONS)

    @property
    def reach(self) -> Array:
        return np.append(np.where(self.free, _REACH, 1.0), np.full(len(self.region.problem.joint.variables), _REACH))

    def points(self, u: Array) -> tuple[Array, Array]:
        """The unknowns, within the set, and the standard normal vectors."""
        d = len(self.anchor)
        x = self.region.pull(self.branch.point(self.branch.project(u[:, :d])), self.anchor)
        return x, np.clip(self.radius * u[:, d:], -_GREATEST_RADIUS, _GREATEST_RADIUS)

    def __call__(self, u: Array) -> Array:
        (x, z), d = self.points(u), len(self.anchor)
        outside = self.domain.gauge(u) > 1 + _STEP
        if self.free.any() and outside.any():
            low, high = self.region.space.bounds.T
            limits = np.where(low > 0, _NEAREST_ZERO * low, -np.inf), np.where(high < 0, _NEAREST_ZERO * high, np.inf)
            x = np.where(outside[:, None] & self.free, self.branch.point(u[:, :d]).clip(*limits), x)
        margins = self.at(x, z)
        for row in np.flatnonzero(np.isnan(margins) & ~outside):
            if not self.nearest_crash or np.linalg.norm(z[row]) < self.nearest_crash.distance:
                self.nearest_crash = Candidate(x[row], z[row])
        return resolved(margins, crashes_fail=False)

    def at(self, x: Array, z: Array) -> Array:
        table = self.region.problem.paired_table(self.region.space.columns(x), z)
        return self.runner.margins(table)[:, self.column]

    def candidate(self, minimum: LocalMinimum, ray: Array) -> Candidate:
        """With the first failure on the way from the origin to the minimum, if that fails."""
        x, z = self.points(minimum.point[None])
        if minimum.value >= 0:
            return Candidate(x[0], z[0], False, minimum.converged)
        failing = self.at(np.repeat(x, len(ray), axis=0), ray[:, None] * z) < 0
        return Candidate(x[0], z[0] * (ray[failing.argmax()] if failing.any() else 1), True, minimum.converged)


def _in_branch(margin: _JointMargin, rng: np.random.Generator, calls: float, starts: Array) -> list[Candidate]:
    settings = SearchSettings(calls, _STARTS, _STEP, _GAIN, _ITERATIONS, reach=margin.reach)
    found: list[Candidate] = []
    ray = _RAY[:: _FEW_ON_A_RAY if calls < _FEW_CALLS else 1]
    for _ in range(_RADII):
        minima = minimize_globally(margin, margin.domain, starts, rng, settings)
        points, values = np.array([own.point for own in minima]), np.array([own.value for own in minima])
        starts = points[distinct(points[:, : len(margin.anchor)], values, _STARTS, _APART)]
        found = [margin.candidate(minimum, ray) for minimum in minima] + found
        nearest = min(candidate.distance for candidate in found)
        radius = float(np.clip(nearest + _PAST_FAILURE, _LEAST_RADIUS, _GREATEST_RADIUS))
        if abs(radius - margin.radius) <= _SLACK:
            break
        margin.radius = radius
    return [*found, margin.nearest_crash] if margin.nearest_crash else found
