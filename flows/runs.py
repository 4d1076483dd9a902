"""`npr history`, `npr compare` and `npr prune`: what a results folder holds, in the terminal."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from rich.console import Console

from nprcore.analysis import wording
from nprcore.errors import InputError
from nprpipe.flows.terminal import table, text
from nprpipe.tasks.folder import Folder
from nprpipe.tasks.history import PastRun, past_runs
from nprpipe.tasks.prune import prune

_NOT_RESULTS = ("format", "stages", "statement", "warnings", "seed", "model_calls")


def _open(location: str) -> tuple[Folder, list[PastRun]]:
    folder = Folder(location)
    if runs := past_runs(folder):
        return folder, runs
    below = [] if folder.remote else sorted(path.parent for path in folder.local.glob("*/runs"))
    hint = f"Did you mean {folder.address(below[0].name)}?" if below else "Name the folder that holds summary.json."
    raise InputError("is not a results folder: it holds no finished run", file=folder.location, hint=hint)


def show_history(location: str, *, as_json: bool) -> None:
    _, runs = _open(location)
    if as_json:
        print(json.dumps([asdict(run) for run in runs], indent=2))
        return
    rows = [
        (
            number,
            run.provenance["finished"].replace("T", " ").removesuffix("+00:00"),
            run.summary.get("verdict", ""),
            wording.answer(run.summary["system"]) if "system" in run.summary else "",
            ", ".join(_changes(before, run)) if before else "",
        )
        for number, (before, run) in enumerate(zip([None, *runs], runs, strict=False), start=1)
    ]
    Console(highlight=False).print(table(["Run", "Finished, UTC", "Verdict", "Result", "Changed"], rows))


def _changes(before: PastRun, after: PastRun) -> list[str]:
    """The inputs that differ."""

    def inputs(run: PastRun) -> dict[str, Any]:
        given = run.provenance["inputs"]
        data = {f"data {name}": hash_ for name, hash_ in given.get("data", {}).items()}
        versions = {f"{name} version": version for name, version in run.provenance["versions"].items()}
        return {"study": given["study"], "model": given["model"], **data, "seed": run.provenance["seed"], **versions}

    old, new = inputs(before), inputs(after)
    return [name for name in old | new if old.get(name) != new.get(name)]


def show_comparison(location: str, chosen: Sequence[str]) -> None:
    folder, runs = _open(location)
    if len(chosen) > 2:
        raise InputError(f"cannot compare {len(chosen)} runs", hint="Name two, or one to compare with the latest.")
    if not chosen and len(runs) < 2:
        raise InputError("holds only one run", file=folder.location, hint="Run the study again first.")
    a, b = ([_find(runs, name) for name in chosen] + [len(runs) - 1])[:2] if chosen else (len(runs) - 2, len(runs) - 1)
    console = Console(highlight=False)
    for index in (a, b):
        console.print(text(f"Run {index + 1} ({runs[index].id}): {runs[index].summary['statement']}"))
    console.print(text(f"Inputs that differ: {', '.join(_changes(runs[a], runs[b])) or 'none'}."))
    old, new = ({k: v for k, v in _flat(runs[i].summary) if k.split(".")[0] not in _NOT_RESULTS} for i in (a, b))
    rows = [(key, _cell(old.get(key)), _cell(new.get(key))) for key in old | new if old.get(key) != new.get(key)]
    console.print(table(["Result", f"Run {a + 1}", f"Run {b + 1}"], rows) if rows else "The results are the same.")


def _find(runs: Sequence[PastRun], name: str) -> int:
    matches = [index for index, run in enumerate(runs) if name == str(index + 1)]
    matches = matches or [index for index, run in enumerate(runs) if len(name) >= 8 and run.id.startswith(name)]
    if len(matches) != 1:
        problem = f"{len(matches)} runs match '{name}'" if matches else f"there is no run '{name}'"
        raise InputError(problem, hint=f"Give a number from 1 to {len(runs)}, as `npr history` lists them.")
    return matches[0]


def _flat(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if value and isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
            value = {entry.get("parameter", number): entry for number, entry in enumerate(value, start=1)}
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{key}.")
        elif key != "parameter":
            yield f"{prefix}{key}", value


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_cell, value[:4]))}{', ...' if len(value) > 4 else ''}]"
    return f"{value:.5g}" if isinstance(value, float) else "" if value is None else str(value)


def show_pruning(location: str, keep: int, *, evaluations: bool, dry_run: bool) -> None:
    if keep < 0:
        raise InputError(f"cannot keep {keep} runs", hint="Give a whole number from 0 up.")
    folder, _ = _open(location)
    console = Console(highlight=False, soft_wrap=True)
    with folder.locked(lambda message: console.print(text(message))):
        sizes = prune(folder, keep, evaluations=evaluations, dry_run=dry_run)
    if dry_run:
        for name in sizes:
            console.print(text(name))
    done = "Would remove" if dry_run else "Removed"
    console.print(f"{done} {len(sizes):,} files, {sum(sizes.values()) / 1e6:,.2f} MB. Every run's summary is kept.")
