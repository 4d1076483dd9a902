"""What identifies the code behind a number."""

import hashlib
import sys
from functools import cache
from importlib import metadata
from pathlib import Path

NUMERICAL_LIBRARIES = ("numpy", "scipy", "scikit-learn", "numba")


@cache
def source_hash(folder: Path = Path(__file__).parent) -> str:
    """A hash of the source below `folder`, so that even an edit within one release renews what it cached."""
    digest = hashlib.sha256()
    for path in sorted(path for pattern in ("*.py", "*.j2", "*.css") for path in folder.rglob(pattern)):
        digest.update(path.relative_to(folder).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


@cache
def versions() -> dict[str, str]:
    """Everything that must agree for two machines to give the same numbers."""
    found = {"python": "{}.{}".format(*sys.version_info), "nprcore": f"{metadata.version('nprcore')}+{source_hash()}"}
    return found | {name: metadata.version(name) for name in NUMERICAL_LIBRARIES}
