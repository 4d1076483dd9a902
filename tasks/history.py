"""Every finished run's summary and provenance, under `runs/ID/`."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from nprcore.version import versions
from nprpipe.tasks.encoding import FORMAT
from nprpipe.tasks.folder import Folder
from nprpipe.tasks.session import Session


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
            "versions": versions(),
            "artifacts": {outcome.stage: outcome.key for outcome in session.counted},
        }
        return cls(now.strftime("%Y%m%dT%H%M%S.%fZ"), summary, provenance)


def past_runs(folder: Folder, last: int | None = None) -> list[PastRun]:
    """Oldest first. A run whose files are damaged is passed over."""
    ids = [name.split("/")[1] for name in folder.sizes("runs") if name.endswith("/provenance.json")]
    runs = []
    for id_ in ids[-(last or 0) :]:
        try:
            files = [json.loads(folder.read(f"runs/{id_}/{name}.json") or b"") for name in ("summary", "provenance")]
        except ValueError:
            continue
        runs.append(PastRun(id_, *files))
    return runs
