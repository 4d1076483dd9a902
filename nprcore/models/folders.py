"""Folders that belong to one user on one machine, and what to do when their disk is full."""

import errno
import os
import shutil
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from nprcore.errors import RunError

UNUSED_SECONDS = 30 * 24 * 3600


def user_cache(name: str) -> Path:
    """A folder that only this user can enter: in the XDG cache, or in the temporary folder if that is unusable."""
    bases = [Path(tempfile.gettempdir()) / f"nprcore-{os.getuid()}"]
    with suppress(RuntimeError):  # a container's user may have no home
        cache = Path(os.environ.get("XDG_CACHE_HOME", ""))
        bases.insert(0, (cache if cache.is_absolute() else Path.home() / ".cache") / "nprcore")
    for base in bases:
        with suppress(OSError):
            base.mkdir(mode=0o700, parents=True, exist_ok=True)
            if base.lstat().st_uid != os.getuid():
                continue
            if stat.S_IMODE(base.stat().st_mode) != 0o700:
                base.chmod(0o700)
            (base / name).mkdir(parents=True, exist_ok=True)
            if os.access(base / name, os.W_OK):
                return base / name
    places = " or ".join(map(str, bases))
    raise RunError(f"Cannot write to {places}. Free some space, or set XDG_CACHE_HOME to a folder of your own.")


def sweep(parent: Path) -> None:
    """Remove the folders in `parent` that nothing has touched for 30 days."""
    for folder in parent.iterdir():
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > UNUSED_SECONDS:
                shutil.rmtree(folder)


def raise_if_disk_full(error: BaseException) -> None:
    """A full disk says nothing about the structure, so it stops the run instead of failing a point."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        raise disk_full(str(error)) from None


def disk_full(detail: str) -> RunError:
    return RunError(f"The disk is full ({detail}). Free some space and run again.")
