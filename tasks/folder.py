"""The results folder, on a disk or on object storage. A file in it is whole, or it is not there."""

import errno
import hashlib
import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nprcore.errors import InputError, RunError
from nprcore.models.folders import user_cache

PARTIAL = ".partial"
"""The ending of a file that is still being written."""


class Folder:
    root: str

    def __init__(self, location: str | os.PathLike[str]) -> None:
        import fsspec

        text = os.fspath(location)
        self.remote = "://" in text and not text.startswith("file://")
        self.location = re.sub(r"//[^/]*@", "//", text.rstrip("/")) if self.remote else text.removeprefix("file://")
        try:
            self.fs, root = fsspec.url_to_fs(text) if self.remote else (fsspec.filesystem("file"), "")
        except (ImportError, ValueError) as error:
            raise InputError(str(error), file=self.location, hint="For s3:// install nprcore[s3].") from None
        self.root: str = root.rstrip("/") or str(Path(self.location).expanduser().absolute())

    @property
    def local(self) -> Path:
        """Where the lock, costly evaluations and failed runs go, which all need a real file system."""
        if self.remote:
            return user_cache("results") / hashlib.sha256(self.location.encode()).hexdigest()[:16]
        return Path(self.root)

    def address(self, name: str) -> str:
        return f"{self.location.rstrip('/')}/{name}"

    def read(self, name: str) -> bytes | None:
        with self._translating(name), suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return bytes(self.fs.cat_file(f"{self.root}/{name}"))
        return None

    def write(self, files: dict[str, bytes]) -> None:
        """All are written before any is put in place, so that a full disk leaves the old ones together."""
        if self.remote:  # an object appears only once it is whole
            for name, content in files.items():
                with self._translating(name):
                    self.fs.pipe_file(f"{self.root}/{name}", content)
            return
        staged = {name: self.local / f"{name}.{uuid.uuid4().hex[:8]}{PARTIAL}" for name in files}
        try:
            for name, path in staged.items():
                with self._translating(name):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with path.open("wb") as file:
                        file.write(files[name])
                        file.flush()
                        os.fsync(file.fileno())
            for name, path in staged.items():
                with self._translating(name):
                    path.replace(self.local / name)
        finally:
            for path in staged.values():
                with suppress(OSError):
                    path.unlink()

    def sizes(self, below: str) -> dict[str, int]:
        """The files below a subfolder, by name, with their sizes in bytes."""
        self.fs.invalidate_cache()
        with self._translating(below):
            found = self.fs.find(f"{self.root}/{below}".rstrip("/"), detail=True)
        return {path.removeprefix(f"{self.root}/"): about["size"] for path, about in sorted(found.items())}

    def remove(self, name: str) -> None:
        with self._translating(name), suppress(FileNotFoundError):
            self.fs.rm_file(f"{self.root}/{name}")

    @contextmanager
    def locked(self, on_wait: Callable[[str], None] = lambda text: None) -> Iterator[None]:
        """One run at a time. The system frees the lock when its holder dies, however it dies."""
        from filelock import FileLock, Timeout

        with self._translating(".lock"):
            try:
                self.local.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                if error.errno in (errno.ENOSPC, errno.EDQUOT):
                    raise
                why = "is a file, not a folder" if error.errno == errno.EEXIST else f"cannot be made: {error.strerror}"
                raise InputError(why, file=self.location, hint="Choose another place for `--out`.") from None
            lock = FileLock(self.local / ".lock", thread_local=False)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                on_wait(f"Waiting for the other run in {self.location} to finish")
                lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def _translating(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if not (self.remote or isinstance(error, OSError)):
                raise
            cause = getattr(error, "strerror", None) or error
            raise RunError(f"Cannot use {self.address(name)}: {cause}. What had finished is kept.") from None
