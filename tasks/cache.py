"""Artifacts on storage, found by a key that hashes all that they depend on.

`artifacts/STAGE/KEY/` holds a Parquet file for each table and one for the record. `cache/STAGE/KEY.json`, written
last, lists their hashes. An artifact counts only if every file is there and matches, so one that was deleted,
damaged or half written is simply computed again.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nprcore.arrays import Array
from nprcore.version import source_hash, versions
from nprpipe.tasks.artifact import Artifact
from nprpipe.tasks.encoding import FORMAT, first_text, from_parquet, to_json, to_parquet
from nprpipe.tasks.folder import Folder

_RECORD = "record"


def digest(value: Any) -> str:
    """Order counts, since it decides the order of variables and of formulas."""
    return hashlib.sha256(json.dumps(value, default=_hashable).encode()).hexdigest()[:24]


def _hashable(value: Any) -> Any:
    """Never the `repr` of an array, which leaves out digits and rows, nor of a set, whose order varies."""
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(value)
    return dict(value) if isinstance(value, Mapping) else repr(value)


def cache_key(reads: Any) -> str:
    return digest([FORMAT, versions(), source_hash(Path(__file__).parent), reads])


class _Tables(Mapping[str, dict[str, Array]]):
    """Decoded only when read."""

    def __init__(self, files: Mapping[str, bytes]) -> None:
        self._files = files

    def __getitem__(self, name: str) -> dict[str, Array]:
        return from_parquet(self._files[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._files)

    def __len__(self) -> int:
        return len(self._files)


@dataclass(frozen=True)
class Stored:
    """Always read back from its bytes, so that later stages see the same whether it was cached or not."""

    artifact: Artifact
    digest: str  # of its contents
    calls: int
    failed: int

    @classmethod
    def of(cls, files: Mapping[str, bytes]) -> "Stored":
        head = json.loads(first_text(files[_RECORD]))
        tables = _Tables({name: files[name] for name in sorted(files) if name != _RECORD})
        artifact = Artifact(head["record"], tables, tuple(head["warnings"]))
        return cls(artifact, digest(_hashes(files)), head["calls"], head["failed"])


def _hashes(files: Mapping[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(files[name]).hexdigest() for name in sorted(files)}


def _manifest(key: str, hashes: Mapping[str, str]) -> dict[str, Any]:
    return {"format": FORMAT, "files": hashes, "checksum": digest([key, hashes])}


@dataclass(frozen=True)
class Cache:
    folder: Folder

    def load(self, stage: str, key: str) -> Stored | None:
        try:
            manifest = json.loads(self.folder.read(f"cache/{stage}/{key}.json") or b"")
            if manifest != _manifest(key, manifest["files"]):
                return None
        except (ValueError, KeyError, TypeError):
            return None
        expected = manifest["files"]
        files = {name: self.folder.read(f"artifacts/{stage}/{key}/{name}.parquet") or b"" for name in expected}
        return Stored.of(files) if _hashes(files) == expected else None

    def save(self, stage: str, key: str, artifact: Artifact, *, calls: int = 0, failed: int = 0) -> Stored:
        head = {"record": artifact.record, "warnings": artifact.warnings, "calls": calls, "failed": failed}
        tables = {**artifact.tables, _RECORD: {"json": np.array([to_json(head).decode()], object)}}
        files = {name: to_parquet(columns) for name, columns in tables.items()}
        self.folder.write({f"artifacts/{stage}/{key}/{name}.parquet": content for name, content in files.items()})
        self.folder.write({f"cache/{stage}/{key}.json": to_json(_manifest(key, _hashes(files)))})
        return Stored.of(files)
