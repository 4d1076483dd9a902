"""What an earlier release stored must still open. `formats/N` holds results in format N, and is never rewritten."""

import shutil
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from nprcore.models.evaluation.store import EvaluationStore
from nprcore.sets.product import UncertaintySet
from nprpipe.flows import run
from nprpipe.tasks.cache import Cache
from nprpipe.tasks.folder import Folder
from nprpipe.tasks.history import past_runs
from nprpipe.tasks.stages.reduce import datasets_of

HERE = Path(__file__).parent


@pytest.fixture(params=sorted((HERE / "formats").glob("*[0-9]")), ids=lambda path: f"format {path.name}")
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "results")


def keys(value, path=""):
    if isinstance(value, dict):
        return {found for name, item in value.items() for found in keys(item, f"{path}.{name}")}
    return {path} | (keys(value[0], path) if isinstance(value, list) and value else set())


def test_a_new_run_keeps_the_history_and_every_key_of_the_summary(stored):
    new = run(HERE.parent / "configs" / "beam", stored, workers=1).summary
    old, _ = past_runs(Folder(stored))
    assert old.summary["system"]["index"] == pytest.approx(1.2689, abs=1e-4)
    assert keys(old.summary) <= keys(new)


def test_an_artifact_opens(stored):
    key = past_runs(Folder(stored))[0].provenance["artifacts"]["construct"]
    artifact = Cache(Folder(stored)).load("construct", key).artifact
    space, samples = UncertaintySet.from_record(artifact.record["space"]), artifact.tables["samples-0"]
    assert space.contains(np.column_stack([samples[name] for name in space.names])).sum() == 32


def test_costly_evaluations_open(stored):
    with closing(EvaluationStore(stored / "evaluations" / "model.sqlite")) as store:
        worked, failed = store.find([np.array(point).tobytes() for point in ([1.0, 2.0], [3.0, 4.0])])
    assert worked.outputs["y"].tolist() == [0.5, 1.5]
    assert failed.error == "no convergence"


def test_run_outs_batches_and_an_envelope_open():
    """Of the tutorial's synthetic coupons."""
    folder = HERE / "formats" / "1-laboratory"
    reduced, updated = (
        Cache(Folder(folder)).load(stage, next((folder / "cache" / stage).iterdir()).stem).artifact
        for stage in ("reduce", "update")
    )
    (data,), space = datasets_of(reduced), UncertaintySet.from_record(updated.record["space"])
    assert (data.rows, data.censoring["strength"].sum(), data.batches.max()) == (18, 3, 5)
    assert space.bands and space.contains(np.array([[377.5, 11.0], [300.0, 11.0]])).tolist() == [True, False]
