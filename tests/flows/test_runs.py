"""`npr history`, `npr compare` and `npr prune`."""

import json
import signal
import threading

import pytest

from nprpipe.flows import cli, run
from nprpipe.tasks.folder import Folder
from testbed.rig import write_samples, write_study


@pytest.fixture
def npr(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr(signal, "signal", lambda *handler: None)

    def call(*arguments):
        capsys.readouterr()
        return cli.main(list(map(str, arguments))), "".join(capsys.readouterr())

    return call


@pytest.fixture
def out(tmp_path):
    """A pass, and then a fail on new data."""
    study = write_study(tmp_path / "study", "beam")
    run(study, tmp_path / "out", workers=1)
    write_samples(study.parent / "geometry.csv", 12, width=80)
    run(study, tmp_path / "out", workers=1)
    return tmp_path / "out"


def files(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


def test_history_and_compare_say_what_changed(npr, out):
    status, listed = npr("history", out)
    assert status == 0
    assert listed.index("pass") < listed.index("fail") < listed.index("data sets.geometry")
    assert [entry["provenance"]["seed"] for entry in json.loads(npr("history", out, "--json")[1])] == [
        json.loads((out / "summary.json").read_text())["seed"]
    ] * 2

    status, compared = npr("compare", out)
    assert status == 0
    assert "Inputs that differ: data sets.geometry." in compared
    assert ["verdict", "pass", "fail"] in [line.split() for line in compared.splitlines()]
    assert npr("compare", out, 1) == npr("compare", out, 1, 2) == (0, compared)
    assert "The results are the same" in npr("compare", out, 2, 2)[1]
    assert npr("compare", out, 1, 3)[0] == 2

    (min((out / "runs").iterdir()) / "provenance.json").write_text("[]")
    assert "only one run" in npr("compare", out)[1]


def test_prune_removes_only_our_own_unused_files(npr, out, tmp_path):
    old = "0" * 24
    theirs = [out / "notes.partial", out / "cache/notes.json", out / f"artifacts/verify/{old}/mine.txt"]
    theirs.append(tmp_path / f"elsewhere/{old}/table.parquet")
    stale, costly = out / "summary.json.0123abcd.partial", out / f"evaluations/{old}.sqlite"
    for path in (*theirs, stale, costly):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("x")
    (out / "artifacts/linked").symlink_to(tmp_path / "elsewhere")
    before = files(out)

    assert stale.name in npr("prune", out, "--dry-run")[1]
    assert files(out) == before
    npr("prune", out, "--keep", 2)
    assert files(out) == before - {stale}
    npr("prune", out)
    assert len(list((out / "cache/verify").iterdir())) == 1
    assert all(path.exists() for path in (*theirs, costly, *(p for p in before if "runs" in p.relative_to(out).parts)))
    npr("prune", out, "--evaluations")
    assert not costly.exists()
    assert all(stage["cached"] for stage in run(tmp_path / "study", out, workers=1).summary["stages"].values())


def test_prune_waits_for_the_run_in_progress(npr, out):
    before, pruning = files(out), threading.Thread(target=npr, args=("prune", out))
    with Folder(out).locked():
        pruning.start()
        pruning.join(1)
        assert files(out) == before
    pruning.join()
    assert files(out) < before


@pytest.mark.parametrize("command", ["history", "compare", "prune"])
def test_any_other_folder_is_refused_and_left_alone(npr, tmp_path, command):
    status, said = npr(command, tmp_path)
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert "not a results folder" in said
