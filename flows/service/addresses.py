"""Where this user's local services listen, so that `npr trigger` needs no set-up. No secret is noted."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from nprcore.models.folders import user_cache

DEFAULT_PORT = 4200


@contextmanager
def announced(names: Iterable[str], url: str) -> Iterator[None]:
    notes = [user_cache("services") / name for name in names]
    for note in notes:
        note.write_text(url)
    try:
        yield
    finally:
        for note in notes:
            with suppress(OSError):
                if note.read_text() == url:
                    note.unlink()


def find(name: str) -> str:
    """That of the study, else that of the service started last, which can say what it does serve."""
    with suppress(OSError, ValueError):
        notes = user_cache("services").iterdir()
        return max(notes, key=lambda note: (note.name == name, note.stat().st_mtime)).read_text()
    return f"http://127.0.0.1:{DEFAULT_PORT}/api"
