"""Costly evaluations, kept as they finish, so that a killed run replays to where it was.

Every method is deterministic given its seed, so running again asks for the same points in the same order. No method
needs a checkpoint of its own. One SQLite file holds one model's answers, by the exact bytes of their inputs.
Each row carries a checksum, so damage costs runs and never changes a number.
"""

import json
import sqlite3
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import RunError

FORMAT = 1

Result = TypeVar("Result")

_COLUMNS = "inputs BLOB PRIMARY KEY, answer TEXT, failed INTEGER, checksum INTEGER"
_DISK_FAULTS = {sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_BUSY}


@dataclass(frozen=True)
class Answer:
    """One run: its outputs, or why it has none."""

    outputs: dict[str, Array]
    error: str = ""


class EvaluationStore:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None

    def find(self, keys: Sequence[bytes]) -> list[Answer | None]:
        if not self.path.exists():
            return [None] * len(keys)
        query = "SELECT CAST(answer AS BLOB), checksum FROM runs WHERE inputs = ?"
        return self._transact(lambda database: [_decode(k, database.execute(query, (k,)).fetchone()) for k in keys])

    def add(self, keys: Sequence[bytes], answers: Sequence[Answer]) -> None:
        rows = [_encode(key, answer) for key, answer in zip(keys, answers, strict=True)]
        self._transact(lambda database: database.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?)", rows))

    def forget_failures(self) -> None:
        """After a run has stopped on them: their cause, a licence server say, may be fixed before the next."""
        if self.path.exists():
            self._transact(lambda database: database.execute("DELETE FROM runs WHERE failed"))

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def clear(self) -> None:
        self.close()
        for path in (self.path, Path(f"{self.path}-journal")):
            path.unlink(missing_ok=True)

    def _transact(self, work: Callable[[sqlite3.Connection], Result], *, again: bool = True) -> Result:
        """A damaged file, or one of another format, is started anew."""
        try:
            with self._connection or self._connect() as database:
                return work(database)
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            if not again or getattr(error, "sqlite_errorcode", 0) & 0xFF in _DISK_FAULTS:
                raise RunError(f"Cannot write {self.path}: {error}. Free some space and run again.") from None
        self.clear()
        return self._transact(work, again=False)

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(self.path, timeout=60, check_same_thread=False)
        try:
            connection.execute("PRAGMA synchronous = OFF")  # survives a killed process; a power cut may damage it
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version not in (0, FORMAT) or connection.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("damaged")
            if version == 0:
                connection.execute(f"CREATE TABLE IF NOT EXISTS runs ({_COLUMNS})")
                connection.execute(f"PRAGMA user_version = {FORMAT}")
        except BaseException:
            connection.close()
            raise
        self._connection = connection
        return connection


def _encode(key: bytes, answer: Answer) -> tuple[bytes, str, bool, int]:
    text = json.dumps([{name: value.tolist() for name, value in answer.outputs.items()}, answer.error])
    return key, text, bool(answer.error), zlib.crc32(key + text.encode())


def _decode(key: bytes, row: Any) -> Answer | None:
    if row is None or row[0] is None or zlib.crc32(key + row[0]) != row[1]:
        return None
    outputs, error = json.loads(row[0])
    return Answer({name: np.array(value, float) for name, value in outputs.items()}, error)
