"""The files behind a path, a glob or an fsspec URL, and their bytes."""

import glob
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from nprcore import input_limits
from nprcore.errors import InputError, suggest

_URL = re.compile(r"(?:\w+::)*[A-Za-z][\w+.-]+://")
_LEFTOVERS = ("~$", ".~lock.", "._")  # written beside a file by Office, LibreOffice and macOS


def shown(file: str) -> str:
    """The name for a message: a URL loses its user, password and query."""
    if not _URL.match(file):
        return file
    return re.sub(r"\?.*=.*", "", re.sub(r"://.*@", "://", file))


def locate(pattern: str) -> list[str]:
    """The matching files, `run2` before `run10`. A file with exactly that name wins over a glob."""
    with _reporting(pattern):
        matches = _remote(pattern) if _URL.match(pattern) else _local(pattern)
        files = list(islice(matches, input_limits.TABLE_FILES + 1))
    if len(files) > input_limits.TABLE_FILES:
        problem = f"more files match than the limit of {input_limits.TABLE_FILES:,}"
        raise InputError(problem, file=shown(pattern), hint="Narrow the pattern, or join the files.")
    if not files:
        problem = "no file matches" if "*" in pattern else "there is no such file"
        raise InputError(problem, file=shown(pattern), hint=_nearest(pattern))
    return sorted(files, key=_natural)


def content_hash(pattern: str) -> str:
    """SHA-256 over the digests of the matching files, in order. Their names play no part."""
    digests = (hashlib.sha256(read_bytes(file)).digest() for file in locate(pattern))
    return hashlib.sha256(b"".join(digests)).hexdigest()


def read_bytes(file: str) -> bytes:
    with _reporting(file):
        if not _URL.match(file):
            check_size(Path(file).stat().st_size, file)
            return Path(file).read_bytes()
        from fsspec.core import url_to_fs

        system, path = url_to_fs(file)
        check_size(system.size(path) or 0, file)
        raw = bytearray()
        with system.open(path, "rb") as stream:
            while block := stream.read(1 << 24):
                raw += block
                check_size(len(raw), file)
        return bytes(raw)


def check_size(size: int, file: str) -> None:
    if size > input_limits.TABLE_BYTES:
        problem = f"the file holds more than the limit of {input_limits.TABLE_BYTES:,} bytes"
        raise InputError(problem, file=shown(file), hint="Keep only the rows and columns that the study needs.")


def _local(pattern: str) -> Iterator[str]:
    path = Path(pattern)
    if path.is_dir():
        raise InputError("this is a folder", file=pattern, hint=f"Name a file, or a glob such as {path.name}/*.csv.")
    if path.is_file():
        yield pattern
        return
    # A folder that exists is taken literally, so that `tests [2024]/*.csv` works.
    root = next((parent for parent in path.parents if parent.is_dir()), Path())
    for match in glob.iglob(str(path.relative_to(root)), root_dir=root, recursive=True):  # noqa: PTH207
        if (root / match).is_file() and not Path(match).name.startswith(_LEFTOVERS):
            yield str(root / match)


def _remote(pattern: str) -> Iterator[str]:
    from fsspec.core import url_to_fs

    system, path = url_to_fs(pattern)
    if "*" not in path and system.isfile(path):
        yield pattern
        return
    for match, entry in system.glob(path, detail=True).items():
        if entry["type"] == "file" and not match.rpartition("/")[2].startswith(_LEFTOVERS):
            yield pattern.removesuffix(path) + match if pattern.endswith(path) else system.unstrip_protocol(match)


@contextmanager
def _reporting(file: str) -> Iterator[None]:
    """Each storage library has its own exceptions, whose text may quote credentials, so only the kind is shown."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason, hint = type(error).__name__, "Check the path and your access to it."
        if isinstance(error, ImportError):
            hint = "Install the fsspec package for this kind of URL, such as s3fs for s3://."
        elif isinstance(error, OSError) and error.errno:
            reason = os.strerror(error.errno)
        raise InputError(f"the file cannot be read ({reason})", file=shown(file), hint=hint) from None


def _natural(file: str) -> tuple[list[str], str]:
    return [part.zfill(30) if part.isdigit() else part for part in re.split(r"([0-9]+)", file.casefold())], file


def _nearest(pattern: str) -> str:
    path = Path(pattern)
    beside = [] if _URL.match(pattern) else sorted(other.name for other in islice(path.parent.glob("*.*"), 1000))
    hint = suggest(path.name, beside)
    return hint if hint.startswith("Did") else "Check the path; it is relative to the study file."
