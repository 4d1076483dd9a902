"""The data that events have named, kept in `deliveries.json` beside a study's results.

Each delivery carries the time at which the server received it. For every name the latest holds, so the outcome does
not depend on the order in which the runs execute.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from nprcore.errors import InputError, RunError, suggest
from nprpipe.flows.service.roots import admit
from nprpipe.tasks.encoding import FORMAT, to_json
from nprpipe.tasks.folder import Folder

FILE = "deliveries.json"
_SHAPE = 'Write the payload as {"data": {NAME: PATH}}, or leave it empty.'


@dataclass(frozen=True)
class Delivery:
    time: str  # ISO 8601 in UTC, so that text sorts as time does
    data: dict[str, str]  # empty for a run that names none

    @classmethod
    def read(cls, data: Any, event: Any, due: datetime, names: Sequence[str], roots: Sequence[str]) -> "Delivery":
        """From a flow run's parameters, which anyone who can reach the server may have written.

        `names` are those of the study's `data_files`.
        """
        if event is not None:
            payload, received = _opened(event)
            due = min(due, received)
            if unknown := [key for key in payload if key != "data"]:
                raise InputError(f"the event has the unknown field '{unknown[0]}'", hint=_SHAPE)
            if "data" in payload and not payload["data"]:
                raise InputError("the event's `data` is empty", hint=_SHAPE)
            data = payload.get("data") if data is None else data
        if isinstance(data, str):
            if len(names) != 1:
                raise InputError(f"the study reads {len(names)} sources of data, so `data` must say which", hint=_SHAPE)
            data = {names[0]: data}
        if not isinstance(data, dict | None):
            raise InputError("`data` is neither a path nor a mapping from names to paths", hint=_SHAPE)
        for name, pattern in (data or {}).items():
            if name not in names:
                raise InputError(f"the study reads no data called '{name}'", hint=suggest(name, names))
            if not isinstance(pattern, str) or not pattern:
                raise InputError(f"the data called '{name}' is not a path", hint=_SHAPE)
        admitted = {name: admit(pattern, roots) for name, pattern in (data or {}).items()}
        return cls(due.astimezone(UTC).isoformat(timespec="microseconds"), admitted)


def _opened(event: Any) -> tuple[Mapping[str, Any], datetime]:
    try:
        return {**json.loads(event["payload"])}, datetime.fromisoformat(event["received"]).astimezone(UTC)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("the parameter `event` is not an event", hint="Leave it empty, and use `data`.") from None


@dataclass
class Deliveries:
    """Only one run of a study goes on at a time, so nothing else writes the file meanwhile."""

    folder: Folder
    entries: list[Delivery]
    answered: str = ""  # the time of the latest request that a run has finished

    @classmethod
    def load(cls, folder: Folder) -> "Deliveries":
        if (content := folder.read(FILE)) is None:
            return cls(folder, [])
        try:
            record = json.loads(content)
            entries = [Delivery(str(entry["time"]), dict(entry["data"])) for entry in record["deliveries"]]
            return cls(folder, entries, str(record["answered"]))
        except (KeyError, TypeError, ValueError):
            raise RunError(f"{folder.address(FILE)} is damaged. Delete it, and send the latest data again.") from None

    @property
    def current(self) -> dict[str, str]:
        return {name: pattern for entry in self.entries for name, pattern in entry.data.items()}

    def supersede(self, delivery: Delivery) -> bool:
        """Whether later requests have left this one nothing to add."""
        if not delivery.data:
            return delivery.time < self.answered
        return set(delivery.data) <= {name for e in self.entries if e.time > delivery.time for name in e.data}

    def add(self, delivery: Delivery) -> None:
        if delivery.data and delivery not in self.entries:
            self._save(sorted([*self.entries, delivery], key=lambda entry: entry.time))

    def withdraw(self, delivery: Delivery) -> None:
        if delivery in self.entries:
            self._save([entry for entry in self.entries if entry != delivery])

    def settle(self, delivery: Delivery) -> None:
        """After its run has finished, nothing that it replaced is needed to fall back on."""
        self.answered = max(self.answered, delivery.time)
        self._save([entry for entry in self.entries if not self.supersede(entry)])

    def _save(self, entries: list[Delivery]) -> None:
        self.entries = entries
        record = {"format": FORMAT, "answered": self.answered, "deliveries": [asdict(entry) for entry in entries]}
        self.folder.write({FILE: to_json(record)})
