"""Proofs on random formulas and sets, against brute force."""

from collections.abc import Iterator

from nprcore.reliability.proof.prover import OPEN, PROVED, REFUTED
from testbed.proofs import SHAPES, trial
from testbed.table import Row

SEEDS = range(10_000, 10_000 + 150 * len(SHAPES))
"""None of them is used by the tests."""


def rows() -> Iterator[Row]:
    trials = [trial(seed, points=20_000) for seed in SEEDS]
    for shape in SHAPES:
        own = [one for one in trials if one.shape == shape]
        wrong = sum(one.contradicted for one in own)
        proved, refuted = (sum(one.just_safe == status for one in own) for status in (PROVED, REFUTED))
        computed = f"{wrong} of {len(own)}; at the lower limit {proved} proved and {refuted} refuted"
        quantity, reference = "formulas with a proof that brute force contradicts", "none, and half or more decided"
        yield Row(shape.capitalize(), quantity, reference, computed, not wrong and proved + refuted >= len(own) / 2)
    false = sum(one.false_failures for one in trials)
    offered = sum((one.just_safe, one.just_unsafe).count(REFUTED) for one in trials)
    quantity = "failing points that lie outside the set or do not fail"
    yield Row("All sets", quantity, "none", f"{false} of {offered:,}", not false)
    for limit, statuses in (("lower", [t.just_safe for t in trials]), ("upper", [t.just_unsafe for t in trials])):
        share = 1 - statuses.count(OPEN) / len(trials)
        yield Row("All sets", f"decided at the {limit} limit", "at least 75 %", f"{100 * share:.1f} %", share >= 0.75)
