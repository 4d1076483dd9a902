"""The places from which an event may name data. Nothing outside them is opened, listed or said to exist."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nprcore.errors import InputError
from nprcore.tables.formats.files import locate, shown

_URL = re.compile(r"[A-Za-z][\w+.-]+://[^/]+")
_UNSAFE = re.compile(r"[\x00-\x1f\\]|::|(^|/)\.\.(/|$)")  # `::` chains one fsspec URL to another
_UNSAFE_IN_URL = re.compile(r"[%?#@]")


def data_root(text: str) -> str:
    """One `--data-root`, in the form that `admit` compares with."""
    text = text.removeprefix("file://")
    if "://" in text:
        if not _URL.match(text) or _UNSAFE.search(text) or _UNSAFE_IN_URL.search(text):
            hint = "Give a plain URL such as s3://bucket/lab, and put credentials in the environment."
            raise InputError("cannot be a data root", file=shown(text), hint=hint)
        return text.rstrip("/")
    if not text or not Path(text).is_dir():
        raise InputError("there is no such folder", file=text, hint="Correct `--data-root`, or create the folder.")
    return str(Path(text).resolve())


def admit(pattern: str, roots: Sequence[str]) -> str:
    """A path, glob or URL, made absolute, if all that it matches lies under a root. A relative one starts at a root."""
    allowed = f"Allowed: {', '.join(roots)}." if roots else "Start `npr serve` with `--data-root` to allow a place."
    outside = InputError("is not under a data root", file=shown(pattern), hint=allowed)
    pattern = pattern.removeprefix("file://")
    if not roots or _UNSAFE.search(pattern):
        raise outside
    absolute = "://" in pattern or pattern.startswith("/")
    candidates = [pattern] if absolute else [f"{root}/{pattern}" for root in roots]
    candidates = [candidate for candidate in candidates if _inside(candidate, roots)]
    if not candidates:
        raise outside
    for candidate in candidates:
        with suppress(InputError):
            files = locate(candidate)
            if not all(_inside(file, roots) for file in files):
                break
            return candidate
    else:
        raise InputError(
            "no file of this name can be read", file=shown(pattern), hint="Deliver it, then send the event."
        )
    raise outside


def _inside(place: str, roots: Sequence[str]) -> bool:
    if "://" in place:
        return not _UNSAFE_IN_URL.search(place) and any(place.startswith(f"{r}/") for r in roots if "://" in r)
    try:
        real = Path(place).resolve()
    except (OSError, RuntimeError, ValueError):  # a loop of links, or a name that no file can have
        return False
    return any(real.is_relative_to(root) for root in roots if "://" not in root)
