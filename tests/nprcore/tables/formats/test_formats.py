"""Workbooks and Parquet files."""

import datetime
import io
import zipfile

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from nprcore import input_limits
from nprcore.errors import InputError
from nprcore.tables import read_columns, read_matrix


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(stream)
    return stream.getvalue()


def parquet(**columns):
    stream = io.BytesIO()
    pq.write_table(pa.table(columns), stream)
    return stream.getvalue()


def test_the_sheet_with_the_columns_is_found(saved):
    rows = [["Beams"], [], [None, "id", "b (mm)"], [None, "A", 1.234], [None, "B", "2,5"], [None, "Mean", "=C4/2"]]
    table = read_columns(saved(workbook(About=[["rate", 3]], Tests=rows)), ["b"])
    assert table.columns["b"].tolist() == [1.234, 2.5]
    assert table.places[0].endswith("sheet 'Tests', row 4")


def test_choosing_a_sheet(saved):
    content = workbook(May=[["b"], [1]], June=[["b"], [2]])
    with pytest.raises(InputError, match="'May', 'June'.*sheet:"):
        read_columns(saved(content), ["b"])
    with pytest.raises(InputError, match="Did you mean 'June'"):
        read_columns(saved(content, sheet="Juni"), ["b"])
    for sheet in ("june", 3):
        assert read_columns(saved(content, sheet=sheet), ["b"]).columns["b"].tolist() == [2]


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=A2*2", "without its result"), ("#DIV/0!", "DIV"), (datetime.date(2024, 5, 1), "2024"), (True, "not a number")],
)
def test_cells_that_are_not_numbers(saved, cell, message):
    with pytest.raises(InputError, match=f"row 3, column 'b'.*{message}"):
        read_columns(saved(workbook(Tests=[["b"], [1], [cell]])), ["b"])


def test_an_archive_is_measured_before_it_is_unpacked(saved, monkeypatch):
    monkeypatch.setattr(input_limits, "TABLE_BYTES", 10_000)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 100_000)
    with pytest.raises(InputError, match="limit"):
        read_columns(saved(stream.getvalue()), ["b"])


def test_parquet(saved):
    source = saved(parquet(id=["A", "B"], b=[0.1, 1.234], n=[3, 4], held=[True, False], __index_level_0__=[7, 9]))
    table = read_columns(source, ["b", "held"], flags=["held"])
    assert [column.tolist() for column in table.columns.values()] == [[0.1, 1.234], [1, 0]]
    assert read_matrix(source).values.tolist() == [[0.1, 3], [1.234, 4]]
    with pytest.raises(InputError, match="row 2, column 'b'.*missing"):
        read_columns(saved(parquet(b=[1.0, None])), ["b"])


def test_files_cut_short(saved):
    for content in (parquet(b=[1.0]), workbook(Tests=[["b"], [1]])):
        with pytest.raises(InputError, match="damaged"):
            read_columns(saved(content[:-40]), ["b"])
