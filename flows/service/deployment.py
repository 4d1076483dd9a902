"""A served study's deployment and trigger. Neither holds a path, a cluster or a secret."""

from typing import Any

from nprcore.errors import InputError
from nprpipe.flows.events import DATA_READY, FLOW, RESOURCE_ID, STUDY_PREFIX, Record
from nprpipe.flows.settings import Api

_PARAMETERS = {
    "title": "Parameters",
    "type": "object",
    "properties": {
        "data": {"title": "data", "position": 0, "description": 'New data under a data root: {"NAME": "PATH"}.'},
        "event": {"title": "event", "position": 1, "description": "Filled in by the trigger. Leave it empty."},
    },
}


def schedules(cron: str | None, timezone: str) -> list[Record]:
    from prefect.client.schemas.schedules import CronSchedule

    if cron is None:
        return []
    try:
        schedule = CronSchedule(cron=cron, timezone=timezone)
    except ValueError as error:
        if "timezone" in error.errors()[0]["loc"]:  # type: ignore[attr-defined]
            raise InputError(f"'{timezone}' is not a time zone", hint="Write it as in Europe/Oslo.") from None
        hint = "Give minute, hour, day, month and weekday, as in '0 6 * * 1' for Mondays at six."
        raise InputError(f"'{cron}' is not a cron expression", hint=hint) from None
    return [{"schedule": schedule.model_dump(mode="json"), "active": True}]


def register(api: Api, name: str, schedules: list[Record]) -> Record:
    """Creates the deployment, or brings it up to date."""
    deployment = api.post(
        "/deployments/",
        {
            "name": name,
            "flow_id": api.post("/flows/", {"name": FLOW})["id"],
            "description": "Assesses the study on the latest data delivered to it. `npr serve` executes its runs.",
            "entrypoint": "nprpipe.flows.service.flow.assess",
            "schedules": schedules,
            "paused": False,
            "parameter_openapi_schema": _PARAMETERS,
            "enforce_parameter_schema": False,  # the flow checks them, and can say what is wrong
        },
    )
    owner = f"prefect.deployment.{deployment['id']}"
    api.request("DELETE", f"/automations/owned-by/{owner}")
    api.post("/automations/", _automation(name, deployment["id"]) | {"owner_resource": owner})
    return dict(deployment)


def _automation(name: str, deployment_id: str) -> Record:
    """The payload is passed on whole, as text. A template that picked fields from it would fail in silence."""

    def template(expression: str) -> dict[str, Any]:
        return {"__prefect_kind": "jinja", "template": "{{ " + expression + " }}"}

    event = {
        "id": template("event.id"),
        "received": template("event.received"),
        "payload": template("event.payload | tojson"),
    }
    trigger = {"type": "event", "posture": "Reactive", "threshold": 1, "within": 0}
    action = {"type": "run-deployment", "source": "selected", "deployment_id": deployment_id}
    return {
        "name": f"Assess {name} when data is ready",
        "trigger": trigger | {"expect": [DATA_READY], "match": {RESOURCE_ID: STUDY_PREFIX + name}},
        "actions": [action | {"parameters": {"event": event}}],
    }
