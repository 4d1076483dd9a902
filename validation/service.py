"""The service against real processes on loopback: schedule, trigger, burst, cancellation, and kills."""

import json
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import psutil

from testbed.paths import ROOT
from testbed.rig import (
    Prefect,
    Process,
    Rig,
    free_port,
    listening,
    open_rig,
    summary,
    until,
    write_samples,
    write_study,
)
from testbed.table import Row

INGEST = ROOT / "deploy/ingest.py"
TOPIC = "Service"

CALIBRATED = """
name: plate
variables:
  k: {normal: {mean: [1, 3], std: 0.1}}
  load: {normal: {mean: 1, std: 0.05}}
sets:
  geometry: {variables: [b, h], samples: geometry.csv, shape: box}
model: {expressions: {stiffness: k, stress: 2e8 * k * load / (b * b * h)}}
observations: {file: tests.csv}
requirements: {strength: stress <= 240}
verify: {method: monte-carlo, samples: 2000}
"""


def rows() -> Iterator[Row]:
    for scenario in (_with_its_own_server, _with_a_separate_server):
        with (
            tempfile.TemporaryDirectory() as folder,
            open_rig(Path(folder), PREFECT_API_AUTH_STRING="lab:made-up") as rig,
        ):
            write_study(rig.folder / "beam", "beam")
            (rig.folder / "lab").mkdir()
            yield from scenario(rig)


def _samples(rig: Rig) -> int:
    return int(summary(rig.folder / "results/beam")["sets"]["geometry"]["samples"])


def _deliver(rig: Rig, prefect: Prefect, count: int, **fields: str) -> str:
    return prefect.send("beam", {"data": str(write_samples(rig.folder / f"lab/{count}.csv", count))}, **fields)


def _assessed(rig: Rig, prefect: Prefect, event: str, count: int, what: str) -> Row:
    state, used = prefect.ending_of(event)["state_name"], _samples(rig)
    return Row(TOPIC, what, f"a run on {count} samples", f"{state}, on {used}", (state, used) == ("Completed", count))


def _held(rig: Rig, prefect: Prefect, count: int) -> str:
    """An event whose run is inside the model, and stays there until `hold` is deleted."""
    (reached := rig.folder / "hold-reached").unlink(missing_ok=True)
    (rig.folder / "hold").touch()
    event = _deliver(rig, prefect, count)
    until(reached.exists)
    return event


def _child(process: Process, module: str) -> psutil.Process:
    return next(child for child in psutil.Process(process.popen.pid).children() if module in " ".join(child.cmdline()))


def _with_its_own_server(rig: Rig) -> Iterator[Row]:
    write_samples(rig.folder / "plate/geometry.csv", 10)
    (rig.folder / "plate/study.yaml").write_text(CALIBRATED)
    (rig.folder / "plate/tests.csv").write_text("stiffness\n1.9\n2.05\n2.1\n1.95\n2.0\n1.85\n2.15\n2.02\n")
    flags = ["beam", "plate", "--data-root", "lab", "--workers", 1, "--port", free_port()]
    service, prefect = rig.serve(*flags)
    yield from _ingest(rig, prefect)
    yield from _burst(rig, prefect)

    event = _held(rig, prefect, 41)
    _child(service, "server.process").kill()
    service.said("being started again")
    (rig.folder / "hold").unlink()
    yield _assessed(rig, prefect, event, 41, "Its own server is killed during a run")

    event = _held(rig, prefect, 42)
    prefect.post(f"/flow_runs/{prefect.run_of(event)['id']}/set_state", {"state": {"type": "CANCELLING"}})
    state = prefect.ending_of(event)["state_name"]
    yield Row(TOPIC, "A run is cancelled in the UI", "Cancelled", state, state == "Cancelled")

    event = _held(rig, prefect, 43)
    service.end(signal.SIGKILL)
    until(lambda: not listening(flags[-1]))
    (rig.folder / "hold").unlink()
    service, prefect = rig.serve(*flags[:1], *flags[2:], "--cron", "* * * * *")
    yield _assessed(rig, prefect, event, 43, "Runner and server are killed during a run, and restarted")

    run = until(lambda: next((r for r in prefect.runs() if r["auto_scheduled"] and r["end_time"]), None))
    outcome = f"{run['state_name']}, on {_samples(rig)}"
    yield Row(
        TOPIC, "A scheduled run uses the latest delivery", "a run on 43 samples", outcome, outcome == "Completed, on 43"
    )


def _ingest(rig: Rig, prefect: Prefect) -> Iterator[Row]:
    prefect.ending_of(prefect.send("plate"))
    (rig.folder / "inbox").mkdir()
    for week in (1, 2):
        (rig.folder / f"inbox/week-{week}.csv").write_text(
            "stiffness\n" + "".join(f"{1.8 + week / 50 + i / 15}\n" for i in range(6))
        )
    done = rig.run(sys.executable, INGEST, "plate", "observations", "inbox", "lab", PREFECT_API_URL=prefect.url)
    assert done.returncode == 0, done.stderr
    event = max(prefect.events("npr.data.ready"), key=lambda event: event["received"])
    run = prefect.ending_of(event["id"])
    delay = (datetime.fromisoformat(run["start_time"]) - datetime.fromisoformat(event["occurred"])).total_seconds()
    yield Row(TOPIC, "From the ingest flow's event to a running flow", "at most 20 s", f"{delay:.1f} s", delay <= 20)
    cached = [name for name, stage in summary(rig.folder / "results/plate")["stages"].items() if stage["cached"]]
    yield Row(TOPIC, "Stages cached after new observations", "construct", ", ".join(cached), cached == ["construct"])


def _burst(rig: Rig, prefect: Prefect) -> Iterator[Row]:
    """The sender's clock runs backwards, which must not matter."""
    started, now = time.monotonic(), datetime.now(UTC)
    events = [_deliver(rig, prefect, n, occurred=(now - timedelta(minutes=n)).isoformat()) for n in range(11, 31)]
    runs = sorted((prefect.ending_of(event) for event in events), key=lambda run: run["start_time"])
    done = sum(run["state_type"] == "COMPLETED" for run in runs)
    outcome = f"{done} in {time.monotonic() - started:.0f} s; the last on {_samples(rig)}"
    reference = "20 runs end well; the last on 30 samples"
    yield Row(TOPIC, "A burst of 20 deliveries", reference, outcome, (done, _samples(rig)) == (20, 30))
    overlaps = sum(earlier["end_time"] > later["start_time"] for earlier, later in pairwise(runs))
    yield Row(TOPIC, "Runs of that burst that overlap", "0", str(overlaps), not overlaps)


def _with_a_separate_server(rig: Rig) -> Iterator[Row]:
    port, secret = free_port(), rig.variables["PREFECT_API_AUTH_STRING"]
    rig.variables["PREFECT_API_URL"] = f"http://127.0.0.1:{port}/api"

    def start_server() -> Process:
        command = [sys.executable, "-m", "prefect", "server", "start", "--no-ui", "--host", "127.0.0.1", "--port", port]
        process = rig.start(*command, PREFECT_SERVER_API_AUTH_STRING=secret)
        until(lambda: listening(port))
        return process

    server, flags = start_server(), ["beam", "--data-root", "lab", "--workers", 1]
    service, prefect = rig.serve(*flags)
    orphan = _held(rig, prefect, 51)
    service.end(signal.SIGKILL)
    (rig.folder / "hold").unlink()
    event = _deliver(rig, prefect, 52)
    until(lambda: prefect.run_of(event))
    service, prefect = rig.serve(*flags)
    prefect.ending_of(orphan)
    yield _assessed(rig, prefect, event, 52, "The runner is killed during a run; an event comes before its restart")

    server.end(signal.SIGKILL)
    service.said("Cannot reach")
    start_server()
    yield _assessed(rig, prefect, _deliver(rig, prefect, 53), 53, "A separate server is killed and restarted")

    records = json.dumps(
        [prefect.post(f"/{kind}/filter") for kind in ("deployments", "flow_runs", "logs", "artifacts")]
    )
    texts = [records.encode(), *(path.read_bytes() for path in rig.folder.rglob("*") if path.is_file())]
    leaks = sum(secret.partition(":")[2].encode() in text for text in texts)
    yield Row(TOPIC, "Logs, results and server records that hold the secret", "0", str(leaks), not leaks)
