"""Prefect servers of our own: a temporary one for a run, and a lasting one, with its UI, for the service."""

import os
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from nprcore.errors import RunError
from nprcore.models.command import watchdog
from nprpipe.flows.settings import NO_TELEMETRY, Server

_START_SECONDS = 300

_COMMON = {
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_LOGGING_LEVEL": "ERROR",
}
_TEMPORARY = {"PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false", "PREFECT_SERVER_UI_ENABLED": "false"}
_LASTING = {
    "PREFECT_SERVER_UI_API_URL": "/api",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
}


@dataclass
class LocalServer:
    """This process holds the socket, so no other can take the port, and requests wait while the server starts."""

    listener: socket.socket
    home: Path
    secret: str | None = field(repr=False)
    temporary: bool
    _running: ExitStack = field(default_factory=ExitStack)
    _process: subprocess.Popen[bytes] | None = None

    @cached_property
    def address(self) -> Server:
        host, port = self.listener.getsockname()[:2]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return Server(f"http://{f'[{host}]' if ':' in host else host}:{port}/api", self.secret)

    @property
    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def start(self) -> None:
        self.stop()
        descriptor, kind = self.listener.fileno(), "temporary" if self.temporary else "lasting"
        command = [sys.executable, "-P", "-m", "nprpipe.flows.server.process", str(descriptor), kind]
        with (self.home / "server.log").open("wb") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._process = self._running.enter_context(
                watchdog.spawn(command, env=self._environment(), cwd=self.home, pass_fds=[descriptor], **streams)
            )
        if self.temporary:  # it is never started again, so if it dies, requests must fail and not wait
            self.listener.close()

    def wait(self) -> None:
        import httpx

        deadline = time.monotonic() + _START_SECONDS
        with httpx.Client(timeout=1, trust_env=False) as client:
            while self.alive and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    client.get(f"{self.address.url}/health")
                    return
        said = (self.home / "server.log").read_text(errors="replace").strip().splitlines() or ["it said nothing"]
        raise RunError(f"The Prefect server did not start ({said[-1]}). `npr run --direct` needs none.")

    def stop(self) -> None:
        with self._running:
            if self._process and self.alive and not self.temporary:
                self._process.terminate()
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(5)

    def _environment(self) -> Mapping[str, str]:
        """The operator's server settings hold for a lasting server. A temporary one must not touch their database."""
        kept = () if self.temporary else ("PREFECT_SERVER_",)
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_") or k.startswith(kept)}
        defaults = _COMMON | (_TEMPORARY if self.temporary else _LASTING)
        defaults["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = self.address.ui
        own = {"PREFECT_HOME": str(self.home), "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.home / "ui")}
        own |= {"PREFECT_SERVER_API_AUTH_STRING": self.secret} if self.secret else {}
        return defaults | inherited | own | NO_TELEMETRY


@contextmanager
def local_server(home: Path, host: str, port: int, secret: str | None, *, temporary: bool) -> Iterator[LocalServer]:
    """Started, but not yet answering: call `wait`."""
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise RunError(
            f"Cannot listen on {host}:{port}: {cause}. Choose another `--port`, or set PREFECT_API_URL to use a "
            "server that is running."
        ) from None
    no_proxy = os.environ.get("no_proxy") or os.environ.get("NO_PROXY", "")
    os.environ["no_proxy"] = os.environ["NO_PROXY"] = f"{no_proxy},127.0.0.1".lstrip(",")
    with listener:
        server = LocalServer(listener, home, secret, temporary)
        try:
            server.start()
            yield server
        finally:
            server.stop()


@contextmanager
def temporary_server() -> Iterator[LocalServer]:
    secret = f"npr:{secrets.token_urlsafe(24)}"
    with watchdog.scratch() as home, local_server(home, "127.0.0.1", 0, secret, temporary=True) as server:
        yield server
