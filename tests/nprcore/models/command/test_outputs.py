"""Reading numbers from a solver's files."""

import pytest

from nprcore.models.command.outputs import Unreadable, read_outputs
from nprcore.models.command.settings import OutputSettings

TABLES = "run 2024-01-15\n 9 9\nstep  u\n\n 1 0.5\n 2 1.5D+00\n\ntotals\n 7 8\n"


def read(folder, text, **spec):
    (folder / "out").write_text(text)
    return read_outputs(folder, {"y": OutputSettings(file="out", **spec)})["y"].tolist()


@pytest.mark.parametrize(
    ("text", "spec", "value"),
    [
        ("s = 1\ns = 1.0D+03 MPa", {"pattern": "^s"}, 1000),
        ("s = 1\ns = 2", {"pattern": r"s = (\S+)", "match": "first"}, 1),
        ("s = 1\ns = 2.", {"pattern": "s", "match": "all"}, [1, 2]),
        ("s: -1.234-105", {"pattern": "s"}, -1.234e-105),
        ("s = 1.5E+03", {"pattern": "s = ([0-9.]+)"}, 1500),
        ("s = 1.5,2.5", {"pattern": "s"}, 1.5),
        (TABLES, {"column": 2}, 8),
        (TABLES, {"after": "step", "column": -1, "row": 1}, 0.5),
        (TABLES, {"after": "step", "history": 2}, [0.5, 1.5]),
        ("1 2.0E+00-3.0E+00-105.5", {"column": 3}, -3),
        ("t,u\r\n0,1.5\r\n1,2.5\r\n", {"history": 2}, [1.5, 2.5]),
        ("t;u\n0;1,5\n", {"column": 2}, 1.5),
        ("*****\n1\n2\n*****\n", {"history": 1}, [1, 2]),
    ],
)
def test_numbers_are_read(tmp_path, text, spec, value):
    assert read(tmp_path, text, **spec) == value


@pytest.mark.parametrize(
    ("text", "spec", "message"),
    [
        ("s = 1\ns = NaN", {"pattern": "s ="}, "gave nan for 'y'"),
        ("s = 1\ns = *****", {"pattern": "s ="}, "gave nan"),
        ("s = 1\ns = diverged", {"pattern": "s ="}, "no plain number at 's = diverged'"),
        ("s = 1,5", {"pattern": "s ="}, "no plain number"),
        ("s = 1.2.3", {"pattern": r"s = (\S+)"}, "no plain number"),
        ("nothing", {"pattern": "s ="}, "no match for 's ='"),
        ("1 2\n2 ******\n", {"column": 2}, "gave nan"),
        ("1 2\n****** ******\n", {"column": 2}, "gave nan"),
        ("1 2\n2 diverged\n", {"column": 2}, "gave nan"),
        ("1,,3\n", {"column": 2}, "gave nan"),
        ("1 2\n2", {"history": 2}, "no column 2"),
        ("1 2\n2 3", {"history": 2, "steps": 3}, "2 steps instead of 3"),
    ],
)
def test_doubtful_text_is_never_read_as_a_number(tmp_path, text, spec, message):
    with pytest.raises(Unreadable, match=message):
        read(tmp_path, text, **spec)
