"""What one version of the product answers to one trap."""

import signal
import time
from collections.abc import Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from testbed.traps.generator import trap

TIME_LIMIT = 120.0
"""Seconds of processor time for one trap, so that a busy machine does not change an outcome."""


class OutOfTime(BaseException):
    """Not an `Exception`, which the product would take for one failed model run."""


@contextmanager
def _limited(seconds):
    """Interrupt after this much processor time, or after sixty times as long by the clock if the process is blocked."""

    def interrupt(*_):
        raise OutOfTime(f"no answer within {seconds:g} s")

    timers = [(signal.SIGPROF, signal.ITIMER_PROF, seconds), (signal.SIGALRM, signal.ITIMER_REAL, 60 * seconds)]
    before = [
        (signal.signal(number, interrupt), signal.setitimer(timer, delay, delay)) for number, timer, delay in timers
    ]
    try:
        yield
    finally:
        for (number, timer, _), (handler, setting) in zip(timers, before, strict=True):
            signal.setitimer(timer, *setting)
            signal.signal(number, handler)


@dataclass(frozen=True)
class Outcome:
    seed: int
    kind: str
    size: int
    form: str
    safe: bool
    truth: float
    seconds: float
    """Of processor time."""
    verdict: str
    """The product's, or `error (…)` if it raised one or ran out of time."""
    answer: float | None = None
    interval: list[float] | None = None
    proved: bool = False
    calls: int | None = None
    doubts: Sequence[str] = ()


def examine(seed, verified, time_limit=TIME_LIMIT) -> Outcome:
    """`verified` takes a study and a seed to verification's part of the summary."""
    case, started = trap(seed), time.process_time()
    try:
        with _limited(time_limit):
            result = verified(case.study, seed)
    except (Exception, OutOfTime) as error:  # an error is a miss, and the other traps are still to be run
        found = {"verdict": f"error ({type(error).__name__}: {' '.join(str(error).split())[:200]})"}
    else:
        entry = result["requirements"]["r"]
        bounds = entry.get("failure_probability", {})
        found = {
            "verdict": result.get("verdict", entry["verdict"]),
            "answer": entry.get("index") if case.asks_index else bounds.get("upper"),
            "interval": bounds.get("upper_ci"),
            "proved": entry.get("proved") is True,
            "calls": result["calls"],
            "doubts": result.get("doubts", ()),
        }
    seconds = time.process_time() - started
    return Outcome(seed, case.kind, case.size, case.form, case.safe, case.truth, seconds, **found)
