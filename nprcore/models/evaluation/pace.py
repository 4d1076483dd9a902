"""What a model's runs cost, learnt as they go. It decides how work travels, and never which points are run."""

from dataclasses import dataclass

from nprcore.parallel import TASK_SECONDS

COSTLY_SECONDS = 1e-3
"""From this cost per point, runs are stored and spread a few at a time. Below it the bookkeeping would show."""

_FEWEST_TIMED = 16
"""The fewest points whose timing can show that a model is cheap after all."""

_LEAST_SECONDS = 0.02  # of runs, before any is stored; a shorter time may be one pause of the machine
_OVERHEADS_PER_CALL = 4  # a group's points take at least this many times a call's fixed overhead


@dataclass
class Pace:
    per_point: float
    per_call: float = 0.0  # of a vectorised model: its time for one point, which bounds its fixed overhead
    always_costly: bool = False
    _seconds: float = 0.0  # on the costly route, in runs that worked
    _points: int = 0
    _slow: tuple[int, int, float] = (0, 0, 0.0)  # on the cheap route: slow calls in a row, their points and seconds

    @property
    def costly(self) -> bool:
        return self.always_costly or self.per_point >= COSTLY_SECONDS

    @property
    def worth_storing(self) -> bool:
        """Whether the runs themselves bear out the trial, whose timing may have been unlucky."""
        return self.always_costly or (
            self.costly and self._seconds >= max(_LEAST_SECONDS, self._points * COSTLY_SECONDS / 2)
        )

    @property
    def group(self) -> int:
        """Points for one call. If its time is mostly overhead, the cost per point falls and the next is larger."""
        if self.always_costly:
            return 1
        return max(1, round(max(TASK_SECONDS, _OVERHEADS_PER_CALL * self.per_call) / max(self.per_point, 1e-9)))

    def timed(self, points: int, seconds: float) -> None:
        """One call on the costly route. Runs that failed are left out, since they may fail at once."""
        if points:
            self._points, self._seconds = self._points + points, self._seconds + seconds
            if self._points >= _FEWEST_TIMED and not self.per_call:
                self.per_point = self._seconds / self._points
            elif self.per_call and (seconds / points < self.per_point or points >= self.group):
                self.per_point = max(seconds / points, 0 if points >= _FEWEST_TIMED else COSTLY_SECONDS)

    def watch(self, points: int, seconds: float, workers: int) -> None:
        """One call on the cheap route. Each worker's first may be slow, for it imports and compiles the model."""
        seconds -= 2 * self.per_call
        if seconds <= 2 * COSTLY_SECONDS * points:
            self._slow = (0, 0, 0.0)
            return
        calls, points, seconds = self._slow = (self._slow[0] + 1, self._slow[1] + points, self._slow[2] + seconds)
        if calls > workers and points and seconds >= 1:
            self.per_point, self._slow = seconds / points, (0, 0, 0.0)
