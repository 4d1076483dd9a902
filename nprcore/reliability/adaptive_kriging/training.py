"""Training a surrogate for one question: answer it on the surrogate, learn where that answer is in doubt, repeat."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from nprcore.analysis.finding import Finding
from nprcore.analysis.verification.request import VerificationRequest
from nprcore.analysis.verification.verify import verify
from nprcore.arrays import Array
from nprcore.models.evaluation.runner import Runner
from nprcore.numerics.qmc import even_normals
from nprcore.parallel import Seed
from nprcore.reliability.adaptive_kriging.learner import Learner, Pool
from nprcore.reliability.index.set_reliability import uniform_points
from nprcore.reliability.limit_state import RandomLimitState
from nprcore.reliability.probability.failure_regions import find_failure_regions
from nprcore.reliability.probability.importance_density import ImportanceDensity
from nprcore.reliability.region import AdmissibleSet
from nprcore.surrogates.latin_hypercube import orthogonal_maximin

_POOL = 4096
_PLAIN_POOL = 2**17
_WIDEST = 4.5  # standard deviations that the first training points span
_TRIAL_BUDGET = 10_000
_REACH = 4.0
_ROUNDS = 40


def begin(
    question: VerificationRequest, runner: Runner, seed: Seed, designs: Mapping[str, tuple[float, float]] | None = None
) -> Learner:
    """A learner trained on an orthogonal-maximin design over the set, the random variables and any `designs`."""
    problem, space, designs, rng = question.problem, question.space.cut(0.0), designs or {}, seed.rng()
    assert question.surrogate
    inputs = tuple(name for name in (*space.names, *problem.joint.names, *designs) if name in problem.reads)
    learner = Learner(problem, inputs or (*space.names, *problem.joint.names)[:1], question.surrogate, runner, rng)
    n = min(max(16, 3 * len(inputs) + 4), learner.budget // 2)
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


def answer(
    question: VerificationRequest, learner: Learner, seed: Seed, shift: float = 0.0, budget: int | None = None
) -> Finding:
    """Verification on the surrogate. Far from its training points it knows nothing, so the index's reach is short."""
    problem, runner = learner.model.standing_in(question.problem, shift)
    index = question.target.index if question.target and question.target.index else 1
    changes: dict[str, Any] = {"reach": min(question.settings.reach, max(_REACH, 2 * index))}
    if budget:
        estimates = 12 if question.space.names and question.problem.joint.names else 1
        changes |= {"budget": budget * estimates * len(problem.requirements), "method": "auto", "samples": None}
    return verify(
        replace(question, problem=problem, surrogate=None, settings=question.settings.model_copy(update=changes)),
        runner,
        seed,
    )


def refine(question: VerificationRequest, learner: Learner, seed: Seed) -> tuple[bool, list[Pool]]:
    """Learn until two fresh sets of pools in a row need nothing more. Returns whether they did, and the last pools."""
    calm, pools = 0, list[Pool]()
    for round_ in range(_ROUNDS):
        if question.problem.joint.names:
            pools, open_points = _probability_pools(question, learner, seed.child(round_)), list[Array]()
        else:
            pools, open_points = _set_pools(question, learner, seed.child(round_))
        if open_points and learner.room > 0:
            learner.add(np.unique(open_points, axis=0)[: learner.room])
        calm = calm + 1 if learner.learn(pools, 4) and not open_points else 0
        if calm == 2 or learner.room <= 0:
            break
    return calm > 0, pools


def _probability_pools(question: VerificationRequest, learner: Learner, seed: Seed) -> list[Pool]:
    """At each requirement's worst and best case, points from wherever the surrogate thinks that it may fail."""
    problem, rng, target = question.problem, seed.rng(), question.target and question.target.failure_probability
    entries = list[dict[str, Any]]([{}] * len(problem.requirements))
    if question.space.names:
        entries = list(
            answer(question, learner, seed, -learner.doubt, _TRIAL_BUDGET // 2).record["requirements"].values()
        )
    pools = []
    for column, entry in enumerate(entries):
        upper = entry.get("failure_probability", {}).get("upper", 0)
        for key, floor in [("worst_case", 0.0), ("best_case", upper / 2)][: 1 + bool(entry)]:
            case, proposals = entry.get(key) or {}, []
            for shift in (-learner.doubt, 0.0) if question.settings.method != "monte-carlo" else ():
                surrogate, runner = learner.model.standing_in(problem, shift)
                found = find_failure_regions(
                    RandomLimitState(surrogate, case), column, runner, seed.child(column), 3 * _TRIAL_BUDGET
                )
                proposals += [found.proposal] if found.proposal else []
            if proposals:
                proposal = ImportanceDensity.blend(proposals).defended(0.2)
                z = proposal.draw(rng, _POOL)
                weights = proposal.weights(z)
            else:
                z = even_normals(
                    _PLAIN_POOL if question.settings.method == "monte-carlo" else _POOL, len(problem.joint.names), rng
                )
                weights = np.ones(len(z))
            pools.append(
                Pool(
                    learner.points(problem.table(case, z)), weights / len(z), column, max(floor, (target or 1e-9) / 10)
                )
            )
    return pools


def _set_pools(question: VerificationRequest, learner: Learner, seed: Seed) -> tuple[list[Pool], list[Array]]:
    """Uniform points of the set, and the worst points of those requirements whose index is still in doubt."""
    problem, space = question.problem, question.space.cut(0.0)
    x = uniform_points(space, _POOL, seed.rng())
    points = learner.points(problem.table(space.columns(x)))
    pools = [Pool(points, np.full(len(x), 1 / len(x)), column, 0.1) for column in range(len(problem.requirements))]
    low, high = (
        answer(question, learner, seed, sign * learner.doubt, _TRIAL_BUDGET).record["requirements"] for sign in (-1, 1)
    )
    open_points = []
    for ends in zip(low.values(), high.values(), strict=True):
        if ends[1]["index"] - ends[0]["index"] > learner.settings.tolerance / 2 * max(abs(ends[0]["index"]), 1):
            central = dict(zip(space.names, space.bounds.mean(axis=1), strict=True))
            open_points += [
                learner.points(problem.table(central | end["worst_case"]))[0] for end in ends if end["worst_case"]
            ]
    return pools, open_points
