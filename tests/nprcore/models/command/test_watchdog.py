"""No solver process or scratch folder is left behind, however a run ends."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from nprcore.errors import RunError
from nprcore.models.command import processes, trees, watchdog
from nprcore.models.command.model import CommandModel
from nprcore.models.command.settings import CommandSettings, OutputSettings

pytestmark = pytest.mark.skipif(not trees.HAS_PROC, reason="finding orphans needs Linux's /proc")

# A child, an orphan in a session of its own, and an orphan with no environment. HANG adds a child with both.
FAMILY = """
sleep 60 & echo $! >> "$0"
(setsid sleep 60 & echo $! >> "$0")
(env -i sleep 60 & echo $! >> "$0")
echo $$ >> "$0"
"""
HANG = 'env -i setsid sleep 60 & echo $! >> "$0"; wait'

OWNER = """
import os, sys, time
from pathlib import Path
from nprcore.models.command import watchdog
from nprcore.models.command.model import CommandModel
from nprcore.models.command.settings import CommandSettings
with watchdog.scratch():
    if not (child := os.fork()):
        time.sleep(60)
        os._exit(0)
    print(child, flush=True)
    CommandModel.load(CommandSettings(run=tuple(sys.argv[1:])), Path.cwd(), variables=[]).evaluate({}, 1)
"""


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def listed(file):
    return [int(pid) for pid in file.read_text().split()] if file.exists() else []


def living(file):
    return [pid for pid in listed(file) if (status := trees.status(pid)) and status.alive]


def model_of(ending, pids, **spec):
    model = CommandModel.load(
        CommandSettings(run=("sh", "-c", FAMILY + ending, str(pids)), **spec), pids.parent, variables=[]
    )
    model.keep = str(pids.parent / "failed")
    return model


@pytest.mark.parametrize(("ending", "cause"), [(HANG, "timed out after 1 s"), ("exit 1", "status 1"), ("echo 1", "")])
def test_whole_tree_ends_with_the_run_and_nothing_else_does(tmp_path, ending, cause):
    model = model_of(
        ending, tmp_path / "pids", timeout=1 if ending == HANG else None, outputs={"y": OutputSettings(column=1)}
    )
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(model.evaluate, {}, 1)
        eventually(lambda: listed(tmp_path / "pids"))
        with watchdog.guard(subprocess.Popen(["sleep", "60"], start_new_session=True)) as bystander:
            errors = future.result().errors
            assert bystander.poll() is None
    assert bystander.poll() == -signal.SIGKILL
    assert cause in errors[0] if cause else not errors
    assert len(listed(tmp_path / "pids")) >= 4 and not living(tmp_path / "pids")


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_nothing_outlives_the_python_process(tmp_path, number):
    pids, scratch = tmp_path / "pids", tmp_path / "scratch"
    scratch.mkdir()
    handle = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    command = [sys.executable, "-c", handle + OWNER, "sh", "-c", FAMILY + HANG, str(pids)]
    env = {**os.environ, "TMPDIR": str(scratch)}
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as owner:
        forked = int(owner.stdout.readline())
        try:
            eventually(lambda: len(living(pids)) == 5)
            owner.send_signal(number)
            eventually(lambda: not living(pids) and not list(scratch.iterdir()))
        finally:
            owner.kill()
            with suppress(ProcessLookupError):
                os.kill(forked, signal.SIGKILL)


def test_interrupt_ends_solvers_in_other_threads_without_failing_their_points(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(model_of(HANG, tmp_path / "pids").evaluate, {}, 2)
        eventually(lambda: len(living(tmp_path / "pids")) == 5)
        processes.interrupt()
        with pytest.raises(RunError, match="interrupted"):
            future.result()
    assert not living(tmp_path / "pids") and not (tmp_path / "failed").exists()


def test_reused_id_is_left_alone():
    with watchdog.spawn(["sleep", "60"]) as process:
        trees.end(trees.Tree("", process.pid, trees.status(process.pid).started - 1))
        assert process.poll() is None
