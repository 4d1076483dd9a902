"""The count of model runs, and the record of those that failed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from nprcore.errors import RunError

KEPT_FAILURES = 100_000
"""Failed points whose inputs a stage keeps. All are counted."""

# Standard errors allowed for bad luck before a stage is stopped early. They are wide, as the test is made many times.
_Z_BETWEEN_BATCHES = 3.0
_Z_WITHIN_BATCH = 3.5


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

    A search for failure is also drawn to the places where the model breaks down, since these may hide failure.
    Its failed runs are counted, but say nothing of the model's general health, so they are left out of the share.
    """

    max_failed: float = 0.25
    max_calls: float = math.inf  # what is left of the study's cap
    total: Tally = field(default_factory=Tally)
    seeking_failure: bool = False
    planned_by_cap: bool = False  # whether a method has asked what the cap leaves
    _unbiased_calls: int = 0  # those not made in a search for failure
    _unbiased_failed: int = 0

    @property
    def remaining(self) -> float:
        """For a method that fits its effort to the cap. Its result then depends on the cap."""
        self.planned_by_cap = True
        return self.max_calls - self.total.calls

    def reserve(self, calls: int) -> None:
        if calls > (left := self.max_calls - self.total.calls):
            raise RunError(
                f"The next step needs {calls:,} model calls, and `limits.model_calls` leaves "
                f"{max(left, 0):,.0f}. Raise the cap; finished stages and costly evaluations are kept."
            )

    def enter(self, tally: Tally) -> None:
        self.total.add(tally)
        if not self.seeking_failure:
            self._unbiased_calls += tally.calls
            self._unbiased_failed += tally.failed
            self.check(self._unbiased_calls, self._unbiased_failed, self.total.messages)

    def check(self, calls: int, failed: int, messages: list[str], *, z: float = _Z_BETWEEN_BATCHES) -> None:
        """Stop if the share of failed runs is past the limit by `z` standard errors, so not by early bad luck."""
        if self._past_limit(calls, failed, z):
            raise self._stop(calls, failed, messages[-1] if messages else "nothing")

    def check_unfinished(self, calls: int, failed: int, to_run: int, sample: tuple[int, int], message: str) -> None:
        """Stop within a batch of slow runs if it is all but certain that its end would stop the stage.

        Of its `calls`, `failed` are known to fail and `to_run` had to be run. `sample` counts the runs so far, a random
        choice of these, and their failures. The rest are taken to fail at Wilson's lower bound on that share.
        """
        n, k = sample
        z = _Z_WITHIN_BATCH
        lower_share = (k + z * z / 2 - z * math.sqrt(k * (n - k) / n + z * z / 4)) / (n + z * z)
        expected = self._unbiased_failed + failed + k + lower_share * (to_run - n)
        if self._past_limit(self._unbiased_calls + calls, expected, _Z_BETWEEN_BATCHES):
            raise self._stop(
                self._unbiased_calls + calls - to_run + n, self._unbiased_failed + failed + k, message, projected=True
            )

    def _past_limit(self, calls: int, failed: float, z: float) -> bool:
        share = self.max_failed
        return not self.seeking_failure and failed > share * calls + z * math.sqrt(calls * share * (1 - share))

    def _stop(self, calls: int, failed: int, message: str, *, projected: bool = False) -> TooManyFailures:
        share = "and at this rate that will be more" if projected and failed <= self.max_failed * calls else "more"
        return TooManyFailures(
            f"{failed:,} of {calls:,} model runs failed, {share} than the {100 * self.max_failed:g} % that "
            f"`limits.failed_share` allows. The model said: {message}"
        )

    @contextmanager
    def judging(self, on_stop: Callable[[], None]) -> Iterator[None]:
        """Around a whole stage, at whose end the limit on failed runs is exact."""
        try:
            yield
            self.check(self._unbiased_calls, self._unbiased_failed, self.total.messages, z=0.0)
        except TooManyFailures:
            on_stop()
            raise
