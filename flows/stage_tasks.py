"""A run's stages as Prefect tasks, in the flow's own process. Our cache decides what is computed; Prefect's is off."""

import sys
from contextlib import redirect_stdout
from typing import Any

import httpx
from prefect import flow, task
from prefect.cache_policies import NO_CACHE
from prefect.events.worker import EventsWorker
from prefect.exceptions import Abort, Pause, TerminationSignal
from prefect.logging.handlers import APILogWorker
from prefect.runtime import flow_run
from prefect.states import Completed, Failed, State

from nprcore.errors import InputError, RunError
from nprpipe.flows import publish
from nprpipe.flows.pipeline import Run, folder_name
from nprpipe.flows.relay import Relay
from nprpipe.flows.result import Result
from nprpipe.tasks.executor import DaskExecutor
from nprpipe.tasks.history import past_runs
from nprpipe.tasks.session import Observer
from nprpipe.tasks.stage import Stage

_FLUSH_SECONDS = 10


def as_flow(run: Run, ui: str | None) -> Result:
    """What goes wrong in a stage is raised as it is, and shown in the UI without a traceback."""
    ending: list[Result | Exception] = []
    name = folder_name(run.session.study.name)

    @flow(name="npr-run", flow_run_name=name, persist_result=False, retries=0)
    def assessment() -> State:
        if ui:
            run.session.observer.note(f"Prefect run: {ui}/runs/flow-run/{flow_run.id}")
        try:
            ending.append(result := walk(run, run.session.observer))
        except (InputError, RunError) as error:
            ending.append(error)
            publish.failure(name, error)
            return Failed(message=str(error))
        return Completed(message=str(result))

    try:
        state = assessment(return_state=True)
    except TerminationSignal:
        raise KeyboardInterrupt from None
    except (Abort, Pause):
        raise RunError("The Prefect server stopped the run. What had finished is kept.") from None
    except httpx.HTTPError:
        if not ending:
            raise
    if not ending:
        state.result()
        raise RunError(f"Prefect ended the run as {state.name}. What had finished is kept.")
    if isinstance(ending[0], Exception):
        raise ending[0]
    return ending[0]


def walk(run: Run, observer: Observer) -> Result:
    """`Run.walk`, inside a flow."""
    session = run.session
    relay = session.observer = Relay(observer, sys.stdout)
    if isinstance(session.executor, DaskExecutor):
        session.executor.notify = relay.note
    states: dict[str, State] = {}
    try:
        with redirect_stdout(relay.printed):
            for stage in run.stages:
                states[stage.name] = _as_task(run, stage, [states[name] for name in stage.after])
    finally:
        session.observer = observer
    before = past_runs(session.folder, 1)
    result = run.finish()
    try:
        publish.result(run, result, before[-1].summary if before else None)
    except httpx.HTTPError:
        observer.note("The results are complete, but the Prefect server did not take the artifacts and events")
    return result


def _as_task(run: Run, stage: Stage, upstream: list[State]) -> State:
    errors: list[Exception] = []

    @task(name=stage.name, task_run_name=stage.title, cache_policy=NO_CACHE, persist_result=False, retries=0)
    def execute() -> State:
        try:
            outcome = run.session.execute(stage)
        except (InputError, RunError) as error:
            errors.append(error)
            return Failed(message=str(error))
        return Completed(name="Cached" if outcome.cached else "Completed", data=stage.name)

    options: dict[str, Any] = {"wait_for": upstream, "return_state": True}
    state: Any = execute(**options)
    if errors:
        raise errors[0]
    if not state.is_completed():
        state.result()
    return state


def flush() -> None:
    """Send the logs and events that are still queued, while the server is there to take them."""
    APILogWorker.drain_all(_FLUSH_SECONDS)
    EventsWorker.drain_all(_FLUSH_SECONDS)
