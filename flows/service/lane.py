"""One study's queue. At most one process works on it, so its runs never overlap and no slot can be left held.

Prefect's own runner is not used, because it executes whatever entry point, command and environment the server names.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

from nprcore.models.command import watchdog
from nprpipe.flows.events import Record
from nprpipe.flows.service.assignment import Assignment
from nprpipe.flows.service.journal import say
from nprpipe.flows.settings import Api

_TRIES = 3
_REST_SECONDS = 5
_GRACE_SECONDS = 15
_UNFINISHED = {
    "operator": "or_",
    "type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]},
    "name": {"any_": ["Crashed"]},
}


@dataclass
class Lane:
    assignment: Assignment
    deployment_id: str
    _process: subprocess.Popen[bytes] | None = None
    _guard: ExitStack = field(default_factory=ExitStack)
    _resting_until: float = 0.0

    def step(self, api: Api) -> None:
        if self._process and self._process.poll() is not None:
            if self._process.returncode:
                self._resting_until = time.monotonic() + _REST_SECONDS
            self.stop()
        wanted = {"deployment_id": {"any_": [self.deployment_id]}, "state": _UNFINISHED}
        for run in api.post("/flow_runs/filter", {"flow_runs": wanted}):
            if run["state_type"] == "CANCELLING":
                self.stop()
                self._end(api, run, {"type": "CANCELLED", "message": "Cancelled; what had finished is kept."})
            elif self._process is None:
                self._recover(api, run)
        now = datetime.now(UTC).isoformat()
        due = api.post(  # asked even while busy, since that is what shows the deployment as ready
            "/deployments/get_scheduled_flow_runs", {"deployment_ids": [self.deployment_id], "scheduled_before": now}
        )
        if due and self._process is None and time.monotonic() >= self._resting_until:
            self._start(api, due)

    def stop(self) -> None:
        """An interrupt first, so that a cluster that the run started is closed."""
        process, self._process = self._process, None
        with self._guard:
            if process and process.poll() is None:
                process.send_signal(signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_GRACE_SECONDS)

    def _start(self, api: Api, due: Sequence[Record]) -> None:
        """The latest goes first, and usually leaves the others nothing to do."""
        ids = [run["id"] for run in sorted(due, key=lambda run: run["expected_start_time"], reverse=True)]
        environment = os.environ | self.assignment.environment() | api.server.environment()
        command = [sys.executable, "-P", "-m", "nprpipe.flows.service.batch", *ids]
        self._process = self._guard.enter_context(watchdog.spawn(command, env=environment, stdin=subprocess.DEVNULL))

    def _recover(self, api: Api, run: Record) -> None:
        """No process is working on this run, so whatever was has died."""
        if run["run_count"] < _TRIES:
            details = {"scheduled_time": datetime.now(UTC).isoformat()}
            message = "Its process ended before it did, so it is queued again."
            self._end(api, run, {"type": "SCHEDULED", "name": "Requeued", "message": message, "state_details": details})
        else:
            message = f"Its process died {_TRIES} times. Look for a model that crashes, or too little memory."
            self._end(api, run, {"type": "CRASHED", "name": "Abandoned", "message": message})

    def _end(self, api: Api, run: Record, state: Record) -> None:
        running = {"flow_run_id": {"any_": [run["id"]]}, "state": {"type": {"any_": ["PENDING", "RUNNING"]}}}
        for task in api.post("/task_runs/filter", {"task_runs": running}):
            api.post(f"/task_runs/{task['id']}/set_state", {"state": {"type": "CRASHED"}, "force": True})
        api.post(f"/flow_runs/{run['id']}/set_state", {"state": state, "force": True})
        say(self.assignment.name, f"Run {run['name']}: {state['message']}")
