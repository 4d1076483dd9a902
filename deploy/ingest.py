"""An upstream flow: joins the CSV files that a lab has dropped, and tells the service that they are ready.

npr serve beam/study.yaml --data-root deliveries
PREFECT_API_URL=http://127.0.0.1:4200/api python ingest.py beam sets.geometry inbox deliveries
"""

import argparse
import hashlib
from pathlib import Path

from prefect import flow, task

from nprpipe.flows import trigger


@task
def join(inbox: Path) -> str:
    """Every drop so far, under one header, since a delivery replaces the one before it."""
    tables = [lines for path in sorted(inbox.glob("*.csv")) if (lines := path.read_text().strip().splitlines())]
    if len({lines[0] for lines in tables}) != 1:
        raise ValueError(f"{inbox} must hold CSV files that all have the same header.")
    return "\n".join([tables[0][0], *(row for lines in tables for row in lines[1:])]) + "\n"


@task
def deliver(table: str, root: Path) -> Path:
    """Named by its contents, so that no file that a run may be reading is ever changed."""
    path = root / f"{hashlib.sha256(table.encode()).hexdigest()[:12]}.csv"
    unfinished = path.with_suffix(".partial")
    unfinished.write_text(table)
    return unfinished.replace(path)


@flow(log_prints=True)
def ingest(study: str, source: str, inbox: Path, root: Path) -> None:
    path = deliver(join(inbox), root)
    print("Queued:", trigger(study, {source: path}))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", help="the name of a served study")
    parser.add_argument("source", help="which of its data: `observations` or `sets.NAME`")
    parser.add_argument("inbox", type=Path, help="where the lab drops its files")
    parser.add_argument("root", type=Path, help="one of the service's data roots")
    ingest(**vars(parser.parse_args()))
