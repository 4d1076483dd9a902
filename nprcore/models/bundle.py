"""The user's files as bytes, so that a model runs on a machine that has none of them."""

import glob
import hashlib
import os
import threading
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from nprcore import input_limits
from nprcore.errors import InputError, RunError, suggest
from nprcore.models.folders import raise_if_disk_full, sweep, user_cache

__all__ = ["Bundle", "File", "absolute", "fingerprint", "in_results", "listed_files", "user_cache"]

RECHECK_SECONDS = 3600

_checked: dict[str, tuple[Path, float]] = {}
_lock = threading.Lock()


@dataclass(frozen=True, repr=False)
class File:
    """One file, with its path inside the bundle."""

    name: str
    content: bytes
    executable: bool = False

    def write(self, folder: Path) -> None:
        """Write below `folder`. A reader sees all of the file or none of it."""
        path = folder / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f".{uuid.uuid4().hex}.part")
        try:
            partial.write_bytes(self.content)
            if self.executable:
                partial.chmod(0o755)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)

    def is_intact(self, folder: Path) -> bool:
        path = folder / self.name
        try:
            return path.read_bytes() == self.content and (not self.executable or bool(path.stat().st_mode & 0o100))
        except OSError:
            return False


@dataclass(frozen=True)
class Bundle:
    """Files, and a hash of their names, contents and executable bits."""

    files: tuple[File, ...]
    digest: str

    @classmethod
    def read(cls, paths: Mapping[str, Path]) -> "Bundle":
        """Read each path, to be known inside the bundle by its key."""
        try:
            status = {path: path.stat() for path in paths.values()}
            if (total := sum(entry.st_size for entry in status.values())) > input_limits.MODEL_BYTES:
                raise InputError(
                    (
                        f"the model's files hold {total / 1e6:.0f} MB, over the limit of "
                        f"{input_limits.MODEL_BYTES / 1e6:.0f} MB"
                    ),
                    file=str(max(status, key=lambda path: status[path].st_size)),
                    hint="Put this file on a disk that every worker sees, and open it by its absolute path.",
                )
            files = [
                File(name, path.read_bytes(), bool(status[path].st_mode & 0o100))
                for name, path in sorted(paths.items())
            ]
        except OSError as error:
            raise InputError(f"cannot be read ({error.strerror})", file=str(error.filename)) from None
        digest = hashlib.sha256()
        for file in files:
            digest.update(ascii((file.name, file.executable, len(file.content))).encode())
            digest.update(file.content)
        return cls(tuple(files), digest.hexdigest())

    def materialise(self) -> Path:
        """The folder in the user's cache that holds these files, written or repaired if need be."""
        folder, checked = _checked.get(self.digest, (None, 0.0))
        if folder and time.time() - checked < RECHECK_SECONDS and folder.is_dir():
            return folder
        with _lock:
            folder = folder or user_cache("models") / self.digest[:32]
            try:
                folder.mkdir(parents=True, exist_ok=True)
                os.utime(folder)
                sweep(folder.parent)
                for file in self.files:
                    if not file.is_intact(folder):
                        file.write(folder)
            except OSError as error:
                raise_if_disk_full(error)
                raise RunError(f"Cannot copy the model to {folder} ({error}). Remove that folder.") from None
            _checked[self.digest] = folder, time.time()
        return folder


def fingerprint(*parts: object) -> str:
    """A hash of plain values."""
    return hashlib.sha256(ascii(parts).encode()).hexdigest()


def absolute(path: Path) -> Path:
    """Without `..`, but with links left alone: a linked file belongs where the user put the link."""
    return Path(os.path.normpath(path.absolute()))


def in_results(path: Path, folder: Path, exclude: Sequence[Path] = ()) -> bool:
    """Whether `path` was written by a run of the study in `folder`. Bundling it would change the hash every run."""
    named = {folder / "results", *map(absolute, exclude)}
    return any(
        parent in named or ((parent / "summary.json").exists() and (parent / "report.html").exists())
        for parent in path.parents
        if not folder.is_relative_to(parent)
    )


def listed_files(patterns: Iterable[str], folder: Path, *, place: str, exclude: Sequence[Path] = ()) -> list[Path]:
    """The files that names, folders and globs stand for. The last two skip hidden files, bytecode and results."""
    found: list[Path] = []
    for pattern in patterns:
        path = absolute(folder / pattern)
        if os.path.isfile(path):  # noqa: PTH113 (false, not an error, for an impossible name)
            found.append(path)
            continue
        names = [pattern] if os.path.isdir(path) else glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH112, PTH207
        matches = [
            file
            for name in names
            for file in _files_at(absolute(folder / name))
            if "__pycache__" not in file.parts and not in_results(file, folder, exclude)
        ]
        if not matches:
            beside = [os.path.relpath(other, folder) for other in _files_at(path.parent, "*")]
            raise InputError(f"no file matches '{pattern}' in {folder}", place=place, hint=suggest(pattern, beside))
        found += matches
    return sorted(set(found))


def _files_at(path: Path, pattern: str = "**") -> list[Path]:
    inside = sorted(glob.glob(pattern, root_dir=path, recursive=True))  # noqa: PTH207 (skips hidden files)
    return [file for file in (path, *(path / name for name in inside)) if os.path.isfile(file)]  # noqa: PTH113
