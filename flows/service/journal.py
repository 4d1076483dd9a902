"""The service's log: a line on standard error for everything that an operator should know."""

import re
import sys
from datetime import UTC, datetime

from nprpipe.tasks.session import Observer, Outcome
from nprpipe.tasks.stage import Stage

_LINE_LENGTH = 2000


def say(subject: str, message: object) -> None:
    """Text from an event can neither forge a line nor steer the terminal."""
    line = re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", f"{subject}: {message}")[:_LINE_LENGTH]
    sys.stderr.write(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {line}\n")
    sys.stderr.flush()


class Journal(Observer):
    def __init__(self, name: str) -> None:
        self.name = name

    def note(self, message: str) -> None:
        say(self.name, message)

    def finished(self, stage: Stage, outcome: Outcome) -> None:
        cost = f"{outcome.seconds:.1f} s, {outcome.stored.calls:,} model calls"
        self.note(f"{stage.name}: {'cached' if outcome.cached else cost}")
