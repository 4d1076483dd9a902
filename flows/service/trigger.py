"""Tells a served study that data is ready: `npr trigger`, and the helper for upstream flows."""

import os
import re
import time
import uuid
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from nprcore.errors import InputError, RunError, suggest
from nprcore.tables.formats.files import shown
from nprpipe.flows import events
from nprpipe.flows.events import Record
from nprpipe.flows.service import addresses
from nprpipe.flows.settings import Api, Server

Place = str | os.PathLike[str]

_CONFIRM_SECONDS = 60
_CLOCKS_DIFFER = timedelta(minutes=2)


def trigger(name: str, data: Place | Mapping[str, Place] | None = None, *, wait: bool = False) -> str:
    """Emit `npr.data.ready` for a served study. Returns once its run is queued, with that run's page in the UI.

    `data` maps the study's names for its data to paths, globs or URLs; a study with one source takes a bare path.
    With `wait`, it returns when the run ends, and raises `InputError` if it was refused or `RunError` if it failed.
    The server is the one in Prefect's settings, else that of the local `npr serve`.
    """
    server = Server.configured(otherwise=addresses.find(name))
    assert server
    payload: Record = {}
    if data is not None:
        payload["data"] = {key: _place(v) for key, v in data.items()} if isinstance(data, Mapping) else _place(data)
    with server.client() as api:
        served = events.deployments(api)
        if name not in served:
            hint = suggest(name, served) or "Start `npr serve STUDY` first."
            raise InputError(f"no study called '{name}' is served at {server.ui}", hint=hint)
        run = _send(api, served[name], payload)
        while (
            wait and run["state_type"] not in ("COMPLETED", "FAILED", "CANCELLED") and run["state_name"] != "Abandoned"
        ):
            time.sleep(0.5)
            run = api.request("GET", f"/flow_runs/{run['id']}")
    if wait and run["state_type"] != "COMPLETED":
        raise (InputError if run["state_name"] == events.REFUSED else RunError)(run["state"]["message"] or "It failed.")
    return f"{server.ui}/runs/flow-run/{run['id']}"


def data_flags(flags: Sequence[str]) -> str | dict[str, str] | None:
    """From `--data PATH`, or from any number of `--data SOURCE=PATH`."""
    named = {match[1]: match[2] for flag in flags if (match := re.fullmatch(r"([^/=]+)=(.*)", flag))}
    if len(flags) == 1 and not named:
        return flags[0]
    if len(named) < len(flags):
        raise InputError("each of several `--data` needs a source of its own", hint="Write `--data SOURCE=PATH`.")
    return named or None


def _place(place: Place) -> str:
    """A relative path that leads somewhere from here is made absolute. Any other starts at a data root."""
    text = os.fspath(place)
    if shown(text) != text:
        raise InputError("an event must not hold credentials", file=shown(text), hint="Give them to the service.")
    if "://" in text or not text:
        return text
    path = Path(text)
    here = path.exists() or (not path.is_absolute() and any(Path().glob(text)))
    return os.path.abspath(text) if here else text  # noqa: PTH100


def _send(api: Api, deployment: Record, payload: Record) -> Record:
    """The server says yes to an event before it has stored it, so only the run proves that it was not lost."""
    id_, now = str(uuid.uuid4()), datetime.now(UTC)
    event = {"id": id_, "event": events.DATA_READY, "occurred": now.isoformat(), "payload": payload}
    api.post("/events", [event | {"resource": events.resource(deployment["name"])}])
    deadline = time.monotonic() + _CONFIRM_SECONDS
    while time.monotonic() < deadline:
        time.sleep(0.2)
        if run := events.run_for(api, deployment["id"], id_, now - _CLOCKS_DIFFER):
            return run
    raise RunError("The server took the event, but has queued no run. Check that `npr serve` runs, and send it again.")
