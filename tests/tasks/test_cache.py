"""Keys, and artifacts on disk."""

import json
import subprocess
import sys

import numpy as np
import pytest

from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.cache import Cache, digest
from nprpipe.tasks.encoding import from_parquet, to_json, to_parquet
from nprpipe.tasks.folder import Folder

COLUMNS = {
    "float": np.array([1.5, np.nan, -np.inf]),
    "single": np.arange(6, dtype=np.float32)[::2],
    "whole": np.array([1, -2, 3]),
    "byte": np.array([1, 2, 255], np.uint8),
    "flag": np.array([True, False, True]),
    "text": np.array(["", "σ <b>", "two\nlines"], object),
    "history": np.arange(6.0).reshape(2, 3).T,
    "flags": np.eye(3, dtype=bool),
    "nothing": np.empty((3, 0)),
}


@pytest.mark.parametrize("rows", [0, 3])
def test_tables_come_back_as_they_were(rows):
    columns = {name: column[:rows] for name, column in COLUMNS.items()}
    for name, column in from_parquet(to_parquet(columns)).items():
        np.testing.assert_array_equal(column, columns.pop(name), strict=True)
    assert not columns and from_parquet(to_parquet({})) == {}


def test_tables_need_no_pandas():
    code = "from nprpipe.tasks.encoding import *; from_parquet(to_parquet({'a': [1.0], 'b': ['b']}))"
    subprocess.run([sys.executable, "-c", f"{code}; import sys; assert 'pandas' not in sys.modules"], check=True)


def test_json_is_strict():
    assert json.loads(to_json({"a": np.nan, "b": [np.inf, np.int64(1)], "c": None})) == {"b": [None, 1]}


def test_a_key_sees_every_digit_of_an_array_and_the_order_of_a_mapping():
    values, other = np.ones(5000), np.ones(5000)
    other[2500] += 1e-15
    assert digest(values) == digest(values.copy()) != digest(other)
    assert digest({"a": 1, "b": 2}) != digest({"b": 2, "a": 1})


def test_any_damage_is_a_miss(tmp_path):
    cache = Cache(Folder(tmp_path))
    saved = cache.save("stage", "key", Artifact({"x": 1}, {"table": COLUMNS}), calls=3)
    for path in [path for path in tmp_path.rglob("*") if path.is_file()]:
        whole = path.read_bytes()
        for content in (b"", whole[:-9], whole[:60] + b"\xff" + whole[61:], b"[]", b'{"files": {}}', b'{"files": 1}'):
            path.write_bytes(content)
            assert cache.load("stage", "key") is None
        path.unlink()
        assert cache.load("stage", "key") is None
        path.write_bytes(whole)
    assert cache.load("stage", "key").digest == saved.digest

    manifest = json.loads((tmp_path / "cache/stage/key.json").read_text())
    del manifest["files"]["table"]
    (tmp_path / "cache/stage/key.json").write_text(json.dumps(manifest))
    assert cache.load("stage", "key") is None
