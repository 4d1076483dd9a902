"""The released code's answers to the traps. `python -m validation.released` fills their cache for the recorded seeds.

The release is taken from the git history and run in other processes, since its modules have the same names as today's.
"""

import hashlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Sequence
from pathlib import Path

from testbed.paths import ROOT
from testbed.traps.generator import CYCLE, trap
from testbed.traps.outcome import Outcome

COMMIT = "9fa0257"
RECORDED_SEEDS = range(100_000, 100_000 + 3 * CYCLE)
GENERATOR = ROOT / "testbed" / "traps"

WORKER = """
import dataclasses, json, os, pathlib, sys
import nprcore
from nprcore.parallel import keep_freed_memory, single_threaded
from support import verified
from testbed.traps.outcome import examine

assert pathlib.Path(nprcore.__file__).resolve().is_relative_to(pathlib.Path.cwd().resolve()), nprcore.__file__
single_threaded()
keep_freed_memory()
cache = pathlib.Path(sys.argv[1])
for name in sys.argv[2:]:
    if not (cache / name).exists():
        seed, partial = name.partition("-")[0], cache / f"{name}.{os.getpid()}.partial"
        partial.write_text(json.dumps(dataclasses.asdict(examine(int(seed), verified))))
        partial.replace(cache / name)
        print(f"released code: trap {seed} done", file=sys.stderr, flush=True)
"""


class NoHistoryError(Exception):
    """The release cannot be taken from git."""


def cache_folder() -> Path:
    return Path(os.environ.get("NPR_TRAP_CACHE") or ROOT / ".trap-cache").absolute() / COMMIT


def _file_name(seed: int) -> str:
    """It changes with the trap, so an answer to an earlier version of it is never used."""
    case = trap(seed)
    content = json.dumps([case.study | {"model": case.expressions}, case.kind, case.form, case.truth])
    return f"{seed}-{hashlib.sha256(content.encode()).hexdigest()[:16]}.json"


def _extract(folder: Path) -> None:
    """Lay out the release as it is imported, with its tests' support code and today's generator."""
    try:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError) as error:
        raise NoHistoryError(f"the released code was not run: there is no git history with commit {COMMIT}") from error
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    (folder / "nprpipe").mkdir()
    for source, name in {"flows": "nprpipe/flows", "tasks": "nprpipe/tasks", "tests/support.py": "support.py"}.items():
        (folder / source).rename(folder / name)
    shutil.copytree(GENERATOR, folder / "testbed" / "traps")


def released_outcomes(seeds: Sequence[int], processes: int = 1) -> list[Outcome]:
    cache, names = cache_folder(), [_file_name(seed) for seed in seeds]
    if missing := [name for name in names if not (cache / name).exists()]:
        with tempfile.TemporaryDirectory() as folder:
            _extract(Path(folder))
            cache.mkdir(parents=True, exist_ok=True)
            command, environment = [sys.executable, "-c", WORKER, str(cache)], os.environ | {"PYTHONPATH": folder}
            workers = [
                subprocess.Popen(command + missing[first::processes], cwd=folder, env=environment)
                for first in range(processes)
            ]
            statuses = [worker.wait() for worker in workers]
        if any(statuses):
            raise RuntimeError(f"the released code's processes ended with the statuses {statuses}")
    return [Outcome(**json.loads((cache / name).read_text())) for name in names]


if __name__ == "__main__":
    try:
        print(f"{len(released_outcomes(RECORDED_SEEDS))} outcomes are in {cache_folder()}")
    except NoHistoryError as error:
        raise SystemExit(str(error)) from None
