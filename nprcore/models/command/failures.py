"""Keeps the folder of a failed run, so that the user can see what the solver saw."""

import shutil
import socket
from contextlib import suppress
from pathlib import Path

from nprcore.models.folders import raise_if_disk_full, sweep, user_cache

NOTE = "npr-failure.txt"


def keep_folder(folder: Path, keep: str | None, note: str) -> str:
    """Move `folder` below `keep`, or to the user's cache where that is out of reach. Returns a sentence on where."""
    if not folder.is_dir():
        return ""
    (folder / NOTE).write_text(note, encoding="utf-8", errors="replace")
    name = folder.name.removeprefix("npr-")
    if keep is not None and _move(folder, Path(keep).absolute() / name):
        return f"Its folder is kept at {Path(keep).absolute() / name}"
    sweep(cache := user_cache("failed"))
    if not _move(folder, cache / name):
        return "Its folder could not be kept."
    why = "" if keep is None else f", which cannot write to {keep}"
    return f"Its folder is kept at {cache / name} on {socket.gethostname()}{why}"


def _move(folder: Path, target: Path) -> bool:
    try:
        target.parent.mkdir(exist_ok=True)
        with suppress(OSError):
            folder.rename(target)
            return True
        shutil.copytree(folder, target, symlinks=True, copy_function=_copy)
    except OSError as error:
        shutil.rmtree(target, ignore_errors=True)
        raise_if_disk_full(error)
        return False
    return True


def _copy(source: str, target: str) -> None:
    """Copy what can be copied: a solver may leave sockets and pipes."""
    try:
        shutil.copy2(source, target)
    except OSError as error:
        raise_if_disk_full(error)
