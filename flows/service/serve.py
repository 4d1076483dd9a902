"""`npr serve`: check the studies, find or start a server, register them, and run what falls due."""

import ipaddress
import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from nprcore.errors import InputError, RunError
from nprcore.study.study import Study
from nprpipe.flows.pipeline import folder_name, open_run
from nprpipe.flows.server.local import LocalServer, local_server
from nprpipe.flows.service import addresses, deployment
from nprpipe.flows.service.assignment import Assignment
from nprpipe.flows.service.journal import Journal, say
from nprpipe.flows.service.lane import Lane
from nprpipe.flows.service.roots import data_root
from nprpipe.flows.service.sweep import Sweep
from nprpipe.flows.settings import Api, Server, load_prefect, silence
from nprpipe.tasks.folder import Folder

_POLL_SECONDS = 1.0


@dataclass(frozen=True)
class Service:
    """The flags of `npr serve`."""

    studies: Sequence[str]
    out: str
    cron: str | None
    timezone: str
    host: str
    port: int
    data_roots: Sequence[str]
    workers: int | None
    scheduler: str | None
    cluster: str | None


def serve(service: Service) -> None:
    """Until it is interrupted."""
    assignments = _assignments(service)
    server = Server.configured()
    schedules = deployment.schedules(service.cron, service.timezone)
    silence()
    with ExitStack() as stack:
        for assignment in assignments:
            _claim(stack, Folder(assignment.out), ".serve.lock")
        local = None if server else _start_local(stack, service)
        if local:
            server = local.address
            stack.enter_context(addresses.announced([assignment.name for assignment in assignments], server.url))
        assert server
        api = stack.enter_context(server.client(patient=False))
        lanes = []
        for assignment in assignments:
            lanes.append(lane := Lane(assignment, deployment.register(api, assignment.name, schedules)["id"]))
            stack.callback(lane.stop)
            when = f"at '{service.cron}' ({service.timezone}) and " if service.cron else ""
            results = Folder(assignment.out).location
            say(assignment.name, f"Runs {when}on `npr trigger {assignment.name}`, with results in {results}")
        say("service", f"Serving. The UI is at {server.ui}")
        _work(api, lanes, local)


def _assignments(service: Service) -> list[Assignment]:
    if not 0 <= service.port <= 65535:
        raise InputError(f"{service.port} is not a port", hint="Give a number up to 65535, or 0 for any free one.")
    roots = tuple(map(data_root, service.data_roots))
    out = service.out.rstrip("/") if "://" in service.out else str(Path(service.out).expanduser().absolute())
    where = (service.workers, service.scheduler, service.cluster)
    assignments: dict[str, Assignment] = {}
    for study in service.studies:
        name = folder_name(Study.load(study, results=[Path(out)], awaiting_data=True).name)
        if other := assignments.get(name.casefold()):
            raise InputError(f"has the name '{name}', as {other.study} has", file=study, hint="Change one `name`.")
        assignments[name.casefold()] = Assignment(name, study, f"{out}/{name}", roots, *where)
    for assignment in assignments.values():
        with open_run(assignment.study, assignment.options({}), Journal(assignment.name)):
            pass
    return list(assignments.values())


def _claim(stack: ExitStack, folder: Folder, lock: str) -> None:
    try:
        stack.enter_context(FileLock(folder.local / lock, timeout=5))
    except Timeout:
        raise RunError(f"Another `npr serve` is using {folder.location}. Stop it, or choose another `--out`.") from None


def _start_local(stack: ExitStack, service: Service) -> LocalServer:
    settings, folder = load_prefect(), Folder(service.out)
    given = settings.server.api.auth_string or settings.api.auth_string
    secret = (given and given.get_secret_value()) or None
    if not secret and not _is_loopback(service.host):
        hint = "Set PREFECT_API_AUTH_STRING to USER:PASSWORD."
        raise InputError(f"anyone who reaches {service.host} could start runs", hint=hint)
    (home := folder.local / ".server").mkdir(mode=0o700, parents=True, exist_ok=True)
    _claim(stack, folder, ".server/.lock")
    local = stack.enter_context(local_server(home, service.host, service.port, secret, temporary=False))
    say("service", f"Starting a Prefect server, with its database and log in {os.path.relpath(home)}")
    local.wait()
    return local


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _work(api: Api, lanes: Sequence[Lane], local: LocalServer | None) -> None:
    sweep, trouble = Sweep([lane.assignment.name for lane in lanes]), ""
    while True:
        if local and not local.alive:
            say("service", "The Prefect server has died, and is being started again")
            local.start()
            local.wait()
        errors = []
        for step in (*(lane.step for lane in lanes), sweep.step):
            try:
                step(api)
            except RunError as error:
                errors.append(f"{error} Trying again every second.")
        if (now := errors[0] if errors else "") != trouble:
            say("service", now or "The Prefect server answers again")
        trouble = now
        time.sleep(_POLL_SECONDS)
