import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

from nprcore.analysis.updating.observations import read_dataset
from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.study.update_schema import Observations

TIME = np.linspace(0, 1, 6)
CURVES = np.random.default_rng(0).normal(size=(4, 6)).round(3)


@pytest.fixture
def read(tmp_path):
    def read(files, shapes, settable=(), **spec):
        for name, content in files.items():
            if not isinstance(content, str):
                header, rows = content
                content = "\n".join([header, *(",".join(map(str, row)) for row in rows)]).strip()
            (tmp_path / name).write_text(content)
        spec = Observations.model_validate({"file": next(iter(files)), **spec})
        return read_dataset(spec, lambda pattern: str(tmp_path / pattern), shapes=shapes, settable=settable)

    return read


def test_columns_become_outputs_and_conditions(read):
    data = read({"a.csv": "id,P,y [mm]\n1,5,2.5\n2,6,3.5\n3,5,2.7"}, {"y": (), "other": ()}, ["P", "L"], noise=0.1)
    assert data.outputs["y"].tolist() == [2.5, 3.5, 2.7]
    assert (data.groups[0]["P"].tolist(), data.groups[1].tolist()) == ([5, 6], [0, 1, 0])
    assert (list(data.outputs), data.noise, data.notes) == (["y"], {"y": 0.1}, ())


def test_only_a_near_miss_of_an_output_is_noted(read):
    notes = read({"a.csv": "y,deflexion,weight,who\n1,2,3,a\n2,3,4,b"}, {"y": (), "deflection": ()}).notes
    assert "columns: {deflection: deflexion}" in notes[0]
    assert len(notes) == 1


def test_gaps_in_an_unused_column_do_no_harm(read):
    assert read({"a.csv": "y,weight\n1,2\n2,\n3,4"}, {"y": (), "motion": (6,)}).specimens == 3


@pytest.mark.parametrize(
    ("content", "spec", "words"),
    [
        ("a,b\n1,2", {}, ["'y'", "'a', 'b'"]),
        ("P,b\n1,2", {}, ["(y)", "P, b"]),
        ("y\n1", {"noise": {"z": 1}}, ["'z' is not an observed output"]),
        ("y\n1", {"conditions": ["Q"]}, ["'Q' is not a constant"]),
        ("y\n1", {"conditions": ["P"]}, ["no column 'P'"]),
        ("y\n1", {"histories": {"y": {}}}, ["no history 'y'"]),
        ("y\n1", {"columns": {"w": "y"}}, ["'w' is not an output"]),
    ],
)
def test_faults_are_named(read, content, spec, words):
    with pytest.raises(InputError) as error:
        read({"a.csv": content}, {"y": ()}, ["P"], **spec)
    assert all(word in str(error.value) for word in words)


@pytest.mark.parametrize(
    ("content", "has_axis"),
    [
        (("time,a,b,c,d", np.column_stack([TIME, CURVES.T])), True),
        (("load,s1,s2,s3,s4", np.column_stack([TIME**2, CURVES.T])), True),
        (("", np.column_stack([TIME, CURVES.T])), True),
        (("s1,s2,s3,s4", CURVES.T), False),
        (("", CURVES), False),
        (("specimen," + ",".join(map(str, TIME)), np.column_stack([range(4), CURVES])), True),
    ],
)
def test_layout_and_axis_are_found(read, content, has_axis):
    data = read({"a.csv": content}, {"y": (6,), "peak": ()})
    assert (data.outputs["y"] == CURVES).all()
    assert ("y" in data.axes) == has_axis


def test_a_specimen_per_file_with_two_channels(read):
    files = {f"run{k}.csv": ("time,u,v", np.column_stack([TIME, curve, -curve])) for k, curve in enumerate(CURVES)}
    data = read(files, {"u": (6,), "v": (6,)}, file="run*.csv")
    assert (data.outputs["u"] == CURVES).all() and (data.outputs["v"] == -CURVES).all()
    assert data.axis("u")[1] == pytest.approx(TIME)


def test_histories_beside_scalars(read):
    header = "peak,P," + ",".join(f"y_{k}" for k in range(6))
    data = read({"a.csv": (header, np.column_stack([range(4), range(4), CURVES]))}, {"y": (6,), "peak": ()}, ["P"])
    assert (data.outputs["y"] == CURVES).all() and list(data.conditions) == ["P"]
    files = {"b.csv": "peak\n1\n2\n3", "c.csv": ("", CURVES)}
    with pytest.raises(InputError, match="3 specimens, but 'y' has 4"):
        read(files, {"y": (6,), "peak": ()}, histories={"y": {"file": "c.csv"}})


def test_ambiguity_is_refused_until_the_study_settles_it(read):
    rising = np.cumsum(np.abs(CURVES) + 0.1, axis=1).T
    with pytest.raises(InputError, match="axis or a specimen"):
        read({"a.csv": ("", rising)}, {"y": (6,)})
    assert read({"a.csv": ("", rising)}, {"y": (6,)}, histories={"y": {"axis": "none"}}).specimens == 4
    assert read({"a.csv": ("", rising)}, {"y": (6,)}, histories={"y": {"axis": 1}}).specimens == 3
    with pytest.raises(InputError, match="layout"):
        read({"a.csv": ("", CURVES[:, :4])}, {"y": (4,)})
    with pytest.raises(InputError, match="any of the histories u, v"):
        read({"a.csv": ("", CURVES)}, {"u": (6,), "v": (6,)})
    with pytest.raises(InputError, match="has 9 steps"):
        read({"a.csv": ("", CURVES)}, {"y": (9,)})


def test_a_dataset_survives_storage(read):
    content = ("time,a,b,c,d", np.column_stack([TIME, CURVES.T]))
    data = read({"a.csv": content}, {"y": (6,)}, noise=0.5, histories={"y": {"features": ["rms", "fourier"]}})
    record, tables = data.to_artifact()
    for copy in (Dataset.from_artifact(json.loads(json.dumps(record)), tables), pickle.loads(pickle.dumps(data))):
        assert (copy.features == data.features).all() and copy.noise == data.noise and copy.axis("y")[0] == "time"


def test_reading_and_planning_load_no_heavy_library():
    code = "import sys, nprcore.analysis.updating.observations, nprcore.analysis.updating.plan; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "numba", "sklearn"} & set(loaded)
