"""The count of model runs, and the evidence about those that failed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from nprcore.errors import RunError

KEPT_FAILURES = 100_000
"""Failed points whose inputs a stage keeps. All are counted."""


@dataclass
class Tally:
    """What happened in one batch of runs."""

    calls: int = 0
    new: int = 0  # those not answered from the store of costly evaluations
    failed: int = 0
    seconds: float = 0.0
    inputs: list[dict[str, float]] = field(default_factory=list)  # of failed runs
    messages: list[str] = field(default_factory=list)

    def add(self, other: "Tally") -> None:
        self.calls += other.calls
        self.new += other.new
        self.failed += other.failed
        self.seconds += other.seconds
        room = KEPT_FAILURES - len(self.inputs)
        self.inputs += other.inputs[:room]
        self.messages += other.messages[:room]


class TooManyFailures(RunError):
    pass


@dataclass
class Ledger:
    """A stage's tally, and the two rules that stop it: a cap on calls, and a share of failed runs.

    Searches that aim at failure also aim at the places where the model breaks down, since these may hide failure.
    Their failed runs are counted, but say nothing of the model's general health, so they stay out of the share.
    """

    max_failed: float = 0.25
    max_calls: float = math.inf  # what is left of the study's cap
    total: Tally = field(default_factory=Tally)
    aimed: bool = False
    _fair_calls: int = 0
    _fair_failed: int = 0

    @property
    def remaining(self) -> float:
        return self.max_calls - self.total.calls

    def reserve(self, calls: int) -> None:
        if calls > self.remaining:
            raise RunError(
                f"The next step needs {calls:,} model calls, and `limits.model_calls` leaves "
                f"{max(self.remaining, 0):,.0f}. Raise the cap; finished stages and costly evaluations are kept."
            )

    def enter(self, tally: Tally) -> None:
        self.total.add(tally)
        if not self.aimed:
            self._fair_calls += tally.calls
            self._fair_failed += tally.failed
            self.check(self._fair_calls, self._fair_failed, self.total.messages)

    def check(self, calls: int, failed: int, messages: list[str], *, doubt: float = 3.0) -> None:
        """Stop if the share of failed runs is past the limit by `doubt` standard errors, so not by early bad luck."""
        share = self.max_failed
        if not self.aimed and failed > share * calls + doubt * math.sqrt(calls * share * (1 - share)):
            raise TooManyFailures(
                f"{failed:,} of {calls:,} model runs failed, more than the {share:.0%} that `limits.failed_share` "
                f"allows. The model said: {messages[-1] if messages else 'nothing'}"
            )

    @contextmanager
    def judging(self, on_stop: Callable[[], None]) -> Iterator[None]:
        """Around a whole stage, at whose end the limit on failed runs is exact."""
        try:
            yield
            self.check(self._fair_calls, self._fair_failed, self.total.messages, doubt=0.0)
        except TooManyFailures:
            on_stop()
            raise
