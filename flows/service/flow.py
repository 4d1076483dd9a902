"""The flow behind a served study. Its parameters can name data and nothing else; the rest is the `Assignment`."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed, State

from nprcore.errors import InputError, RunError
from nprcore.study.study import Study
from nprpipe.flows import publish, stage_tasks
from nprpipe.flows.events import FLOW, REFUSED
from nprpipe.flows.pipeline import open_run
from nprpipe.flows.relay import Logged
from nprpipe.flows.service.assignment import Assignment
from nprpipe.flows.service.deliveries import FILE, Deliveries, Delivery
from nprpipe.flows.service.journal import Journal
from nprpipe.flows.service.roots import admit
from nprpipe.tasks.folder import Folder


@flow(name=FLOW, persist_result=False, retries=0, validate_parameters=False)
def assess(data: Any = None, event: Any = None) -> State:
    """Assess a study on the latest data delivered to it.

    Args:
        data: New data under a data root: a path, or a mapping from the study's names for its data to paths.
        event: Filled in by the trigger.
    """
    assignment = Assignment.from_environment()
    journal = Journal(assignment.name)
    try:
        return _assess(assignment, data, event, journal)
    except (InputError, RunError, OSError) as error:
        name = REFUSED if isinstance(error, InputError) else "Failed"
        message = " ".join([str(error), *getattr(error, "__notes__", [])])
        journal.note(f"{name.upper()}: {message}")
        publish.failure(assignment.name, message)
        return Failed(name=name, message=message)
    except Exception as error:
        journal.note(f"FAILED: {error!r}. The run's log has the traceback.")
        publish.failure(assignment.name, repr(error))
        raise


def _assess(assignment: Assignment, data: Any, event: Any, journal: Journal) -> State:
    context, observer = FlowRunContext.get(), Logged(journal)
    now = datetime.now(UTC)
    due = min(now, (context and context.flow_run and context.flow_run.expected_start_time) or now)
    names = list(Study.load(assignment.study, results=[Path(assignment.out).absolute()], awaiting_data=True).data_files)
    delivery = Delivery.read(data, event, due, names, assignment.roots)
    deliveries = Deliveries.load(Folder(assignment.out))
    if deliveries.supersede(delivery):
        observer.note(message := "Superseded: a later request has covered this one")
        return Completed(name="Superseded", message=message)
    with _on_trial(deliveries, delivery):
        # Earlier deliveries are admitted again, since a link or a glob may by now lead elsewhere.
        current = {name: admit(pattern, assignment.roots) for name, pattern in deliveries.current.items()}
        for name, pattern in current.items():
            observer.note(f"Using the delivery {name} = {pattern}")
        with open_run(assignment.study, assignment.options(current), observer) as run:
            result = stage_tasks.walk(run, journal)
    journal.note(f"{(result.verdict or 'finished').upper()}: {result} Report: {result.report}")
    return Completed(message=str(result))


@contextmanager
def _on_trial(deliveries: Deliveries, delivery: Delivery) -> Iterator[None]:
    """A delivery is stored first, so that no crash loses it, and taken back if it proves to be bad input."""
    deliveries.add(delivery)
    try:
        yield
    except (InputError, RunError) as error:
        if isinstance(error, InputError) and delivery.data:
            deliveries.withdraw(delivery)
            error.add_note("This delivery is dropped, and later runs use the data from before it.")
        elif deliveries.current:
            error.add_note(f"Delivered data is in use; see {deliveries.folder.address(FILE)}.")
        raise
    deliveries.settle(delivery)
