"""Real processes, ended part-way. `python -m validation interruptions` runs more of these."""

import signal

import pytest

from testbed import interruptions
from testbed.rig import NPR


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    with interruptions.bench(tmp_path_factory.mktemp("bench"), "command") as bench:
        yield bench


@pytest.mark.parametrize(("how", "workers"), [(signal.SIGKILL, 1), (signal.SIGTERM, 2)])
def test_a_run_that_was_ended_goes_on_to_the_same_numbers(bench, how, workers):
    row = interruptions.signalled(bench, how, workers)
    assert row.ok, row


def test_ctrl_c_ends_a_solver_that_hangs(bench):
    row = interruptions.hung(bench, 1, direct=True)
    assert row.ok, row


def test_two_runs_share_a_folder(bench):
    row = interruptions.crowded(bench)
    assert row.ok, row


def test_a_write_that_fails_leaves_the_last_results_whole(bench):
    files = [bench.rig.folder / "clean" / name for name in ("summary.json", "report.html")]
    before = [path.read_bytes() for path in files]
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (512, 512)); "
    done = bench.rig.run(*NPR[:-1], limit + NPR[-1], *bench.command("clean"))
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert [path.read_bytes() for path in files] == before
    assert not list(bench.rig.folder.rglob("*.partial"))
