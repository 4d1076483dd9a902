"""The ways of installing, each from the last commit into a new environment, tried as a new user would."""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from testbed.paths import ROOT
from testbed.table import Row


def _call(*command: object, cwd: Path) -> str:
    environment = os.environ | {"XDG_CACHE_HOME": str(cwd / ".cache")}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True, check=True)
    return done.stdout + done.stderr


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        clone = top / "clone"
        _call("git", "clone", ROOT, clone, cwd=top)
        _call("make", "install", cwd=clone)
        started = time.perf_counter()
        said = _call("make", "run", cwd=clone)
        seconds, noise = time.perf_counter() - started, re.findall("warning|traceback", said, re.IGNORECASE)
        ok = (
            seconds < 180
            and not noise
            and "Dask" in said
            and "Prefect" in said
            and (clone / "results/bracket/report.html").exists()
        )
        computed = f"{seconds:.0f} s, {len(noise)} warnings"
        yield Row(
            "a fresh clone", "`make run` through Prefect and Dask, after the install", "180 s, no warning", computed, ok
        )

        _call(sys.executable, "-m", "build", "--wheel", "--outdir", top / "dist", clone, cwd=top)
        _call(sys.executable, "-m", "venv", top / "venv", cwd=top)
        programs = top / "venv" / "bin"
        for label, source in {
            "a wheel": next((top / "dist").glob("*.whl")),
            "a git URL": f"git+{clone.as_uri()}",
        }.items():
            (work := top / label).mkdir()
            (work / "tasks.py").write_text("raise SystemExit('a file of the user was imported')")
            _call(programs / "pip", "install", "-c", clone / "constraints.txt", source, cwd=top)
            _call(programs / "npr", "init", cwd=work)
            _call(programs / "npr", "run", "study.yaml", cwd=work)
            index = json.loads((work / "results/beam/summary.json").read_text())["system"]["index"]
            yield Row(
                f"from {label}",
                "the index from `npr init` and `npr run`",
                "1.2689",
                f"{index:.4f}",
                round(index, 4) == 1.2689,
            )
            _call(programs / "pip", "uninstall", "--yes", "nprcore", cwd=top)
