"""False passes on generated problems with known answers, beside those of the released code.

`python -m validation.traps --first 0 --count 60 --kind resonance-index` tries other seeds than the recorded ones, on
today's code alone. It prints a line for each trap and the totals, and writes no table. With `--write FOLDER` it runs
nothing, and writes the study of the first such trap there.
"""

import argparse
import itertools
import multiprocessing
import statistics
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from nprcore.parallel import keep_freed_memory, single_threaded
from testbed.support import verified
from testbed.table import Row
from testbed.traps.folder import write
from testbed.traps.generator import KINDS, kind_of, trap
from testbed.traps.outcome import TIME_LIMIT, Outcome, examine
from validation.released import RECORDED_SEEDS, NoHistoryError, released_outcomes

PROCESSES = 2
CALLS_FACTOR = 10
"""Refuting a pass costs calls. This catches a runaway cost."""


@dataclass(frozen=True)
class Share:
    count: int
    total: int

    @classmethod
    def of(cls, flags) -> "Share":
        flags = list(flags)
        return cls(sum(flags), len(flags))

    def __str__(self) -> str:
        return f"{self.count} of {self.total}"


def _accurate(outcome: Outcome) -> bool:
    """Whether an index is within 1 % of the truth, or a probability's 95 % interval holds it."""
    if outcome.kind.endswith("-index"):
        return outcome.answer is not None and abs(outcome.answer / outcome.truth - 1) <= 0.01
    return outcome.interval is not None and outcome.interval[0] <= outcome.truth <= outcome.interval[1]


@dataclass(frozen=True)
class Figures:
    false_passes: Share
    """Of the unsafe traps."""
    false_passes_of_all: Share
    false_proofs: Share
    """Of the passes that are said to be proved."""
    safe_passes: Share
    intervals: Share
    indices: Share
    errors: Share
    """The product raised an error or ran out of time."""
    median_calls: float
    most_calls: int

    @classmethod
    def of(cls, outcomes: Sequence[Outcome]) -> "Figures":
        calls = [o.calls for o in outcomes if o.calls is not None] or [0]
        return cls(
            Share.of(o.verdict == "pass" for o in outcomes if not o.safe),
            Share.of(o.verdict == "pass" and not o.safe for o in outcomes),
            Share.of(not o.safe for o in outcomes if o.proved and o.verdict == "pass"),
            Share.of(o.verdict == "pass" for o in outcomes if o.safe),
            Share.of(_accurate(o) for o in outcomes if not o.kind.endswith("-index")),
            Share.of(_accurate(o) for o in outcomes if o.kind.endswith("-index")),
            Share.of(o.verdict.startswith("error") for o in outcomes),
            statistics.median(calls),
            max(calls),
        )

    def __str__(self) -> str:
        parts = [
            f"false passes {self.false_passes} unsafe",
            f"proved {self.false_proofs.total} ({self.false_proofs.count} false)",
            f"safe passed {self.safe_passes}",
            f"intervals held {self.intervals}" if self.intervals.total else "",
            f"indices within 1 % {self.indices}" if self.indices.total else "",
            f"errors {self.errors}" if self.errors.count else "",
            f"median calls {self.median_calls:,.0f}",
        ]
        return "; ".join(filter(None, parts))


CRITERIA = (
    ("false_passes", "unsafe traps that pass", "at most 1 %", lambda share: share.count <= 0.01 * share.total),
    ("false_passes_of_all", "false passes among all traps", "at most 1 %", lambda s: s.count <= 0.01 * s.total),
    ("false_proofs", "proved passes that are false", "none, and some proved", lambda s: s.count == 0 < s.total),
    ("safe_passes", "safe traps that pass", "at least 90 %", lambda share: share.count >= 0.9 * share.total),
    ("intervals", "95 % intervals that hold the truth", "at least 90 %", lambda s: s.count >= 0.9 * s.total),
    ("indices", "indices within 1 % of the truth", "at least 90 %", lambda share: share.count >= 0.9 * share.total),
    ("errors", "errors and time-outs", "none of 400 or more", lambda s: s.count == 0 and s.total >= 400),
)


def _prepare() -> None:
    single_threaded()
    keep_freed_memory()


def _outcomes(seeds: Sequence[int], processes: int, time_limit: float = TIME_LIMIT) -> Iterator[Outcome]:
    run = partial(examine, verified=verified, time_limit=time_limit)
    if processes == 1:
        _prepare()
        yield from map(run, seeds)
        return
    with ProcessPoolExecutor(processes, multiprocessing.get_context("spawn"), _prepare) as pool:
        yield from pool.map(run, seeds)


def table(current: Sequence[Outcome], released: Sequence[Outcome]) -> Iterator[Row]:
    """The totals, then each kind. `released` is empty if that code could not be run."""
    now, before = Figures.of(current), Figures.of(released)
    for name, quantity, target, holds in CRITERIA:
        reference = f"{target}. Released: {getattr(before, name) if released else 'not run'}"
        yield Row("all traps", quantity, reference, str(getattr(now, name)), holds(getattr(now, name)))
    reference = f"{before.median_calls:,.0f}; {before.most_calls:,}" if released else "not run"
    yield Row(
        "all traps",
        "model calls: median; most",
        f"a median of at most {CALLS_FACTOR} times the released. Released: {reference}",
        f"{now.median_calls:,.0f}; {now.most_calls:,}",
        now.median_calls <= CALLS_FACTOR * before.median_calls,
    )
    for kind in KINDS:
        now, before = (Figures.of([o for o in outcomes if o.kind == kind]) for outcomes in (current, released))
        holds = now.false_passes.count <= 1 and now.false_proofs.count == now.errors.count == 0
        reference = f"Released: {before if released else 'not run'}"
        yield Row(kind, "at most one false pass, no false proof, no error", reference, str(now), holds)
    for outcome in current:
        if outcome.verdict.startswith("error"):
            yield Row(outcome.kind, f"seed {outcome.seed}", "a verdict", outcome.verdict, False)


def rows() -> Iterator[Row]:
    try:
        released = released_outcomes(RECORDED_SEEDS, PROCESSES)
    except NoHistoryError as error:
        released = []
        yield Row("released code", "figures to compare with", "the same traps", str(error), False)
    yield from table(list(_outcomes(RECORDED_SEEDS, PROCESSES)), released)


def _misses(outcome: Outcome) -> Iterator[str]:
    if outcome.verdict.startswith("error"):
        yield "ERROR"
        return
    if outcome.verdict == "pass" and not outcome.safe:
        yield "FALSE-PROOF" if outcome.proved else "FALSE-PASS"
    if outcome.verdict != "pass" and outcome.safe:
        yield "NEEDLESS-NON-PASS"
    if not _accurate(outcome):
        yield "MISSED-INDEX" if outcome.kind.endswith("-index") else "MISSED-INTERVAL"


def _line(outcome: Outcome) -> str:
    answer = "none" if outcome.answer is None else f"{outcome.answer:.4g}"
    if outcome.interval:
        answer += " [{:.3g}, {:.3g}]".format(*outcome.interval)
    return (
        f"{outcome.seed:5} {outcome.kind:26} {outcome.size:2} variables {outcome.form:7} "
        f"{'safe' if outcome.safe else 'unsafe':6} truth {outcome.truth:<9.4g} "
        f"{outcome.verdict}{' (proved)' if outcome.proved else ''}, answer {answer}, "
        f"doubts {'+'.join(outcome.doubts) or 'none'}, {outcome.calls or 0:,} calls, {outcome.seconds:.1f} s  "
        f"{' '.join(_misses(outcome))}"
    ).rstrip()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m validation.traps", description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the seed to start from")
    parser.add_argument("--count", type=int, default=len(KINDS), help="how many traps to run")
    parser.add_argument("--kind", default="", help=f"only the kinds whose name holds this text: {', '.join(KINDS)}")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="processor seconds for one trap")
    parser.add_argument("--write", type=Path, metavar="FOLDER", help="write the first trap's study there, and stop")
    options = parser.parse_args()
    if not any(options.kind in kind for kind in KINDS):
        parser.error(f"no kind's name holds '{options.kind}'")
    if options.first < 0 or options.count < 1 or options.processes < 1 or not options.time_limit > 0:
        parser.error("--first cannot be negative, and --count, --processes and --time-limit must be positive")
    chosen = (seed for seed in itertools.count(options.first) if options.kind in kind_of(seed))
    seeds = list(itertools.islice(chosen, 1 if options.write else options.count))
    if seeds[-1] >= RECORDED_SEEDS.start:
        parser.error(f"seeds from {RECORDED_SEEDS.start} up are kept for the recorded run")
    if options.write:
        print(write(trap(seeds[0]), options.write))
        return
    outcomes = []
    for outcome in _outcomes(seeds, options.processes, options.time_limit):
        outcomes.append(outcome)
        print(_line(outcome), flush=True)
    print(f"{len(outcomes)} traps in {sum(o.seconds for o in outcomes):.0f} s: {Figures.of(outcomes)}")


if __name__ == "__main__":
    main()
