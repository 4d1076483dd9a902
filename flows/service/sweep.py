"""Reads the server's log of events, for those that started no run, which Prefect passes over in silence.

An event that is not for any study is reported. One that a trigger missed, as it may when events arrive out of order
or the server dies, gets its run after all.
"""

import json
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

from nprcore.errors import suggest
from nprpipe.flows import events
from nprpipe.flows.events import DATA_READY, REFUSED, RESOURCE_ID, STUDY_PREFIX, Record
from nprpipe.flows.service.journal import say
from nprpipe.flows.settings import Api

_TRIGGER_SECONDS = 5
"""How long a trigger is given to act. A second run for one event would be harmless."""

_FILTER = {
    "event": {"prefix": ["npr."], "exclude_name": [events.FINISHED, events.VERDICT_CHANGED]},
    "occurred": {"since": "2000-01-01T00:00:00Z", "until": "2200-01-01T00:00:00Z"},  # by the sender's clock
}


@dataclass
class Sweep:
    served: Collection[str]
    _seen: set[str] = field(default_factory=set)
    _total: int = 0
    _waiting: list[tuple[float, Record]] = field(default_factory=list)

    def step(self, api: Api) -> None:
        for event in self._unseen(api):
            self._seen.add(event["id"])
            self._waiting.append((time.monotonic() + _TRIGGER_SECONDS, event))
        deployments = None
        while self._waiting and self._waiting[0][0] <= time.monotonic():
            deployments = deployments or events.deployments(api)
            self._examine(api, self._waiting[0][1], deployments)
            del self._waiting[0]

    def _unseen(self, api: Api) -> Iterator[Record]:
        page = api.post("/events/filter", {"filter": _FILTER})
        total = page["total"]
        while True:
            yield from (event for event in page["events"] if event["id"] not in self._seen)
            if total == self._total or not page["next_page"]:
                break
            page = api.request("GET", "/events/filter/next?" + page["next_page"].partition("?")[2])
        self._total = total

    def _examine(self, api: Api, event: Record, deployments: dict[str, Record]) -> None:
        resource, received = event["resource"][RESOURCE_ID], datetime.fromisoformat(event["received"])
        name = resource.removeprefix(STUDY_PREFIX)
        deployment = deployments.get(name)
        if event["event"] != DATA_READY:
            _refuse(api, event, f"The event '{event['event']}' means nothing here. Send {DATA_READY}.")
        elif name == resource:
            _refuse(api, event, f"The event's resource '{resource}' names no study. Write it as {STUDY_PREFIX}NAME.")
        elif deployment is None or received < datetime.fromisoformat(deployment["created"]):
            hint = "Send it again." if deployment else suggest(name, deployments)
            _refuse(api, event, f"No study called '{name}' was served when its event came. {hint}")
        elif name in self.served and not events.run_for(api, deployment["id"], event["id"], received):
            given = {"id": event["id"], "received": event["received"], "payload": json.dumps(event["payload"])}
            run = {"parameters": {"event": given}, "idempotency_key": event["id"], "state": {"type": "SCHEDULED"}}
            api.post(f"/deployments/{deployment['id']}/create_flow_run", run)


def _refuse(api: Api, event: Record, message: str) -> None:
    """In the UI it is a failed run. Each event is reported once, however often the service is restarted."""
    if api.post("/flow_runs/count", {"flow_runs": {"idempotency_key": {"any_": [event["id"]]}}}):
        return
    message = message.replace("\0", " ")[:1000]
    say(f"event {event['id']}", f"{REFUSED.upper()}: {message}")
    run = {
        "flow_id": api.post("/flows/", {"name": "npr-refused-event"})["id"],
        "name": f"event-{event['id'][:8]}",
        "idempotency_key": event["id"],
        "state": {"type": "FAILED", "name": REFUSED, "message": message},
    }
    entry = {"name": "npr", "level": 40, "message": message, "timestamp": datetime.now(UTC).isoformat()}
    api.post("/logs/", [entry | {"flow_run_id": api.post("/flow_runs/", run)["id"]}])
