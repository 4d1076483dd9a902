"""Named columns from text files: the right values, or a message that names the cause."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nprcore import input_limits
from nprcore.errors import InputError
from nprcore.tables import read_columns, read_matrix
from nprcore.tables.formats.units import same_unit

CLEAN = "b,h\n1.5,2000\n-2.5,30\n"
VALUES = {"b": [1.5, -2.5], "h": [2000, 30]}


def listed(table):
    return {name: column.tolist() for name, column in table.columns.items()}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(f"Prüfung\n{CLEAN}".encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r"),
        "b;h\n1,5;2.000\n-2,5;30",
        "sep=;\nb;h\n1,5;2 000\n−2,5;30",
        "b\th\n1,5\t2000\n-2,5\t30",
        "b  h\n1,5  2000\n-2,5  30",
        "# b h\n 0.15D+01 2.0E3\n-2.5 30",
        "# b and h, as measured\nb [mm]  h [mm]\n1.5 2000\n-2.5 30",
        'b,h\n1.5,"2,000"\n-2.5,30',
        'b,h\n"1,5",2000\n"-2,5",30',
        "Beams,,\nrate,10,\n\nid, B , H \n,mm,mm\nA, 1.5 ,2000\n,,\n\nB,-2.5,30",
        'note,h,b,note\n"a, b\nc",2000,1.5,x;y\nz,30,-2.5,x;y',
        "b,h\nmm,mm\n1.5,2000\nb,h\nmm,mm\n-2.5,30",
        "b,h\n1.5,2000,\n-2.5,30,",
        "```csv\nb,h\n-,-\n1.5,2000\n-2.5,30\n```",
        "#,b,h\n#1,1.5,2000\n#2,-2.5,30",
        "case,b,h\nmin,1.5,2000\nmax,-2.5,30",
        "id,b,h\nM,1.5,2000\nN,-2.5,30",
        "b_mm,h in mm\n1.5,2000\n-2.5,30",
        "| b | h |\n|----|----|\n| 1.5 | 2000 |\n| -2.5 | 30 |",
    ],
)
def test_the_same_table_saved_in_other_ways(saved, content):
    assert listed(read_columns(saved(content), ["b", "h"], units={"b": "mm"})) == VALUES


@pytest.mark.parametrize(
    "footer",
    [
        "Mean,-0.5,1015\nStd. dev.,2.8,1393\nn,2,2",
        "\nTotal (2 beams),-1,2030",
        "max,1.5,2000",
        ",Total,2030",
        "Mean\n,-0.5,1015",
        "#3,9,9",
        "Exported by the rig",
    ],
)
def test_rows_left_out_are_noted(saved, footer):
    table = read_columns(saved(f"id,b,h\n1,1.5,2000\n2,-2.5,30\n{footer}"), ["b", "h"])
    assert listed(table) == VALUES
    assert "left out" in table.notes[0]


def test_an_unlabelled_total_is_pointed_out(saved):
    assert "sum or mean" in read_columns(saved("b\n1.5\n2\n4\n7.5"), ["b"]).notes[0]


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("b\n1,5\n2", {}, [1.5, 2]),
        ("b, mm\n1,5\n2,25", {}, [1.5, 2.25]),
        ("b,m\n1,5\n2,25", {}, [1, 2]),
        ("b\n1.234\n2.345", {}, [1.234, 2.345]),
        ("b\n1,234", {"decimal": ","}, [1.234]),
        ("b\n1,234", {"decimal": "."}, [1234]),
        ("b;h\n1,234;0,5", {}, [1.234]),
        ("b\n1.234.567\n2.345", {}, [1234567, 2345]),
        ("b\n1'234.5\n0.12345-101", {}, [1234.5, 0.12345e-101]),
        ("b\ntitle,b\n7,1", {}, [1]),
        ("b,10\nid,b\n7,1", {}, [1]),
        ("Width (mm):x\n1:2", {"separator": ":", "columns": {"b": "width"}}, [1]),
        ("幅\n1".encode("shift_jis"), {"encoding": "shift_jis", "columns": {"b": "幅"}}, [1]),
    ],
)
def test_one_column(saved, content, options, expected):
    assert listed(read_columns(saved(content, **options), ["b"])) == {"b": expected}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("b\n1,234\n2,345", "line 2.*'1,234'.*decimal"),
        ("b;h\n1.234;2", "line 2.*'1.234'.*decimal"),
        ("b\n987\n1.234", "line 3.*'1.234'.*decimal"),
        ("b;h\n1,5;2\n2.5;3", "line 3.*decimal comma"),
        ("b, m\n1,5", "one number or two"),
        ("b,h\n1,5,2,5", "line 2.*4 cells"),
        ("b,h,note\n1,2,\n1,5,2,", "line 3.*4 cells"),
        ("a b c\n1 2 3\n4 5", "line 3.*2 cells"),
        ('b,note\n1,"\n2,"\n3,x', "line 2.*quote"),
        ("h,b\n1,2\n3,\n4,NaN", "line 3, column 'b'.*missing.*line 4.*missing: drop"),
        ("b\n1\ninf", "line 3.*'inf'"),
        ("b\n1\n1e999", "line 3.*'1e999'"),
        ("b,h\n1,2\n#DIV/0!,3", "line 3.*DIV"),
        ("id,b\nA,1\nSpecimen 2,", "line 3.*missing"),
        ("b\nbroken\n1", "line 2.*'broken' is not a number"),
        ("b\n1\n1_0", "not a number"),
        ("b\n1\n12 mm", "not a number"),
        ("b,b\n1,2", "either of the columns 1"),
        ("bb,h\n1,2", "no column 'b'.*'bb', 'h'.*Did you mean 'bb'"),
        ("1,2\n3,4", "no header"),
        ("b [m]\n1", "'m' here.*'mm' in the study"),
        ("b\nm\n1", "'m' here"),
        ("b [mm]\ncm\n1", "differs"),
        ("b,h\n", "no rows"),
        ("\n\n", "empty"),
        (b"\xd0\xcf\x11\xe0", "old Excel"),
    ],
)
def test_refusals(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_columns(saved(content), ["b"], units={"b": "mm"})


def test_dropping_incomplete_rows(saved):
    source = saved("b [mm],h,other\n1,2,\n3,n/a,x\n5,6,y", missing="drop")
    table = read_columns(source, ["b", "h"])
    assert listed(table) == {"b": [1, 5], "h": [2, 6]}
    assert (table.rows, table.units, table.headers) == (2, {"b": "mm"}, ("b [mm]", "h", "other"))
    assert table.places[1] == f"{source.pattern}, line 4"
    assert "line 3: 1 of 3 rows dropped" in table.notes[0]


def test_exact_case_wins(saved):
    assert listed(read_columns(saved("e,E\n1,2"), ["E", "e"])) == {"E": [2], "e": [1]}
    assert listed(read_columns(saved("E\n2"), [], optional=["e", "E"])) == {"E": [2]}
    with pytest.raises(InputError, match="none of the columns 'x', 'y'"):
        read_columns(saved("E\n2"), [], optional=["x", "y"])


def test_flags(saved):
    table = read_columns(saved("held\nN\nPass\nFAIL\nok\n0\nTRUE"), ["held"], flags=["held"])
    assert listed(table) == {"held": [0, 1, 0, 1, 0, 1]}
    with pytest.raises(InputError, match="neither a pass"):
        read_columns(saved("held\n2"), ["held"], flags=["held"])


def test_unit_spellings():
    assert all(same_unit("MPa", other) for other in ("N/mm2", "N/mm²", "N / mm^2", "N·mm⁻²", "MPA", "MN/m**2"))
    assert same_unit("kN m", "kNm") and same_unit("µm", "um") and same_unit("Widgets", "widgets")
    assert not any(same_unit(*pair) for pair in [("mm", "m"), ("mPa", "MPa"), ("Nm", "nm"), ("deg", "rad")])


@pytest.mark.parametrize("limit", ["TABLE_BYTES", "TABLE_CELLS"])
def test_limits(saved, monkeypatch, limit):
    monkeypatch.setattr(input_limits, limit, 4)
    with pytest.raises(InputError, match="limit of 4"):
        read_columns(saved(CLEAN), ["b"])


PIECES = [*'bh12.,;\t\n\n "#-[]', "b,h\n", "1,2\n", "mm", "mean", "nan", "sep=", "1,234", "PK\x03\x04", "PAR1"]


@settings(derandomize=True, deadline=None, max_examples=250, database=None)
@given(st.lists(st.sampled_from(PIECES), max_size=20).map("".join) | st.binary(max_size=30))
def test_any_file_gives_finite_values_or_an_input_error(saved, content):
    with contextlib.suppress(InputError):
        assert np.isfinite(read_columns(saved(content), ["b"], optional=["h"]).columns["b"]).all()
    with contextlib.suppress(InputError):
        assert np.isfinite(read_matrix(saved(content)).values).all()


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    st.lists(st.tuples(*[st.floats(-1e7, 1e7)] * 2), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t.", " .", " ,"]),
    st.sampled_from([".2f", ".4f", ".6e", ".17e"]),
)
def test_written_numbers_come_back(saved, rows, marks, style):
    cells = [[format(value, style) for value in row] for row in rows]
    text = "\n".join(marks[0].join(row) for row in [["b", "h"], *cells]).replace(".", marks[1])
    expected = [[float(cell) for cell in row] for row in cells]
    assert np.column_stack(list(read_columns(saved(text), ["b", "h"]).columns.values())).tolist() == expected
    assert read_matrix(saved(text)).values.tolist() == expected
