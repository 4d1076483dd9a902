"""`npr run` through Prefect, with no server set. What the UI shows is tested with the service's server."""

import signal

import psutil
import pytest

from nprpipe.flows.publish import escaped
from testbed.rig import NPR, free_port, numbers, open_rig, summary, until, write_study


@pytest.fixture
def rig(tmp_path):
    with open_rig(tmp_path) as rig:
        yield rig


def quiet(output: str) -> bool:
    output = output.replace("Warning: Set geometry", "")  # the study's own finding about its ten samples
    return not any(noise in output for noise in ("Traceback", "Warning", "| INFO", "| ERROR"))


def gone(processes: list[psutil.Process]) -> bool:
    def runs(process: psutil.Process) -> bool:
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return not any(map(runs, processes))


def test_two_runs_at_once_one_ending_well_and_one_not(rig):
    study, capped = write_study(rig.folder / "a", "beam"), write_study(rig.folder / "b", "capped")
    capped.write_text(capped.read_text() + "limits: {model_calls: 20}\n")
    well, badly = (rig.start(*NPR, "run", path, "--workers", 1) for path in (study, capped))
    assert well.popen.wait() == 0, well.log
    assert quiet(well.log), well.log

    assert rig.npr("run", study, "--direct", "--out", "direct").returncode == 0
    assert numbers(summary(rig.folder / "results/beam")) == numbers(summary(rig.folder / "direct"))
    direct = rig.npr("run", capped, "--direct", "--out", "direct-capped")
    assert badly.popen.wait() == direct.returncode != 0
    assert direct.stderr.splitlines()[-1] in badly.log
    assert quiet(badly.log), badly.log
    assert not (rig.folder / "home/.prefect").exists()


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_the_temporary_server_ends_with_the_run(rig, how):
    study = write_study(rig.folder / "a", "beam")
    run = rig.start(*NPR, "run", study, "--workers", 1)
    run.said("Starting a temporary")
    (rig.folder / "hold").touch()
    if how == signal.SIGTERM:
        run.said(r"(?s)done Construct.*solving")
    process = psutil.Process(run.popen.pid)
    until(lambda: len(process.children()) >= 2)
    children = process.children()
    assert run.end(how) == (1 if how == signal.SIGTERM else -how)
    until(lambda: gone(children))
    assert quiet(run.log), run.log


def test_the_server_in_a_profile_is_used_and_its_absence_is_plain(rig):
    url = f"http://127.0.0.1:{free_port()}/api"
    (home := rig.folder / "home/.prefect").mkdir(parents=True)
    (home / "profiles.toml").write_text(f'active = "lab"\n[profiles.lab]\nPREFECT_API_URL = "{url}"\n')
    done = rig.npr("run", write_study(rig.folder / "a", "beam"))
    assert done.returncode == 1
    assert done.stderr.startswith(f"npr: Cannot reach the Prefect server at {url}")


def test_users_text_cannot_become_markdown():
    shown = escaped("![a](http://example.test/b) <img> | www.example.test\n# c")
    assert not any(mark in shown for mark in ("[", "<", "|", "://", "www.", "\n"))
