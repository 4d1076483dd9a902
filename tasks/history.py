"""Every finished run's summary and provenance, under `runs/ID/`."""

import json
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from nprcore.tables.formats.files import shown
from nprcore.version import versions
from nprpipe.tasks.encoding import FORMAT
from nprpipe.tasks.folder import Folder
from nprpipe.tasks.session import Session

_KEYS = ({"statement"}, {"finished", "seed", "inputs", "versions", "artifacts"})


@dataclass(frozen=True)
class PastRun:
    id: str
    summary: dict[str, Any]
    provenance: dict[str, Any]

    @classmethod
    def of(cls, session: Session, summary: dict[str, Any], hashes: dict[str, str]) -> "PastRun":
        now, study = datetime.now(UTC), session.study
        provenance = {
            "format": FORMAT,
            "finished": now.isoformat(timespec="seconds"),
            "seed": study.spec.seed,
            "inputs": {"study": study.digest, "model": study.problem.model.fingerprint, "data": hashes},
            "files": {name: list(map(shown, patterns)) for name, patterns in study.data_files.items()},
            "versions": versions(),
            "artifacts": {outcome.stage: outcome.key for outcome in session.counted},
        }
        return cls(now.strftime("%Y%m%dT%H%M%S.%fZ"), summary, provenance)


def past_runs(folder: Folder, last: int | None = None) -> list[PastRun]:
    """Oldest first. A run whose files are damaged is passed over."""
    ids = [match[1] for name in folder.sizes("runs") if (match := re.fullmatch(r"runs/([^/]+)/provenance\.json", name))]
    runs = []
    for id_ in ids[-(last or 0) :]:
        try:
            files = [json.loads(folder.read(f"runs/{id_}/{name}.json") or b"") for name in ("summary", "provenance")]
        except ValueError:
            continue
        if all(isinstance(file, dict) and keys <= file.keys() for file, keys in zip(files, _KEYS, strict=True)):
            runs.append(PastRun(id_, *files))
    return runs
