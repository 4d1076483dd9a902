"""Synthetic histories in long form, of unequal length and as single records."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.features.reduction import FourierSpectrum, PrincipalComponents, WindowRms

NAN = np.nan
SHAPES = {"y": (4,)}
RAGGED = [[1, 3, 2, 5], [7, 6, NAN, NAN], [4, 9, 8, NAN]]
TIMES = [0, 0.5, 1, 1.5]


def long_form(header="id,time,y", row="{id},{t},{y}", order=slice(None)):
    rows = [
        row.format(id="ABC"[k], t=t, y=y, k=k, heat=k // 2)
        for k, curve in enumerate(RAGGED)
        for t, y in zip(TIMES, curve, strict=True)
        if not np.isnan(y)
    ]
    return "\n".join([header, *rows[order]])


@pytest.mark.parametrize(
    ("files", "keys"),
    [
        (long_form(), {"specimen": "id"}),
        (long_form("id,Time [s],value"), {"specimen": "id"}),
        (long_form("id,strain,force"), {"specimen": "id", "columns": {"y": "force"}}),
        (long_form(), {"specimen": "id", "histories": {"y": {"axis": 2}}}),
        (long_form("id,y", "{id},{y}"), {"specimen": "id"}),
        (long_form() + "\nB,1,", {"specimen": "id", "missing": "drop"}),
        ("time,a,b,c\n0,1,7,4\n0.5,3,6,9\n1,2,,8\n1.5,5,,", {}),
        ("time,a,b,c\n0,1,7,4\n0.5,3,6,9\n1,2,n/a,8\n1.5,5", {"missing": "drop"}),
        ("1,3,2,5\n7,6\n4,9,8", {}),
        (
            {"1.csv": "t,y\n0,1\n.5,3\n1,2\n1.5,5", "2.csv": "t,y\n0,7\n.501,6", "3.csv": "t,y\n0,4\n.5,9\n1,8"},
            {"file": "*.csv"},
        ),
        ({"1.csv": "1\n3\n2\n5", "2.csv": "7\n6", "3.csv": "4\n9\n8"}, {"file": "*.csv"}),
    ],
)
def test_every_layout_gives_the_same_histories(read, files, keys):
    data = read(files, SHAPES, **keys)
    assert_array_equal(data.outputs["y"], RAGGED)
    assert data.readings_of is None and data.specimens == 3 and "2 of 3 specimens" in data.notes[-1]
    assert "y" not in data.axes or data.axis("y")[1].tolist() == TIMES


def test_readings_go_by_their_times_and_not_by_their_order(read):
    assert_array_equal(read(long_form(order=slice(None, None, -1)), SHAPES, specimen="id").outputs["y"], RAGGED[::-1])
    data = read("id,t,y\nA,0,1\nA,2,2\nB,1,3\nB,3,4", SHAPES, specimen="id")
    assert_array_equal(data.outputs["y"], [[1, NAN, 2, NAN], [NAN, 3, NAN, 4]])


def test_batches_conditions_and_single_values_belong_to_the_specimens(read):
    text = long_form("id,time,y,heat,P,peak", "{id},{t},{y},{heat},1{k},>2{k}")
    data = read(text, {"y": (4,), "peak": ()}, specimen="id", batch="heat")
    assert (data.batches.tolist(), data.conditions["P"].tolist()) == ([0, 0, 1], [10, 11, 12])
    assert (data.outputs["peak"].tolist(), data.censoring["peak"].tolist()) == ([20, 21, 22], [1, 1, 1])


def test_a_long_file_of_its_own_is_joined_by_the_labels(read):
    files = {"a.csv": "id,P\nC,1\nA,2", "b.csv": long_form()}
    data = read(files, SHAPES, specimen="id", histories={"y": {"file": "b.csv"}})
    assert_array_equal(data.outputs["y"], [RAGGED[2], RAGGED[0]])
    with pytest.raises(InputError, match="'D' has no rows"):
        read(files | {"a.csv": "id,P\nD,1"}, SHAPES, specimen="id", histories={"y": {"file": "b.csv"}})


@pytest.mark.parametrize("text", ["1\n3\n2\n5", "y\n1\n3\n2\n5", "1,3,2,5", "time,acc\n0,1\n1,3\n2,2\n3,5"])
def test_a_single_record(read, text):
    data = read(text, SHAPES)
    assert data.outputs["y"].tolist() == [[1, 3, 2, 5]] and (data.scales > 0).all()


@pytest.mark.parametrize(
    ("files", "keys", "words"),
    [
        (long_form(), {}, "name the column of their labels with `specimen`"),
        (long_form() + "\nB,0.5,1", {"specimen": "id"}, "line 11, column 'time'.*already has a reading"),
        (long_form() + "\nB,0.7,1", {"specimen": "id"}, "specimen 'B'.*same points"),
        (long_form(order=slice(4, None)), {"specimen": "id"}, "4 steps, but the data have 3"),
        (long_form("id,time,y,P", "{id},{t},{y},{y}"), {"specimen": "id"}, "line 3, column 'P'.*changes"),
        (long_form("id,u,v,y", "{id},{t},{t},{y}"), {"specimen": "id"}, "runs along 'u' or 'v'"),
        (long_form("id,y", "{id},{y}"), {"specimen": "id", "missing": "drop"}, "no telling"),
        (long_form().replace("B,0.5", "B,ca. 0.5"), {"specimen": "id"}, "line 7.*not a number"),
        ("0 1 7\n1 3 6\n2 2\n3 5", {}, "line 3.*write NaN"),
        ("time,a\n0,1\n,3\n2,2\n3,5", {}, "'time' has no value"),
    ],
)
def test_faults_are_named(read, files, keys, words):
    with pytest.raises(InputError, match=words):
        read(files, SHAPES, **keys)


@pytest.mark.parametrize("reductions", [(), (WindowRms(2),), (FourierSpectrum(2, True),), (PrincipalComponents(2),)])
def test_gaps_spoil_only_the_features_that_need_them(reductions):
    data = Dataset("a", {"y": np.array(RAGGED)}, reductions={"y": reductions})
    assert np.isfinite(data.features[:, 0]).all() and np.isnan(data.features[-1, 1])
    assert np.isfinite(data.scales).all() and (data.scales > 0).all()
    record, tables = data.to_artifact()
    assert_array_equal(Dataset.from_artifact(json.loads(json.dumps(record)), tables).features, data.features)
    if not reductions:
        assert data.scales[:3] == pytest.approx([3, 3, 18**0.5])


TITLE = "PEER NGA STRONG MOTION DATABASE RECORD\nSynthetic, 1/1/2000, 90\nACCELERATION TIME SERIES IN UNITS OF G\n"
VALUES = "   .1000000E-02  -.2500000E-01-.3000000E+00   .4000000E-02   .5D-1\n   .6000000E-02"


@pytest.mark.parametrize("sizes", ["NPTS=      6, DT=   .0050 SEC", "     6    0.00500    NPTS, DT"])
@pytest.mark.parametrize("output", ["acceleration", "y"])
def test_a_peer_record(read, sizes, output):
    data = read({"a.AT2": f"{TITLE}{sizes}\n{VALUES}  .0E+00\n"}, {output: (6,)})
    assert data.outputs[output].tolist() == [[0.001, -0.025, -0.3, 0.004, 0.05, 0.006]]
    assert data.axis(output)[1] == pytest.approx(0.005 * np.arange(6)) and "is in g" in data.notes[0]


def test_peer_records_of_unequal_length_or_rate(read):
    files = {"1.AT2": f"{TITLE}NPTS=6, DT=.005 SEC\n{VALUES}", "2.AT2": f"{TITLE}NPTS=2, DT=.005 SEC\n.1 .2"}
    assert_array_equal(read(files, {"y": (6,)}, file="*.AT2").outputs["y"][1], [0.1, 0.2, *[NAN] * 4])
    with pytest.raises(InputError, match=r"2\.AT2.*same points"):
        read({"2.AT2": f"{TITLE}NPTS=2, DT=.002 SEC\n.1 .2"}, {"y": (6,)}, file="*.AT2")


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (f"NPTS=7, DT=.005\n{VALUES}", "line 4: NPTS is 7, but the record has 6"),
        (f"NPTS=5, DT=.005\n{VALUES}", "NPTS is 5"),
        (f"NPTS=6, DT=0\n{VALUES}", "time step"),
        (f"NPTS=7, DT=.005\n{VALUES} ******", "line 6.*not a number"),
    ],
)
def test_a_damaged_peer_record_is_refused(read, rest, words):
    with pytest.raises(InputError, match=words):
        read({"a.AT2": TITLE + rest}, {"y": (6,)})
