"""Frees what recent runs do not use. Only files with names that we write are ever removed, and never through a link."""

import re
from contextlib import suppress
from pathlib import Path

from nprpipe.tasks.folder import PARTIAL, Folder
from nprpipe.tasks.history import past_runs

_ENTRY = r"(?P<stage>[^/]+)/(?P<key>[0-9a-f]{24})"
_CACHED = (re.compile(rf"cache/{_ENTRY}\.json"), re.compile(rf"artifacts/{_ENTRY}/[^/]+\.parquet"))
_OTHERS = re.compile(r"runs/[^/]+/(summary|provenance)\.json|summary\.json|report\.html")
_UNFINISHED = re.compile(rf"(.+)\.[0-9a-f]{{8}}{re.escape(PARTIAL)}")
_EVALUATIONS = re.compile(r"evaluations/([0-9a-f]{24})\.sqlite(-journal)?")


def prune(folder: Folder, keep: int, *, evaluations: bool = False, dry_run: bool = False) -> dict[str, int]:
    """The files that go, with their sizes. The caller holds the folder's lock."""
    recent = [run.provenance for run in past_runs(folder)[-keep:]] if keep else []
    used = {entry for provenance in recent for entry in provenance["artifacts"].items()}
    models = {provenance["inputs"]["model"][:24] for provenance in recent}

    def is_stale(name: str) -> bool:
        if unfinished := _UNFINISHED.fullmatch(name):
            return any(pattern.fullmatch(unfinished[1]) for pattern in (*_CACHED, _OTHERS))
        return any((m := pattern.fullmatch(name)) and (m["stage"], m["key"]) not in used for pattern in _CACHED)

    doomed = [(folder, name, size) for name, size in folder.sizes("").items() if is_stale(name)]
    if evaluations:
        local = Folder(folder.local)
        for name, size in local.sizes("evaluations").items():
            if (store := _EVALUATIONS.fullmatch(name)) and store[1] not in models:
                doomed.append((local, name, size))
    doomed = [(home, name, size) for home, name, size in doomed if home.remote or not _is_linked(home.local, name)]
    if not dry_run:
        for home, name, _ in doomed:
            home.remove(name)
            if not home.remote and name.startswith("artifacts/"):
                with suppress(OSError):
                    (home.local / name).parent.rmdir()
    return {name: size for _, name, size in doomed}


def _is_linked(root: Path, name: str) -> bool:
    return (root / name).resolve() != root.resolve() / name
