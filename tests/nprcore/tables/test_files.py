"""Paths, globs and URLs."""

import fsspec
import pytest

from nprcore import input_limits
from nprcore.errors import InputError
from nprcore.tables import Source, content_hash, locate, read_columns, read_each


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "tests [May]"
    folder.mkdir()
    for name, text in {"run10.csv": "b\n3", "run2.csv": "h;b [mm]\n0;1\n0;2", "~$run2.csv": "lock"}.items():
        (folder / name).write_text(text)
    return folder


def test_a_glob_is_read_in_natural_order(folder):
    source = Source(f"{folder}/*.csv")
    assert read_columns(source, ["b"]).columns["b"].tolist() == [1, 2, 3]
    assert [table.rows for table in read_each(source, ["b"])] == [2, 1]


def test_files_must_agree(folder):
    with pytest.raises(InputError, match="'h' is in only one"):
        read_columns(Source(f"{folder}/*.csv"), ["b"], optional=["h"])
    (folder / "run3.csv").write_text("b [m]\n1")
    with pytest.raises(InputError, match="'m' here, but in 'mm' in .*run2"):
        read_columns(Source(f"{folder}/*.csv"), ["b"])


def test_a_literal_name_wins(folder):
    (folder / "run[2].csv").touch()
    assert locate(f"{folder}/run[2].csv") == [f"{folder}/run[2].csv"]


def test_the_hash_follows_contents_only(folder):
    before = content_hash(f"{folder}/*.csv")
    (folder / "run10.csv").rename(folder / "run11.csv")
    assert content_hash(f"{folder}/*.csv") == before
    (folder / "run11.csv").write_text("b\n4")
    assert content_hash(f"{folder}/*.csv") != before


@pytest.mark.parametrize(
    ("name", "message"),
    [("", "folder"), ("*.xlsx", "no file matches"), ("rum2.csv", "run2.csv"), ("*.csv", "limit"), ("x" * 300, "long")],
    ids=lambda value: value[:15],
)
def test_refusals(folder, monkeypatch, name, message):
    monkeypatch.setattr(input_limits, "TABLE_FILES", 1)
    with pytest.raises(InputError, match=message):
        locate(f"{folder}/{name}")


def test_urls_are_read_and_their_credentials_are_not_shown():
    root = "memory://ann:secret@store"
    fsspec.filesystem("memory").pipe({f"{root}/1.csv": b"b\n1", f"{root}/2.csv": b"b\n2"})
    table = read_columns(Source(f"{root}/*.csv"), ["b"])
    assert table.columns["b"].tolist() == [1, 2]
    assert table.places[0] == "memory://store/1.csv, line 2"
    with pytest.raises(InputError) as caught:
        locate(f"{root}/3.csv?token=secret")
    assert "secret" not in str(caught.value)
