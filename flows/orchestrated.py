"""`npr run` without `--direct`: the flow, on the user's Prefect server or on a temporary one."""

from contextlib import ExitStack

from nprpipe.flows.pipeline import Run
from nprpipe.flows.result import Result
from nprpipe.flows.server.local import temporary_server
from nprpipe.flows.settings import Server, silence


def run_with_prefect(run: Run) -> Result:
    note = run.session.observer.note
    with ExitStack() as stack:
        server, temporary = Server.configured(), None
        if server is None:
            note("Starting a temporary Prefect server; --direct goes without")
            temporary = stack.enter_context(temporary_server())
            server = temporary.address
        from nprpipe.flows import stage_tasks  # loads Prefect's engine while the server starts

        silence()
        if temporary:
            temporary.wait()
        else:
            server.check()
        stack.enter_context(server.in_use())
        stack.enter_context(server.translating())
        stack.callback(stage_tasks.flush)
        return stage_tasks.as_flow(run, None if temporary else server.ui)
