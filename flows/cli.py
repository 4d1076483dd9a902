"""The `npr` command. Each subcommand imports only what it needs, so that the quick ones are quick."""

import argparse
import os
import re
import shlex
import signal
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nprcore.errors import InputError, RunError

_VERDICT_STATUS = {"pass": 0, "fail": 3}
_NO_PASS = 4


def add_cluster_flags(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="local Dask workers; 1 computes in the process itself")
    where.add_argument("--scheduler", metavar="ADDRESS", help="a running Dask scheduler")
    where.add_argument("--cluster", metavar="FILE", help="a YAML file naming a Dask cluster class, TLS and scaling")


def parser() -> argparse.ArgumentParser:
    npr = argparse.ArgumentParser(
        prog="npr",
        description="Is a structure safe, given few test results? Start with `npr init`.",
        epilog="Exit status: 0 finished, whatever the verdict; 2 bad input; 1 anything else.",
    )
    npr.add_argument("--version", action="store_true", help="show the version")
    commands = npr.add_subparsers(metavar="COMMAND")

    def command(name: str, action: Any, about: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=about, description=about[0].upper() + about[1:] + ".")
        added.set_defaults(action=action)
        return added

    init = command("init", _init, "write a commented example to start from")
    init.add_argument("example", nargs="?", metavar="EXAMPLE", help="default: beam")
    init.add_argument("folder", nargs="?", metavar="DIR", default=".", help="default: the working folder")
    init.add_argument("--list", action="store_true", help="list the examples")

    check = command("check", _check, "validate a study, try its model, and show the plan and its cost")
    check.add_argument("study", metavar="STUDY")
    add_cluster_flags(check)

    run = command("run", _run, "run a study to a verdict and a report")
    run.add_argument("study", metavar="STUDY")
    run.add_argument("--out", metavar="DIR", help="a folder or an fsspec URL; default: results/NAME")
    run.add_argument("--direct", action="store_true", help="walk the stages without Prefect")
    add_cluster_flags(run)
    run.add_argument("--seed", type=int, metavar="N", help="instead of the study's seed")
    run.add_argument("--fresh", action="store_true", help="use nothing that is cached")
    run.add_argument("--require-pass", action="store_true", help="exit 3 on fail, and 4 if undecided or no verdict")

    serve = command("serve", _serve, "run studies on a schedule and whenever data is ready, with the Prefect UI")
    serve.add_argument("studies", nargs="+", metavar="STUDY")
    serve.add_argument("--out", metavar="DIR", default="results", help="results go to DIR/NAME; default: results")
    serve.add_argument("--cron", metavar="EXPR", help="a schedule, such as '0 6 * * 1'")
    serve.add_argument("--timezone", metavar="ZONE", default="UTC", help="the schedule's; default: UTC")
    roots = "a folder or URL under which events may name data; may be repeated"
    serve.add_argument("--data-root", metavar="DIR", action="append", default=[], dest="data_roots", help=roots)
    serve.add_argument("--host", default="127.0.0.1", help="of the local server; default: 127.0.0.1")
    serve.add_argument("--port", type=int, default=4200, help="of the local server; default: 4200; 0 takes a free one")
    add_cluster_flags(serve)

    trigger = command("trigger", _trigger, "tell a served study that data is ready")
    trigger.add_argument("name", metavar="NAME")
    data = "new data under a data root; SOURCE is `observations` or `sets.NAME`; may be repeated"
    trigger.add_argument("--data", metavar="[SOURCE=]PATH", action="append", default=[], help=data)
    trigger.add_argument("--wait", action="store_true", help="until the run has ended, and fail if it does")

    history = command("history", _history, "list the runs in a results folder")
    history.add_argument("folder", metavar="DIR")
    history.add_argument("--json", action="store_true", help="every run's summary and provenance")

    compare = command("compare", _compare, "show what differs between two runs")
    compare.add_argument("folder", metavar="DIR")
    compare.add_argument("runs", nargs="*", metavar="RUN", help="numbers or ids from `npr history`; default: last two")

    prune = command("prune", _prune, "free the space of cached results that recent runs do not use")
    prune.add_argument("folder", metavar="DIR")
    prune.add_argument("--keep", type=int, default=1, metavar="N", help="what the latest N runs use; default: 1")
    prune.add_argument("--evaluations", action="store_true", help="also the costly runs of models that they do not use")
    prune.add_argument("--dry-run", action="store_true", help="only list what would go")
    return npr


def _init(arguments: argparse.Namespace) -> int:
    from nprpipe.flows import examples

    if arguments.list:
        for name, example in examples.available().items():
            print(f"{name:<22}{examples.about(example)}")
        return 0
    study = examples.copy(arguments.example or examples.DEFAULT, Path(arguments.folder))
    print(f"Wrote {study}. Next: npr run {shlex.quote(str(study))}")
    return 0


def _check(arguments: argparse.Namespace) -> int:
    from nprpipe.flows.pipeline import Options, plan
    from nprpipe.flows.terminal import show_plan
    from nprpipe.tasks.session import Observer

    options = Options(None, arguments.workers, arguments.scheduler, arguments.cluster)
    show_plan(*plan(arguments.study, options, Observer()))
    return 0


def _run(arguments: argparse.Namespace) -> int:
    from nprpipe.flows.pipeline import Options, open_run
    from nprpipe.flows.terminal import Bars, show_summary

    where = (arguments.workers, arguments.scheduler, arguments.cluster)
    options = Options(arguments.out, *where, arguments.seed, arguments.fresh)
    with Bars() as bars, open_run(arguments.study, options, bars) as started:
        if arguments.direct:
            result = started.walk()
        else:
            from nprpipe.flows.orchestrated import run_with_prefect

            result = run_with_prefect(started)
    show_summary(result.summary, result.report)
    return _VERDICT_STATUS.get(result.verdict or "", _NO_PASS) if arguments.require_pass else 0


def _serve(arguments: argparse.Namespace) -> int:
    from dataclasses import fields

    from nprpipe.flows.service.serve import Service, serve

    try:
        serve(Service(*(getattr(arguments, flag.name) for flag in fields(Service))))
    except KeyboardInterrupt:
        print("npr: Stopped. An unfinished run goes on when the service is started again.", file=sys.stderr)
    return 0


def _trigger(arguments: argparse.Namespace) -> int:
    from nprpipe.flows.service.trigger import data_flags, trigger
    from nprpipe.flows.settings import load_prefect, silence

    data = data_flags(arguments.data)
    load_prefect()
    silence()
    page = trigger(arguments.name, data, wait=arguments.wait)
    print(f"{'Finished' if arguments.wait else 'Queued'}: {page}")
    return 0


def _history(arguments: argparse.Namespace) -> int:
    from nprpipe.flows.runs import show_history

    show_history(arguments.folder, as_json=arguments.json)
    return 0


def _compare(arguments: argparse.Namespace) -> int:
    from nprpipe.flows.runs import show_comparison

    show_comparison(arguments.folder, arguments.runs)
    return 0


def _prune(arguments: argparse.Namespace) -> int:
    from nprpipe.flows.runs import show_pruning

    show_pruning(arguments.folder, arguments.keep, evaluations=arguments.evaluations, dry_run=arguments.dry_run)
    return 0


def _complain(message: object, status: int) -> int:
    print(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", f"npr: {message}"), file=sys.stderr)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if arguments.version:
        from importlib import metadata

        print(f"nprcore {metadata.version('nprcore')}")
        return 0
    if "action" not in arguments:
        parser().print_help()
        return 2
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads and starts threads that would sit idle
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(arguments.action(arguments))
    except InputError as error:
        return _complain(error, 2)
    except (RunError, OSError) as error:
        return _complain(error, 1)
    except MemoryError:
        return _complain("Out of memory. Use fewer workers, particles or simulations.", 1)
    except KeyboardInterrupt:
        return _complain("Interrupted. What had finished is kept; run again to go on from there.", 1)
