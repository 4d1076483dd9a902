"""The names by which the service is known on a Prefect server, and the questions that all its parts ask there."""

from datetime import datetime, timedelta
from typing import Any

from nprpipe.flows.settings import Api

DATA_READY = "npr.data.ready"
FINISHED = "npr.run.finished"
VERDICT_CHANGED = "npr.verdict.changed"

FLOW = "npr-assess"
"""The flow of which each served study is a deployment."""

REFUSED = "Refused"
"""The name of the failed state of a run that was given bad input."""

STUDY_PREFIX = "npr.study."
RESOURCE_ID = "prefect.resource.id"

Record = dict[str, Any]


def resource(name: str) -> dict[str, str]:
    return {RESOURCE_ID: STUDY_PREFIX + name, "prefect.resource.name": name}


def deployments(api: Api) -> dict[str, Record]:
    """Every study that any runner serves, or has served, on this server."""
    found: dict[str, Record] = {}
    while page := api.post("/deployments/filter", {"flows": {"name": {"any_": [FLOW]}}, "offset": len(found)}):
        found |= {deployment["name"]: deployment for deployment in page}
    return found


def run_for(api: Api, deployment_id: str, event_id: str, since: datetime) -> Record | None:
    """The flow run that an event started. `since` is no later than its arrival, by the server's clock."""
    wanted = {
        "deployment_id": {"any_": [deployment_id]},
        "expected_start_time": {"after_": (since - timedelta(seconds=5)).isoformat()},
    }
    for run in api.post("/flow_runs/filter", {"flow_runs": wanted, "sort": "EXPECTED_START_TIME_ASC"}):
        if isinstance(event := run["parameters"].get("event"), dict) and event.get("id") == event_id:
            return dict(run)
    return None
