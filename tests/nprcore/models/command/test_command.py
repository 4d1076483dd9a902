"""Command models, run as real processes."""

import os
import pickle
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nprcore.errors import InputError, RunError
from nprcore.models.command.model import CommandModel
from nprcore.study.command_schema import CommandSpec

PRINTED = {"y": {"pattern": "y ="}}


@pytest.fixture
def load(tmp_path, monkeypatch):
    for name in ("study", "scratch"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))

    def load(script, others=None, **spec):
        for name, text in {"solver.sh": f"#!/bin/sh\n{script}\n", **(others or {})}.items():
            (tmp_path / "study" / name).write_text(text)
        (tmp_path / "study/solver.sh").chmod(0o755)
        spec = CommandSpec(**{"run": ["solver.sh", "{{x:g}}"], "files": ["solver.sh"], **spec})
        model = CommandModel.load(spec.settings(), tmp_path / "study", variables=["x", "load"])
        model.keep = str(tmp_path / "failed")
        return model

    yield load
    assert not list((tmp_path / "scratch").iterdir())


def run(model, *x):
    return model.evaluate({"x": np.array(x, dtype=float), "load": np.full(len(x), 0.1 + 0.2)}, len(x))


def test_json_protocol_from_many_threads_without_the_study(load, tmp_path):
    model = load("""sed 's/}/, "status": "ok", "h": [1, 2]}/' input.json > output.json""")
    shutil.rmtree(tmp_path / "study")
    model = pickle.loads(pickle.dumps(model))
    with ThreadPoolExecutor(16) as pool:
        results = list(pool.map(lambda x: run(model, x).outputs, range(32)))
    for x, outputs in enumerate(results):
        assert {name: v.tolist() for name, v in outputs.items()} == {"x": [x], "load": [0.1 + 0.2], "h": [[1, 2]]}
    assert not (tmp_path / "failed").exists()


def test_templates_replace_input_json(load, tmp_path):
    deck = {"deck": "{{{{ {{ load }}|{{load:12.5e}}|{{load:3d}}|{{{load:.1f}}}"}
    model = load("exit 1", deck, run=["solver.sh"], templates={"in/job": "deck"})
    assert model.inputs == ("load",)
    run(model, 1)
    (kept,) = (tmp_path / "failed").iterdir()
    assert (kept / "in/job").read_text() == "{{ 0.30000000000000004| 3.00000e-01|  0|{0.3}"
    assert not (kept / "input.json").exists()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("exit 3", "exited with status 3"),
        ("kill -KILL $$", "was ended by signal 9"),
        ("exit 0", "did not write output.json"),
        ("y='1,'", "not JSON"),
        ("y=NaN", "gave nan for 'y'"),
        ("y=null", "gave nan for 'y'"),
        ("y=[1,2]", "gave 2 values for 'y', where other points gave 1"),
    ],
)
def test_failed_point_has_its_cause_output_and_folder(load, tmp_path, fault, cause):
    script = f"y=$1; echo step one; echo pivot >&2; if [ $1 = 0 ]; then {fault}; fi\n"
    script += """echo '{"y":'"$y"'}' > output.json"""
    stale = {"output.json": '{"y": 9}'}
    result = run(load(script, stale, files=["*"]), 0, 2, 2)
    (kept,) = (tmp_path / "failed").iterdir()
    assert list(result.errors) == [0]
    assert all(text in result.errors[0] for text in (cause, "step one", "pivot", str(kept)))
    assert (kept / "npr-stdout.log").read_text() == "step one\n"
    assert_array_equal(result.outputs["y"], [np.nan, 2, 2])


@pytest.mark.parametrize(("retries", "failed"), [(1, True), (2, False)])
def test_retries_start_from_a_fresh_folder(load, tmp_path, retries, failed):
    script = 'test -e used && exit; touch used; echo >> "$COUNT"; [ $(wc -l < "$COUNT") = 3 ] && echo y = 1'
    result = run(load(script, retries=retries, outputs=PRINTED, env={"COUNT": str(tmp_path / "count")}), 1)
    assert ("tried 2 times" in result.errors.get(0, "")) is failed
    assert len(list(tmp_path.glob("failed/*"))) == failed


def test_short_history_is_retried(load, tmp_path):
    script = 'echo 1; [ -e "$SEEN" ] && echo 2; touch "$SEEN"'
    result = run(load(script, retries=1, outputs={"h": {"history": 1}}, env={"SEEN": str(tmp_path / "seen")}), 1, 2)
    assert result.outputs["h"].tolist() == [[1, 2], [1, 2]]


def test_worker_without_the_results_folder_keeps_failures_in_its_cache(load, tmp_path):
    model = load("exit 1")
    model.keep = str(tmp_path / "elsewhere/failed")
    message = run(model, 1).errors[0]
    (kept,) = (tmp_path / "cache/nprcore/failed").iterdir()
    assert str(kept) in message and f"cannot write to {model.keep}" in message


def test_arguments_stay_text_and_the_environment_is_set(load, monkeypatch):
    monkeypatch.setenv("PREFECT_API_KEY", "secret")
    text = "$(echo a); 'b' \"c\" * <b>"
    script = 'echo "$1|$2|$OMP_NUM_THREADS|$PREFECT_API_KEY|$MODE"; exit 1'
    model = load(script, run=["./solver.sh", text, 4], cores=3, env={"MODE": 2})
    assert f"{text}|4|3||2" in run(model, 1).errors[0]


def test_full_disk_stops_the_run(load, monkeypatch):
    with pytest.raises(RunError, match="disk is full"):
        run(load("echo 'write: No space left on device' >&2; exit 1"), 1)
    monkeypatch.setattr(os, "statvfs", lambda _: os.statvfs_result((4096, 4096, 100, 0, 0, 9, 9, 9, 0, 255)))
    with pytest.raises(RunError, match="disk is full"):
        run(load("echo y = 1", outputs=PRINTED), 1)


def test_fingerprint_covers_files_and_settings_but_not_keep(load):
    model = load("a")
    variants = [load("b"), load("a", timeout=5), load("a", retries=1), load("a", outputs=PRINTED), load("a", cores=2)]
    assert len({other.fingerprint for other in [model, *variants]}) == 6
    model.keep = None
    assert model.fingerprint == load("a").fingerprint


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"run": ["no-such-solver"]}, "'no-such-solver' was not found. Install"),
        ({"files": []}, "beside the study: list it under `files`"),
        ({"run": ["./deck"], "files": ["deck"]}, "chmod"),
        ({"templates": {"job": "deck"}}, "deck, line 2: .*'lod'.*Did you mean 'load'"),
        ({"templates": {"job": "dek"}}, "Did you mean 'deck'"),
        ({"run": ["solver.sh", "{{x:%5f}}"]}, "not a number format"),
        ({"run": ["solver.sh", "{{x}"]}, "not closed"),
    ],
)
def test_mistakes_are_input_errors(load, spec, message):
    with pytest.raises(InputError, match=message):
        run(load("", {"deck": "\n{{lod}}"}, **spec), 1)
