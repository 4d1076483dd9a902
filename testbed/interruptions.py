"""Runs of `npr` that are killed, interrupted, crowded or short of disk, against the same run left alone."""

import json
import os
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from subprocess import CompletedProcess
from typing import Any

from testbed.rig import NPR, Process, Rig, open_rig, summary, until
from testbed.table import Row
from testbed.troubled import edit, repeatable, runs, six_stages, solver_study, survivors

SAME = "the unbroken run's summary"

_DYING = """
import os, sys
doomed = sys.argv.pop(1)
sys.addaudithook(lambda event, given: event == "os.rename" and doomed in str(given[1]) and os.kill(os.getpid(), 9))
"""
"""Makes the process kill itself as it is about to put a certain file in place."""

_AT_A_TERMINAL = [*NPR[:-1], f"import signal; signal.signal(2, signal.default_int_handler); {NPR[-1]}"]
"""A background job would inherit deafness to Ctrl-C."""


@dataclass
class Bench:
    """One study, with the summary of its unbroken run in one process."""

    name: str
    rig: Rig
    study: Path
    clean: dict[str, Any]

    @property
    def log(self) -> Path:
        return self.rig.folder / "runs"

    def command(self, out: str | Path, workers: int = 1) -> list[object]:
        return ["run", self.study, "--out", out, "--workers", workers, "--direct"]

    def run(self, out: str | Path, workers: int = 1) -> CompletedProcess[str]:
        return self.rig.npr(*self.command(out, workers))

    def under_way(self, out: str, workers: int) -> Process:
        """A third of the way through its model runs."""
        self.log.unlink(missing_ok=True)
        process = self.rig.start(*_AT_A_TERMINAL, *self.command(out, workers))
        until(lambda: runs(self.log) > self.clean["model_calls"]["total"] / 3 or process.popen.poll() is not None)
        return process

    def same(self, out: str | Path) -> bool:
        folder = self.rig.folder / out
        return (folder / "summary.json").exists() and repeatable(summary(folder)) == repeatable(self.clean)

    def repeated(self) -> int:
        return int(runs(self.log) - self.clean["model_calls"]["total"])

    def left(self) -> int:
        with suppress(TimeoutError):
            until(lambda: not survivors(self.log), 20)
        return len(survivors(self.log))


@contextmanager
def bench(folder: Path, kind: str, fault: str = "crash") -> Iterator[Bench]:
    """`kind` is six-stage, per-point or command."""
    if kind == "six-stage":
        study = six_stages(folder / "study")
    else:
        study = solver_study(folder / "study", kind, fault=fault, seconds=0.02)
        edit(study, verify={"method": "monte-carlo", "samples": 120})
    with open_rig(folder, RUNS=str(folder / "runs"), HOME=str(Path.home())) as rig:
        done = rig.npr("run", study, "--out", "clean", "--workers", 1, "--direct")
        assert done.returncode == 0, done.stderr
        yield Bench(f"{kind} model", rig, study, summary(folder / "clean"))


def _verdict(same: bool) -> str:
    return "identical" if same else "different"


def spread(bench: Bench, *, direct: bool) -> Row:
    done = bench.rig.npr(*bench.command(out := f"spread-{direct}", 2)[: None if direct else -1])
    same = bench.same(out) and "Dask cluster" in done.stderr
    return Row(bench.name, f"two workers, {'direct' if direct else 'Prefect'}", SAME, _verdict(same), same)


def killed_in_each_stage(bench: Bench) -> Row:
    """Into a folder that holds another study's results, which must stand until the very end."""
    out = bench.rig.folder / "killed"
    out.mkdir()
    old = {out / "summary.json": b"{}", out / "report.html": b"<p>"}
    for path, content in old.items():
        path.write_bytes(content)
    stages = list(bench.clean["stages"])
    places = [f"{('artifacts', 'cache')[k % 2]}/{stage}/" for k, stage in enumerate(stages)] + ["report.html"]
    whole = True
    for place in places:
        done = bench.rig.run(*NPR[:-1], _DYING + NPR[-1], place, *bench.command(out))
        whole &= done.returncode == -signal.SIGKILL and all(path.read_bytes() == old[path] for path in old)
    same = bench.run(out).returncode == 0 and bench.same(out) and whole
    what = f"SIGKILL in each of {len(stages)} stages, and while the report is put in place"
    return Row(bench.name, what, f"{SAME}; the old one intact until then", _verdict(same), same)


def signalled(bench: Bench, how: signal.Signals, workers: int) -> Row:
    process = bench.under_way(out := f"{how.name}-{workers}", workers)
    os.killpg(process.popen.pid, how) if how == signal.SIGINT else process.popen.send_signal(how)
    sent = time.monotonic()
    status, seconds, left = process.popen.wait(120), time.monotonic() - sent, bench.left()
    quiet = status == -how if how == signal.SIGKILL else status == 1 and "Interrupted" in process.log
    bench.run(out)
    same, repeated = bench.same(out), bench.repeated()
    most = 1 if workers == 1 else 10 * workers
    return Row(
        bench.name,
        f"{how.name}, {workers} worker{'s' * (workers > 1)}",
        f"{SAME}; at most {most} repeated; no process left",
        f"{_verdict(same)}; {repeated} repeated; {left} left; ended in {seconds:.1f} s",
        same and repeated <= most and not left and quiet and "Traceback" not in process.log,
    )


def worker_killed(bench: Bench) -> Row:
    process = bench.under_way("worker", 2)
    next(p for p in survivors(bench.log) if "dask_worker" in " ".join(p.info["cmdline"])).kill()
    same = process.popen.wait(240) == 0 and bench.same("worker")
    repeated, left = bench.repeated(), bench.left()
    found = f"{_verdict(same)}; {repeated} repeated; {left} left"
    wanted = f"{SAME}; at most 10 repeated; no process left"
    return Row(bench.name, "SIGKILL to one of two workers", wanted, found, same and repeated <= 10 and not left)


def crowded(bench: Bench) -> Row:
    bench.log.unlink(missing_ok=True)
    both = [bench.rig.start(*NPR, *bench.command("crowded")) for _ in range(2)]
    same = [process.popen.wait(240) for process in both] == [0, 0] and bench.same("crowded")
    found = f"{_verdict(same)}; {bench.repeated()} repeated"
    return Row(bench.name, "two runs into one folder", f"{SAME}; none repeated", found, same and not bench.repeated())


def full_disk(bench: Bench) -> Row:
    """A small disk in a mount namespace of its own, which is given more room after each failure."""
    (disk := bench.rig.folder / "disk").mkdir()
    script = """
        mount -t tmpfs -o size=4k none disk || exit 77
        for size in 16 32 64 128 8000; do
            mount -o remount,size=${size}k disk; "$@" > /dev/null; echo $?
        done
        cp -r disk freed
    """
    bench.log.unlink(missing_ok=True)
    done = bench.rig.run("unshare", "-rm", "sh", "-c", script, "sh", *NPR, *bench.command(disk))
    statuses = done.stdout.split()
    stops = statuses.count("1")
    same = bench.same("freed") and stops > 0 and set(statuses) == {"0", "1"} and "Traceback" not in done.stderr
    found = f"{_verdict(same)} after {stops} stops; {bench.repeated()} repeated"
    return Row(bench.name, "a full disk", f"{SAME}; one repeated a stop", found, same and bench.repeated() <= stops)


def hung(bench: Bench, workers: int, *, direct: bool) -> Row:
    """Solvers that would never end, and have no time limit."""
    study = solver_study(bench.rig.folder / "hung", "command", fault="hang", edge=0.001)
    edit(study, model={"command": json.loads(study.read_text())["model"]["command"] | {"timeout": None}})
    process = bench.rig.start(*_AT_A_TERMINAL, "run", study, "--workers", workers, *["--direct"] * direct)
    until(lambda: any(p.info["cmdline"] == ["sleep", "600"] for p in survivors(bench.log)))
    os.killpg(process.popen.pid, signal.SIGINT)
    sent = time.monotonic()
    status, seconds, left = process.popen.wait(120), time.monotonic() - sent, bench.left()
    what = f"SIGINT while solvers hang, {workers} worker{'s' * (workers > 1)}, {'direct' if direct else 'Prefect'}"
    found, quiet = f"status {status} in {seconds:.1f} s; {left} left", "Traceback" not in process.log
    return Row(bench.name, what, "status 1; no traceback or process left", found, status == 1 and quiet and not left)


def given_up(bench: Bench) -> Row:
    study = solver_study(bench.rig.folder / "broken", "command", fault="crash", edge=0, seconds=0.1)
    bench.log.unlink(missing_ok=True)
    done = bench.rig.npr("run", edit(study, verify={}), "--workers", 2, "--direct")
    count, left = runs(bench.log), bench.left()
    held = done.returncode == 1 and "the mesh is tangled" in done.stderr and count < 400 and not left
    wanted = "status 1, with the solver's message, well within a budget of 2,000"
    return Row(bench.name, "half of all runs crash", wanted, f"status {done.returncode} after {count} runs", held)
