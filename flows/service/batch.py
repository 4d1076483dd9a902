"""A process that executes some flow runs of one study in turn: `python -m ... ID...`."""

import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from uuid import UUID

from nprcore.errors import RunError
from nprpipe.flows.events import REFUSED
from nprpipe.flows.service.assignment import Assignment
from nprpipe.flows.service.journal import say
from nprpipe.flows.settings import SECRETS, Server, silence


def _execute(server: Server, name: str, ids: Sequence[str]) -> None:
    from prefect.exceptions import Abort, Pause
    from prefect.flow_engine import run_flow
    from prefect.states import Failed, Pending

    from nprpipe.flows.service.flow import assess
    from nprpipe.flows.stage_tasks import flush

    silence()
    with server.client() as api:
        try:
            for id_ in map(UUID, ids):
                run = api.client.read_flow_run(id_)
                if not run.state.is_scheduled():
                    continue
                if unknown := sorted(set(run.parameters) - {"data", "event"}):
                    message = f"The parameter '{unknown[0]}' cannot be set. A run can be given `data` and nothing else."
                    say(name, f"{REFUSED.upper()}: {message}")
                    api.client.set_flow_run_state(id_, Failed(name=REFUSED, message=message), force=True)
                    continue
                if api.client.set_flow_run_state(id_, Pending()).status.value != "ACCEPT":
                    continue
                say(name, f"Run {run.name}: {server.ui}/runs/flow-run/{id_}")
                with suppress(Abort, Pause):
                    run_flow(assess, api.client.read_flow_run(id_), run.parameters, return_type="state")
        finally:
            flush()


def main(ids: Sequence[str]) -> int:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a service in the background inherits it ignored
    name = Assignment.from_environment().name
    try:
        server = Server.configured()
        assert server
        for variable in SECRETS:  # so that no model can print one
            os.environ.pop(variable, None)
        _execute(server, name, ids)
    except RunError as error:
        say(name, error)
        return 1
    except KeyboardInterrupt:
        return 1
    return 0


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
