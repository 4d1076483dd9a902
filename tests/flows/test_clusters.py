"""Real Dask schedulers and workers on loopback."""

import os
import shutil
import signal
import subprocess
import sys
import sysconfig
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import nprcore
from nprcore.errors import InputError, RunError
from nprpipe.flows import run
from nprpipe.tasks.cluster import ClusterFile
from nprpipe.tasks.executor import DaskExecutor
from testbed.rig import NPR, Rig, free_port, listening, numbers, open_rig, summary, until

DEPLOY = Path(__file__).parents[2] / "deploy"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

STUDY = """
variables: {{load: {{normal: {{mean: 10, std: 2}}}}}}
model: {model}
requirements: {{strength: stress <= 24}}
verify: {{method: monte-carlo, samples: 64}}
"""
FILES = {
    "helper.py": "FACTOR = 2.0\n",
    "model.py": """
import importlib.util, os, time
from helper import FACTOR

def stress(load):
    time.sleep(0.02)
    study = os.path.exists(os.environ.get("STUDY", ""))
    print("solved; Prefect", bool(importlib.util.find_spec("prefect")), "study", study)
    return {"stress": FACTOR * load}
""",
    "solver.py": """
import json, os, time
from helper import FACTOR

if tally := os.environ.get("TALLY"):
    with open(tally, "a") as file:
        file.write(".")
    while os.path.getsize(tally) > 10 and os.path.exists(os.environ["HOLD"]):
        time.sleep(0.1)
json.dump({"stress": FACTOR * json.load(open("input.json"))["load"]}, open("output.json", "w"))
""",
    "python.yaml": STUDY.format(model='{python: "model.py:stress", vectorized: false}'),
    "command.yaml": STUDY.format(
        model=f'{{command: {{run: ["{sys.executable}", -S, solver.py], files: [solver.py, helper.py]}}}}'
    ),
}


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "study").mkdir()
    for name, text in FILES.items():
        (tmp_path / "study" / name).write_text(text)
    with open_rig(tmp_path) as rig:
        yield rig


def locally(rig: Rig, model: str) -> dict:
    return numbers(run(rig.folder / f"study/{model}.yaml", rig.folder / f"local-{model}", workers=1).summary)


def bare_site(folder: Path) -> Path:
    """The installed packages, less Prefect and the pipeline, with a copy of the mathematics."""
    folder.mkdir()
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not entry.name.startswith(("prefect", "nprpipe", "__editable__")) and entry.name != "nprcore":
            (folder / entry.name).symlink_to(entry)
    shutil.copytree(Path(nprcore.__file__).parent, folder / "nprcore")
    return folder


def hiding(folder: Path) -> list[str]:
    """The start of a command line whose process sees `folder` empty."""
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c", 'mount -t tmpfs none "$0" && exec "$@"', str(folder)]
    if not shutil.which("unshare") or subprocess.run([*prefix, "true"], capture_output=True).returncode:
        pytest.skip("hiding a folder from a process needs a mount namespace")
    return prefix


def dask(part: str) -> list[str]:
    return [sys.executable, "-S", "-P", "-m", f"distributed.cli.dask_{part}"]


def start_scheduler(rig: Rig, site: Path, *prefix: str):
    port = free_port()
    process = rig.start(*prefix, *dask("scheduler"), "--port", port, *LOOPBACK, PYTHONPATH=str(site))
    until(lambda: listening(port))
    return process, f"tcp://127.0.0.1:{port}"


def start_worker(rig: Rig, site: Path, address: str, *prefix: str):
    variables = {
        "PYTHONPATH": str(site),
        "STUDY": str(rig.folder / "study/model.py"),
        "TALLY": str(rig.folder / "tally"),
    }
    return rig.start(*prefix, *dask("worker"), address, "--no-nanny", "--nthreads", 1, *LOOPBACK, **variables)


def test_workers_with_neither_prefect_nor_the_study_come_and_go(rig):
    site, hidden = bare_site(rig.folder / "site"), hiding(rig.folder / "study")
    _, address = start_scheduler(rig, site, *hidden)
    workers = [start_worker(rig, site, address, *hidden) for _ in range(2)]
    done = rig.npr("run", "study/python.yaml", "--direct", "--scheduler", address)
    assert done.returncode == 0, done.stderr
    assert {line for line in done.stdout.splitlines() if "solved" in line} == {"solved; Prefect False study False"}
    assert numbers(summary(rig.folder / "results/python")) == locally(rig, "python")

    (hold := rig.folder / "hold").touch()
    (tally := rig.folder / "tally").touch()
    running = rig.start(*NPR, "run", "study/command.yaml", "--direct", "--scheduler", address)
    until(lambda: tally.stat().st_size > 10 or running.popen.poll() is not None)
    for worker in workers:
        worker.end(signal.SIGKILL)
    hold.unlink()
    start_worker(rig, site, address, *hidden)
    assert running.popen.wait() == 0, running.log
    assert numbers(summary(rig.folder / "results/command")) == locally(rig, "command")


def test_another_version_and_a_lost_scheduler_are_reported_plainly(rig):
    site = bare_site(rig.folder / "site")
    with (site / "nprcore/limits.py").open("a") as file:
        file.write("# edited\n")
    scheduler, address = start_scheduler(rig, site)
    worker = start_worker(rig, site, address)
    done = rig.npr("run", "study/python.yaml", "--direct", "--scheduler", address)
    assert done.returncode == 1
    assert done.stderr.splitlines()[-1].startswith("npr: A worker has other versions than this process: nprcore")

    worker.end(signal.SIGKILL)
    running = rig.start(*NPR, "run", "study/python.yaml", "--direct", "--scheduler", address)
    running.said("Dask cluster at")
    scheduler.end(signal.SIGKILL)
    assert running.popen.wait() == 1
    assert "npr: The Dask scheduler went away" in running.log and "Traceback" not in running.log


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    folder = tmp_path_factory.mktemp("cluster") / "tls"
    subprocess.run(["sh", DEPLOY / "certificates.sh", folder], check=True, capture_output=True)
    return folder


def test_a_cluster_class_with_tls_and_adaptive_scaling(rig, tls):
    (tls.parent / "local.yaml").write_text(
        """
        class: distributed.LocalCluster
        arguments: {n_workers: 0, threads_per_worker: 1, host: 127.0.0.1, dashboard_address: "127.0.0.1:0"}
        adapt: {minimum: 0, maximum: 2, interval: 200ms, wait_count: 20}
        tls: {ca: tls/ca.pem, cert: tls/cert.pem, key: tls/key.pem}
        """
    )
    done = rig.npr("run", "study/python.yaml", "--direct", "--cluster", tls.parent / "local.yaml")
    assert done.returncode == 0, done.stderr
    assert "Dask cluster at tls://127.0.0.1" in done.stderr
    assert numbers(summary(rig.folder / "results/python")) == locally(rig, "python")


def test_the_slurm_example_gives_a_job_script(tls):
    pytest.importorskip("dask_jobqueue", reason="needs nprcore[jobqueue]")
    spec = ClusterFile.read(Path(shutil.copy(DEPLOY / "slurm.yaml", tls.parent)))
    spec.arguments["scheduler_options"]["host"] = "127.0.0.1"
    with spec.load_class()(**spec.security(), **spec.arguments, shared_temp_directory=str(tls.parent)) as cluster:
        script = cluster.job_script()
    for expected in ("#SBATCH --cpus-per-task=8", "tls://127.0.0.1", "--nthreads 1", f"--tls-key {tls}/key.pem"):
        assert expected in script


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("clas: distributed.LocalCluster", "Did you mean 'class'"),
        ("class: distributed.Nothing", "module.Class"),
        ("scale: 2", "either `class` or `scheduler`"),
        ("{class: distributed.LocalCluster, scale: 2, adapt: {}}", "either `scale` or `adapt`"),
        ("{scheduler: 'tls://127.0.0.1:1', tls: {ca: a, cert: b, key: c}}", "there is no file"),
    ],
)
def test_a_bad_cluster_file_is_bad_input(tmp_path, text, complaint):
    (tmp_path / "cluster.yaml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        ClusterFile.read(tmp_path / "cluster.yaml")


def test_local_workers_share_their_cores_and_are_replaced_when_killed():
    def span(item):
        started = time.time()
        time.sleep(0.05)
        return started, time.time(), os.getpid()

    with ExitStack() as stack:
        executor = DaskExecutor(stack, local_workers=2)
        spans = sorted(result for _, result in executor.run(span, range(6), seconds=1, cores=2))
        assert all(earlier[1] <= later[0] for earlier, later in zip(spans, spans[1:], strict=False))

        finished = executor.run(span, range(40), seconds=1)
        first = next(finished)
        for pid in executor.connection.client.run(os.getpid).values():
            os.kill(pid, signal.SIGKILL)
        assert sorted(position for position, _ in [first, *finished]) == list(range(40))

        with pytest.raises(RunError, match="killed every worker"):
            list(executor.run(lambda item: os._exit(1), range(2), seconds=1))
