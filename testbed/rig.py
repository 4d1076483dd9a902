"""Real `npr` processes on loopback, and small studies for them, shared by the service's tests and its validation."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import httpx
import matplotlib
import numpy as np

from nprcore.models.command import watchdog

NPR = [sys.executable, "-P", "-c", "from nprpipe.flows.cli import main; raise SystemExit(main())"]
PATIENCE = 240

STUDY = """
name: {name}
variables: {{S: 260}}
sets:
  geometry: {{variables: [b, h], samples: geometry.csv, shape: box}}
model: {{python: "model.py:stress"}}
requirements: {{strength: stress <= S}}
"""
MODEL = """
import os, time

def stress(b, h):
    print("solving the section")
    while os.path.exists(os.environ.get("HOLD", "")):
        open(os.environ["HOLD"] + "-reached", "w").close()
        time.sleep(0.1)
    return {"stress": 4e8 / (b * b * h)}
"""


def until(condition: Callable[[], Any], seconds: float = PATIENCE) -> Any:
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"still waiting after {seconds} s")
        time.sleep(0.2)
    return value


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def write_samples(path: Path, count: int, width: float = 100) -> Path:
    """The summary's `samples` tells which file a run used. A width of 100 passes, and one of 80 fails."""
    points = np.random.default_rng(count).uniform([width - 2, 196], [width + 2, 204], (count, 2))
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, points, delimiter=",", header="b,h", comments="")
    return path


def write_study(folder: Path, name: str) -> Path:
    """Its model waits for as long as the file that `HOLD` names exists."""
    write_samples(folder / "geometry.csv", 10)
    (folder / "model.py").write_text(MODEL)
    (folder / "study.yaml").write_text(STUDY.format(name=name))
    return folder / "study.yaml"


def summary(folder: Path) -> dict[str, Any]:
    return dict(json.loads((folder / "summary.json").read_text()))


def numbers(summary: Mapping[str, Any]) -> dict[str, Any]:
    """All of a summary that must not depend on where or when it was computed."""
    return {**summary, "stages": list(summary["stages"]), "model_calls": summary["model_calls"]["total"]}


@dataclass
class Process:
    popen: subprocess.Popen[bytes]
    log_file: Path

    @property
    def log(self) -> str:
        return self.log_file.read_text()

    def said(self, pattern: str) -> re.Match[str]:
        until(lambda: re.search(pattern, self.log) or self.popen.poll() is not None)
        assert (match := re.search(pattern, self.log)), self.log
        return match

    def end(self, how: int = signal.SIGTERM) -> int:
        self.popen.send_signal(how)
        return self.popen.wait(PATIENCE)


@dataclass
class Rig:
    """A user with a home of their own, and with no Prefect, Dask or AWS settings."""

    folder: Path
    stack: ExitStack
    variables: dict[str, str] = field(default_factory=dict)

    def environment(self, **extra: str) -> dict[str, str]:
        clean = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "DASK_", "AWS_", "XDG_"))}
        own = {"HOME": str(self.folder / "home"), "HOLD": str(self.folder / "hold"), "COLUMNS": "200"}
        own["MPLCONFIGDIR"] = matplotlib.get_cachedir()  # a new home would have its font cache built again
        (self.folder / "home").mkdir(exist_ok=True)
        quiet = {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false", "AWS_EC2_METADATA_DISABLED": "true"}
        return clean | own | quiet | self.variables | extra

    def run(self, *command: object, **extra: str) -> subprocess.CompletedProcess[str]:
        options: dict[str, Any] = {"cwd": self.folder, "env": self.environment(**extra), "timeout": PATIENCE}
        return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)

    def npr(self, *arguments: object, **extra: str) -> subprocess.CompletedProcess[str]:
        return self.run(*NPR, *arguments, **extra)

    def start(self, *command: object, **extra: str) -> Process:
        log_file = self.folder / f"process-{uuid.uuid4().hex[:8]}.log"
        with log_file.open("wb") as log:
            options = {"cwd": self.folder, "stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            spawned = watchdog.spawn(list(map(str, command)), env=self.environment(**extra), **options)
            return Process(self.stack.enter_context(spawned), log_file)

    def serve(self, *arguments: object, **extra: str) -> tuple[Process, "Prefect"]:
        process = self.start(*NPR, "serve", *arguments, **extra)
        url = process.said(r"The UI is at (\S+)\n")[1] + "/api"
        return process, Prefect(url, self.environment(**extra).get("PREFECT_API_AUTH_STRING"))


@contextmanager
def open_rig(folder: Path, **variables: str) -> Iterator[Rig]:
    """Every process that it started ends with the block."""
    with ExitStack() as stack:
        yield Rig(folder, stack, variables)


@dataclass
class Prefect:
    """A server, over plain HTTP."""

    url: str
    secret: str | None = None

    def request(self, method: str, path: str, body: Any = None) -> Any:
        auth = httpx.BasicAuth(*self.secret.split(":", 1)) if self.secret else None
        for _ in range(10):
            response = httpx.request(method, self.url + path, json=body, auth=auth, timeout=PATIENCE, trust_env=False)
            if response.status_code != 503:  # its database is busy
                break
            time.sleep(0.2)
        response.raise_for_status()
        return response.json() if response.content else None

    def post(self, path: str, body: Any = None) -> Any:
        return self.request("POST", path, body or {})

    def send(self, study: str, payload: Any = None, **fields: Any) -> str:
        event = {"id": str(uuid.uuid4()), "event": "npr.data.ready", "occurred": datetime.now(UTC).isoformat()}
        event |= {"resource": {"prefect.resource.id": f"npr.study.{study}"}, "payload": payload or {}, **fields}
        self.post("/events", [event])
        return event["id"]

    def runs(self) -> list[dict[str, Any]]:
        return list(self.post("/flow_runs/filter", {"sort": "EXPECTED_START_TIME_ASC"}))

    def run_of(self, event: str) -> dict[str, Any]:
        """Empty until there is one."""
        started = (r for r in self.runs() if event in json.dumps([r["parameters"], r["idempotency_key"]]))
        return next(started, {})

    def ending_of(self, event: str) -> dict[str, Any]:
        until(lambda: self.run_of(event).get("state_type") in ("COMPLETED", "FAILED", "CANCELLED"))
        return self.run_of(event)

    def of_run(self, kind: str, run: str) -> list[dict[str, Any]]:
        """Its `task_runs`, `artifacts` or `logs`."""
        return list(self.post(f"/{kind}/filter", {kind: {"flow_run_id": {"any_": [run]}}}))

    def events(self, name: str) -> list[dict[str, Any]]:
        return list(self.post("/events/filter", {"filter": {"event": {"name": [name]}}})["events"])
