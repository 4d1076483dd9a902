"""Bundles and the private cache that holds their copies."""

import os
import stat
import tempfile
import uuid

import pytest

from nprcore import input_limits
from nprcore.errors import InputError
from nprcore.models import bundle as module
from nprcore.models.bundle import Bundle, listed_files, user_cache


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def script(tmp_path):
    path = tmp_path / "run.sh"
    path.write_text(uuid.uuid4().hex)
    path.chmod(0o755)
    return path


def test_hash_covers_name_content_and_executable_bit(script):
    digests = [Bundle.read({name: script}).digest for name in ("a", "a", "b")]
    script.chmod(0o644)
    digests.append(Bundle.read({"a": script}).digest)
    script.write_text("other")
    digests.append(Bundle.read({"a": script}).digest)
    assert digests[0] == digests[1] and len(set(digests)) == 4


def test_damaged_copy_is_repaired_and_unused_ones_are_swept(script, monkeypatch):
    bundle = Bundle.read({"bin/run.sh": script})
    copy = bundle.materialise() / "bin/run.sh"
    copy.write_text("damaged")
    old, recent = user_cache("models/old"), user_cache("models/recent")
    os.utime(old, (0, 0))
    monkeypatch.setattr(module, "_checked", {})
    bundle.materialise()
    assert copy.read_text() == script.read_text() and os.access(copy, os.X_OK)
    assert recent.exists() and not old.exists()


def test_cache_is_private_and_falls_back_to_the_temporary_folder(script, tmp_path, monkeypatch):
    assert stat.S_IMODE(user_cache("x").parent.stat().st_mode) == 0o700
    monkeypatch.setenv("XDG_CACHE_HOME", str(script))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    assert user_cache("x") == tmp_path / f"nprcore-{os.getuid()}" / "x"
    assert stat.S_IMODE(user_cache("x").parent.stat().st_mode) == 0o700


def test_size_limit_names_the_largest_file(script, monkeypatch):
    monkeypatch.setattr(input_limits, "MODEL_BYTES", 10)
    with pytest.raises(InputError, match="run.sh.*over the limit"):
        Bundle.read({"a": script})


def test_globs_skip_results_and_hidden_files(tmp_path):
    names = ["a.csv", "data/b.csv", ".venv/c.csv", "results/d.csv", "mine/e.csv", "old/f.csv"]
    for name in [*names, "old/summary.json", "old/report.html"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    for pattern in ("**/*.csv", "."):
        found = listed_files([pattern], tmp_path, place="files", exclude=[tmp_path / "mine"])
        assert found == [tmp_path / "a.csv", tmp_path / "data/b.csv"]
    with pytest.raises(InputError, match="Did you mean 'a.csv'"):
        listed_files(["aa.csv"], tmp_path, place="files")
