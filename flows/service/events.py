"""The names by which the service is known on a Prefect server."""

DATA_READY = "npr.data.ready"
FINISHED = "npr.run.finished"
VERDICT_CHANGED = "npr.verdict.changed"

FLOW = "npr-assess"
"""The flow of which each served study is a deployment."""

STUDY_PREFIX = "npr.study."
RESOURCE_ID = "prefect.resource.id"


def resource(name: str) -> dict[str, str]:
    return {RESOURCE_ID: STUDY_PREFIX + name, "prefect.resource.name": name}
