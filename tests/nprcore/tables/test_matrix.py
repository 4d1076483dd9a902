"""Whole tables of numbers, with and without a header."""

import pytest

from nprcore.errors import InputError
from nprcore.tables import read_matrix

VALUES = [[1.5, 2, 4], [3, 7, 8]]


@pytest.mark.parametrize(
    ("content", "headers"),
    [
        ("1.5,2,4\n3,7,8", ()),
        ("Run of 3 May\n1.5 2 4\n3 7 8", ()),
        ("A,1.5,2,4\nB,3,7,8\nmean,2.25,4.5,6", ()),
        ("Title\nt,a,b\ns,mm,mm\n1.5,2,4\n3,7,8", ("t", "a", "b")),
        ("# t a b\n1.5 2 4\n3 7 8", ("t", "a", "b")),
        ("time,1,2\n1.5,2,4\n3,7,8", ("time", "1", "2")),
        ("0,0.1,0.2\n1.5,2,4\n3,7,8", ("0", "0.1", "0.2")),
        ("specimen;0;0,5;2\nA;1,5;2;4\nB;3;7;8", ("0", "0.5", "2")),
        (",1,10,100\nA,1.5,2,4\nB,3,7,8", ("1", "10", "100")),
    ],
)
def test_layouts(saved, content, headers):
    matrix = read_matrix(saved(content))
    assert (matrix.values.tolist(), matrix.headers, matrix.has_header) == (VALUES, headers, bool(headers))


def test_an_empty_column_is_noted(saved):
    assert "'b' has no values" in read_matrix(saved("a,b,c\n1,,2\n3,,5")).notes[0]


def test_a_header_of_numbers_can_be_declared(saved):
    assert read_matrix(saved("1,10,100\n1.5,2,4\n3,7,8"), header=True).values.tolist() == VALUES
    assert len(read_matrix(saved("0,1,2\n1.5,2,4\n3,7,8"), header=False).values) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,5\n2,5", "one number or two"),
        ("1,2,x\n3,4,5\n6,7,9", "line 1, column 3"),
        ("1.o,2,4\n3,4,7\n6,7,9", "line 1, column 1"),
        ("a,b,c\n1,,\n3,4,5", "line 2, column 'b'"),
        ("1,2,4\n3,4\n6,7,9", "line 2, column 3"),
        ("a,b,c\nbroken,2,4\n3,4,7\n6,7,9", "line 2, column 'a'"),
        ("about 1.5,2,4\n3,4,7\n6,7,9", "line 1, column 1"),
        ("a,b\nc,d", "no column of numbers"),
    ],
)
def test_refusals(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_matrix(saved(content))
