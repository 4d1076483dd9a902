"""The keys of `observations`, on synthetic tables."""

import datetime
import json

import pytest

from nprcore.analysis.laboratory.measured_variables import told_apart
from nprcore.errors import InputError
from nprcore.features.dataset import Dataset
from nprcore.study.study import Study
from nprcore.study.update_schema import Observations
from nprcore.tables import Source, read_columns
from testbed.laboratory import write_table

DAY = datetime.date(2024, 5, 1)
TABLE = {
    "test": ["WT", "wt", "FC", "WT", "WT", "WT"],
    "day": [DAY] * 5 + [DAY.replace(day=2)],
    "heat": [7, 7, 7, 9, 9, 9],
    "piece": ["a", "a", "b", "c", "d", "e"],
    "P": ["RTD", "RTD", "ETD", "ETD", "RTD", "RTD"],
    "stopped": [False, False, False, True, False, False],
    "y": [1.5, 2.5, 3.5, 4.5, 5.5, 6.5],
}
STATUS = {"y": {"column": "status", "right": "run-out"}}


def save(path, table):
    if path.suffix == ".csv":
        write_table(path, table)
    elif path.suffix == ".parquet":
        import pyarrow as pa
        import pyarrow.parquet as pq

        pq.write_table(pa.table(table), path)
    else:
        from openpyxl import Workbook

        book = Workbook()
        for row in [list(table), *zip(*table.values(), strict=True)]:
            book.active.append(row)
        book.save(path)


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.parquet"])
def test_every_key_in_every_format_and_after_storage(read, tmp_path, name):
    save(tmp_path / name, TABLE)
    data = read(
        {name: None},
        where={"test": "WT", "day": DAY},
        batch="heat",
        specimen="piece",
        conditions={"P": {"RTD": 20, "ETD": 80}},
        censored={"y": {"column": "stopped", "right": True}},
    )
    record, tables = data.to_artifact()
    for own in (data, Dataset.from_artifact(json.loads(json.dumps(record)), tables)):
        assert own.outputs["y"].tolist() == [1.5, 2.5, 4.5, 5.5]
        assert own.conditions["P"].tolist() == [20, 20, 80, 20]
        assert own.censoring["y"].tolist() == [0, 0, 1, 0]
        assert (own.batches.tolist(), own.readings_of.tolist()) == ([0, 0, 1, 1], [0, 0, 1, 2])
        assert (own.rows, own.specimens, own.doubts) == (4, 3, ())


def test_where_selects_samples_too(tmp_path):
    save(tmp_path / "a.csv", TABLE)
    table = read_columns(Source(str(tmp_path / "a.csv"), where={"heat": ["9.0"]}), ["y"])
    assert table.columns["y"].tolist() == [4.5, 5.5, 6.5]


@pytest.mark.parametrize(
    "text",
    [
        "y\n>90\n12.5\n<0.1",
        "y\n> 90\n12.5\n< 0.1",
        "id;y\nA;≥90\nB;12,5\nC;<0,1",
        "y [h],id\n>=90,A\n12.5,B\n<=0.1,C",
        "id y\nA >90\nB 12.5\nC <0.1",
    ],
)
def test_a_sign_in_the_cell_needs_no_key(read, text):
    data = read(text)
    assert (data.outputs["y"].tolist(), data.censoring["y"].tolist()) == ([90, 12.5, 0.1], [1, 0, -1])


def test_a_count_repeats_its_row(read):
    data = read("y,status,k\n1,failed,2\n5,failed,0\n9,run-out,3", count="k", censored=STATUS)
    assert (data.outputs["y"].tolist(), data.censoring["y"].tolist()) == ([1, 1, 9, 9, 9], [0, 0, 1, 1, 1])


def test_labels_that_never_repeat_are_no_structure(read):
    data = read("y,id,heat\n1,a,1\n2,b,2\n3,c,3", specimen="id", batch="heat")
    assert (data.readings_of, data.batches, data.doubts) == (None, None, ())


def test_a_specimen_lies_in_one_batch(read):
    data = read("y,id,heat\n1,1,A\n2,1,A\n3,2,A\n4,1,B\n5,2,B", specimen="id", batch="heat")
    assert data.readings_of.tolist() == [0, 0, 1, 2, 3] and "more than one batch" in data.notes[0]


def test_one_batch_is_a_doubt(read):
    data = read("y,heat,k\n1,A,1\n2,a,1\n3,B,0", batch="heat", count="k")
    assert data.batches is None and [code for code, _ in data.doubts] == ["single-batch"]
    assert "Test more batches" in data.notes[0]
    assert Dataset.from_artifact(*data.to_artifact()).doubts == data.doubts


def test_an_ignored_column_is_not_read(read):
    data = read("y,z,P [kN]\n1,broken,?\n2,3,4", {"y": (), "z": ()}, ignore=["z", "P"])
    assert (list(data.outputs), data.conditions, data.notes) == (["y"], {}, ())


def test_run_outs_that_where_leaves_out_are_noted(read):
    assert "biases" in read("y,status\n1,failed\n9,run-out\n2,failed", where={"status": "failed"}).notes[0]


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        ("y,g\n1,WT\n2,FC", {"where": {"g": "WTT"}}, ["a.csv", "Did you mean 'WT'"]),
        ("y,g\n1,WT\n2,\n3,FC", {"where": {"g": "WT"}}, ["line 3", "empty"]),
        ("y,g\n1,WT", {"where": {"h": "WT"}}, ["no column 'h'"]),
        ("y,status\n1,failed\n2,run-out\n3,Runout", {"censored": STATUS}, ["line 4", "'Runout'"]),
        ("y,status\n1,failed\n2,run-out\n3,<LOD", {"censored": STATUS}, ["line 4", "'<LOD'"]),
        ("y,status\n1,F\n2,S", {"censored": STATUS}, ["match none"]),
        ("y,status\n1,failed\n2,failed\n3,\n4,run-out", {"censored": STATUS}, ["line 4", "missing"]),
        ("y,status\n<1,run-out\n2,failed", {"censored": STATUS}, ["line 2", "opposite"]),
        ("y,k\n1,2.5", {"count": "k"}, ["line 2", "whole number"]),
        ("y,k\n1,1e9", {"count": "k"}, ["adds up to"]),
        ("y,heat\n1,A\n2,", {"batch": "heat"}, ["line 3", "missing"]),
        ("y,P\n1,RTD\n2,ETW", {"conditions": {"P": {"RTD": 20}}}, ["line 3", "'ETW'"]),
        ("y,P\n1,>5", {}, ["line 2", "bound"]),
    ],
)
def test_faults_are_named(read, text, keys, words):
    with pytest.raises(InputError) as error:
        read(text, **keys)
    assert all(word in str(error.value) for word in words), error.value


@pytest.mark.parametrize("keys", [{"count": "a", "specimen": "b"}, {"batch": "a", "ignore": "a"}, {"where": {"a": []}}])
def test_keys_that_contradict_each_other_are_refused(keys):
    with pytest.raises(ValueError):
        Observations.model_validate({"file": "a.csv", **keys})


BOTH = "y,R,S\n1.1,1.1,7\n2.3,2.3,5\n3.2,3.2,9\n4.7,4.7,6"


@pytest.mark.parametrize("shapes", [{}, {"margin": ()}, {"motion": (9,)}])
def test_columns_may_be_variables(read, shapes):
    data = read("R,S\n1,>7\n2,5\n4,6", shapes, measurable=["R", "S"])
    assert list(data.outputs) == ["R", "S"] and data.censoring["S"].tolist() == [1, 0, 0]


def test_a_variable_beside_an_output_is_read_only_if_it_tells_something_new(read):
    data = read(BOTH, measurable=["R", "S"], apart={"y": ["S"]})
    assert list(data.outputs) == ["y", "S"] and "'R' was not read" in data.notes[0]
    assert list(read(BOTH, measurable=["R", "S"], columns={"S": "S"}).outputs) == ["y", "S"]
    with pytest.raises(InputError, match="count twice"):
        read(BOTH, measurable=["R"], columns={"R": "R"})


@pytest.mark.parametrize("cells", ["abcd", "12 4", "5555"])
def test_a_column_that_has_a_variables_name_by_chance_does_no_harm(read, cells):
    text = "y,S\n" + "\n".join(f"{k},{cell}" for k, cell in enumerate(cells))
    assert list(read(text, measurable=["S"], apart={"y": ["S"]}).outputs) == ["y"]


def test_a_specimen_of_a_history_may_have_a_variables_name(read):
    data = read("time,a,b,c\n0,1,2,3\n1,5,1,4\n2,2,2,0\n3,1,7,3\n4,0,1,1", {"y": (5,)}, measurable=["c"])
    assert {name: values.shape for name, values in data.outputs.items()} == {"y": (3, 5)}


def test_formulas_show_which_variables_an_output_reads(tmp_path):
    (tmp_path / "study.yaml").write_text(
        "variables: {R: {normal: {mean: [1, 2], std: 1}}, S: {normal: {mean: [1, 2], std: 1}},\n"
        "  W: {normal: {mean: 1, std: 1}}}\n"
        "model: {expressions: {x: 2*R, y: x + 1, margin: y - S - W}}\nrequirements: {r: margin >= 0}"
    )
    assert told_apart(Study.load(tmp_path / "study.yaml").problem, ["y", "margin"]) == {"y": ["S"], "margin": []}


@pytest.mark.parametrize("cell", ["ND", "n.d.", "BDL", "<LOD", "run-out", "RO", "did not fail"])
@pytest.mark.parametrize("text", ["y\n1.5\n{}\n2.5", "y\n1.5\n2.5\n3.5\n{}"])
def test_words_in_place_of_a_bound_are_not_to_be_left_out(read, text, cell):
    with pytest.raises(InputError, match="is not a number") as error:
        read(text.format(cell))
    assert "`<0.1`" in error.value.hint and "#" not in error.value.hint


@pytest.mark.parametrize("measurable", [["S"], []])
def test_a_condition_that_is_random_or_unknown_in_service(read, measurable):
    text, roles = "S,N\n200,5\n300,2\n300,3", {"settable": ["S_test"], "measurable": measurable}
    with pytest.raises(InputError, match="a constant of their own"):
        read(text, {"N": ()}, conditions=["S"], **roles)
    data = read(text, {"N": (), "N_test": ()}, columns={"S_test": "S", "N_test": "N"}, **roles)
    assert (list(data.outputs), list(data.conditions), data.notes) == (["N_test"], ["S_test"], ())
