"""Where the work runs: this process, a local Dask cluster, a scheduler, or a cluster started from its class."""

import importlib
import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError

from nprcore.errors import RunError, suggest
from nprcore.parallel import THREAD_VARIABLES
from nprcore.study.fields import Count, Section, key
from nprcore.study.yamlfile import read_document

_CALM = {  # Dask otherwise watches itself many times a second, on cores that the model needs
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.worker.profile.enabled": False,
}
_RESTARTS = 20


class Tls(Section):
    ca: str = key("The certificate authority's file.")
    cert: str = key("This side's certificate.")
    key: str = key("Its private key.")


class ClusterFile(Section):
    """The file behind `--cluster`. It belongs to the operator, so it is no part of a study."""

    cluster_class: str | None = Field(None, alias="class", description="Such as `dask_jobqueue.SLURMCluster`.")
    arguments: dict[str, Any] = key("The class's keyword arguments.", {})
    scale: Count | None = key("A fixed number of workers.", None)
    adapt: dict[str, Any] | None = key("Arguments for adaptive scaling, such as `minimum` and `maximum`.", None)
    scheduler: str | None = key("Instead of a class: the address of a running scheduler.", None)
    tls: Tls | None = key("Certificates, relative to this file.", None)

    @classmethod
    def read(cls, path: Path) -> "ClusterFile":
        document = read_document(path)
        try:
            spec = cls.model_validate(document.data)
        except ValidationError as invalid:
            error = invalid.errors()[0]
            known = [field.alias or name for name, field in cls.model_fields.items()]
            hint = suggest(str(error["loc"][0]), known) if error["type"] == "extra_forbidden" else ""
            raise document.error(error["loc"], error["msg"], hint) from None
        if (spec.cluster_class is None) == (spec.scheduler is None):
            raise document.error([], "names no cluster, or two", "Give either `class` or `scheduler`.")
        if spec.scale and spec.adapt is not None:
            raise document.error(["adapt"], "the number of workers is set twice", "Give either `scale` or `adapt`.")
        files = {name: str(path.absolute().parent / file) for name, file in spec.tls or ()}
        for name, file in files.items():
            if not Path(file).is_file():
                raise document.error(["tls", name], f"there is no file {file}", "Correct the path.")
        if spec.cluster_class:
            try:
                spec.load_class()
            except (ImportError, AttributeError, ValueError) as error:
                raise document.error(
                    ["class"], str(error), "Write it as module.Class, and install its package."
                ) from None
        return spec.model_copy(update={"tls": Tls(**files)}) if files else spec

    def load_class(self) -> Any:
        module, _, name = str(self.cluster_class).rpartition(".")
        return getattr(importlib.import_module(module), name)

    def security(self) -> dict[str, Any]:
        """The keyword argument that gives a cluster or a client these certificates."""
        from distributed import Security

        if not self.tls:
            return {}
        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_{part}": getattr(self.tls, part) for role in roles for part in ("cert", "key")}
        return {"security": Security(require_encryption=True, tls_ca_file=self.tls.ca, **files)}


@dataclass(frozen=True)
class Connection:
    client: Any
    tend: Callable[[], None] = lambda: None  # called while waiting for results


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def connect(spec: ClusterFile, stack: ExitStack) -> Connection:
    """To a scheduler, or to a new cluster of the given class. `stack` closes what was opened."""
    _quieten()
    options = spec.security()
    if spec.scheduler:
        return Connection(_client(spec.scheduler, stack, **options))
    _calm(stack)
    try:
        cluster = stack.enter_context(spec.load_class()(**options | spec.arguments))
        if spec.adapt is not None:
            cluster.adapt(**spec.adapt)
        elif spec.scale:
            cluster.scale(spec.scale)
    except Exception as error:
        raise RunError(f"{spec.cluster_class} did not start: {error}") from None
    return Connection(_client(cluster, stack, **options))


def start_local(workers: int, stack: ExitStack) -> Connection:
    """A scheduler in this process and workers beside it, all on the loopback address.

    The workers are plain guarded processes. Dask's own launcher would import the user's script again, and would
    leave a solver running if this process were killed.
    """
    from distributed import LocalCluster

    from nprcore.models.command.watchdog import spawn

    _quieten()
    _calm(stack)
    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="npr-dask-", ignore_cleanup_errors=True))
    cluster = stack.enter_context(
        LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "worker_ttl": None},
            silence_logs=logging.CRITICAL,
        )
    )
    command = [sys.executable, "-P", "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    command += ["--no-nanny", "--no-dashboard", "--nthreads=1", "--memory-limit=0", f"--local-directory={scratch}"]
    command += ["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    settings = {
        "DASK_" + name.upper().replace(".", "__").replace("-", "_"): str(value) for name, value in _CALM.items()
    }
    environment = os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | settings
    launched: list[subprocess.Popen[Any]] = []

    def tend() -> None:
        while sum(process.poll() is None for process in launched) < workers:
            if len(launched) >= workers + _RESTARTS:
                raise RunError("The local workers keep dying. Run with `--workers 1` to see why.")
            launched.append(
                stack.enter_context(
                    spawn(command, env=environment, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
                )
            )

    tend()
    return Connection(_client(cluster, stack), tend)


def _calm(stack: ExitStack) -> None:
    import dask

    stack.enter_context(dask.config.set(_CALM))


def _quieten() -> None:
    import distributed  # importing it sets the levels of its loggers

    for name in (distributed.__name__, "distributed.client", "tornado", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)


def _client(target: Any, stack: ExitStack, **options: Any) -> Any:
    import warnings

    import distributed
    from distributed.versions import VersionMismatchWarning

    class Client(distributed.Client):
        def __del__(self) -> None:
            """Dask's own waits half a minute, and then prints a traceback, if the client never connected."""

    _quieten()
    warnings.filterwarnings("ignore", category=VersionMismatchWarning)  # each task checks the versions that matter
    try:
        return stack.enter_context(Client(target, set_as_default=False, timeout=15, **options))
    except (OSError, TypeError, ValueError, RuntimeError) as error:
        cause = "it needs certificates" if "ssl_context" in str(error) else str(error).rstrip(".")
        hint = "Check its address. For TLS, give it with the certificates in a `--cluster` file."
        raise RunError(f"Cannot reach the Dask scheduler: {cause}. {hint}") from None
