"""Costly evaluations, kept as they finish, so that a killed run replays to where it was.

Every method is deterministic given its seed, so running again asks for the same points in the same order. No method
needs a checkpoint of its own. One SQLite file holds one model's answers, by the exact bytes of their inputs.
"""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nprcore.arrays import Array
from nprcore.errors import RunError

FORMAT = 1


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
        query = "SELECT outputs, error FROM runs WHERE inputs = ?"
        with self._open() as database:
            rows = [database.execute(query, (key,)).fetchone() for key in keys]
        return [row and _decode(*row) for row in rows]

    def add(self, keys: Sequence[bytes], answers: Sequence[Answer]) -> None:
        rows = [
            (key, json.dumps({name: value.tolist() for name, value in answer.outputs.items()}), answer.error)
            for key, answer in zip(keys, answers, strict=True)
        ]
        with self._open() as database:
            database.executemany("INSERT OR REPLACE INTO runs VALUES (?, ?, ?)", rows)

    def forget_failures(self) -> None:
        """After a run has stopped on them: their cause, a licence server say, may be mended before the next."""
        if self.path.exists():
            with self._open() as database:
                database.execute("DELETE FROM runs WHERE error != ''")

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def clear(self) -> None:
        self.close()
        self.path.unlink(missing_ok=True)

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        """A transaction. A damaged file is started anew, which costs runs and changes no number."""
        try:
            if self._connection is None:
                try:
                    self._connection = self._connect()
                except sqlite3.DatabaseError as error:
                    if isinstance(error, sqlite3.OperationalError):
                        raise
                    self.clear()
                    self._connection = self._connect()
            with self._connection:
                yield self._connection
        except sqlite3.OperationalError as error:
            raise RunError(f"Cannot write {self.path}: {error}. Free some space and run again.") from None

    def _connect(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(self.path, timeout=60, check_same_thread=False)
        try:
            if connection.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("damaged")
            connection.execute("PRAGMA synchronous = OFF")  # survives a killed process; a power cut may damage it
            connection.execute("CREATE TABLE IF NOT EXISTS runs (inputs BLOB PRIMARY KEY, outputs TEXT, error TEXT)")
            connection.execute(f"PRAGMA user_version = {FORMAT}")
        except sqlite3.Error:
            connection.close()
            raise
        return connection


def _decode(outputs: str, error: str) -> Answer:
    return Answer({name: np.array(value, float) for name, value in json.loads(outputs).items()}, error)
