"""Which Prefect server to talk to, and the settings that must be in place before Prefect is imported."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nprcore.errors import InputError, RunError
from nprcore.models.folders import user_cache
from nprcore.tables.formats.files import shown

NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}
SECRETS = ("PREFECT_API_AUTH_STRING", "PREFECT_SERVER_API_AUTH_STRING", "PREFECT_API_KEY")

_IMPATIENT_SECONDS = 20
_BUSY_PAUSES = (0.1, 0.3, 1, 2)  # seconds; a server on SQLite answers 503 when two writes meet


def load_prefect() -> Any:
    """Prefect's settings. The user's profiles are read, but their Prefect home is neither created nor written to.

    A program that has imported Prefect itself keeps its own set-up.
    """
    if "prefect" not in sys.modules:
        home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect")
        os.environ.setdefault("PREFECT_PROFILES_PATH", os.path.expanduser(home / "profiles.toml"))  # noqa: PTH111
        os.environ.update(NO_TELEMETRY, PREFECT_HOME=str(user_cache("prefect")))
        os.environ["PREFECT_SILENCE_API_URL_MISCONFIGURATION"] = "true"
    try:
        from prefect.settings import get_current_settings
    except ValueError as error:  # its text may quote a secret
        names = [".".join(map(str, e["loc"])) for e in getattr(error, "errors", list)()]
        hint = "Check the PREFECT_ variables, your Prefect profile and prefect.toml."
        raise InputError(f"Prefect refuses its settings {', '.join(names)}".strip(), hint=hint) from None
    return get_current_settings()


def silence() -> None:
    """Prefect's logs go on to its server, and no longer to the terminal."""
    from prefect.logging.configuration import ensure_logging_setup
    from prefect.logging.handlers import PrefectConsoleHandler

    ensure_logging_setup()
    logging.raiseExceptions = False
    for handler in logging.root.handlers[:]:
        if isinstance(handler, PrefectConsoleHandler):
            handler.setLevel(logging.CRITICAL + 1)
    for handler in logging.getLogger("prefect._internal").handlers:  # Prefect resets its loggers' own levels
        handler.setLevel(logging.CRITICAL + 1)


@dataclass(frozen=True)
class Server:
    url: str
    secret: str | None = field(default=None, repr=False)

    @classmethod
    def configured(cls, otherwise: str = "") -> "Server | None":
        """The one in `PREFECT_API_URL` or the user's profile."""
        api = load_prefect().api
        url = api.url or otherwise
        if url and not url.startswith(("http://", "https://")):
            raise InputError("PREFECT_API_URL is not an address", hint="Write it as http://HOST:4200/api.")
        if "@" in url:
            raise InputError("PREFECT_API_URL holds a password", hint="Put it in PREFECT_API_AUTH_STRING instead.")
        return cls(url.rstrip("/"), api.auth_string and api.auth_string.get_secret_value()) if url else None

    @property
    def ui(self) -> str:
        return shown(self.url).removesuffix("/api")

    def environment(self) -> dict[str, str]:
        return {"PREFECT_API_URL": self.url} | ({"PREFECT_API_AUTH_STRING": self.secret} if self.secret else {})

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Point Prefect at this server, without putting its secret where a solver would inherit it."""
        from prefect import settings

        with settings.temporary_settings(
            {settings.PREFECT_API_URL: self.url, settings.PREFECT_API_AUTH_STRING: self.secret}
        ):
            yield

    @contextmanager
    def client(self, *, patient: bool = True) -> Iterator["Api"]:
        """Prefect's client tries again for a minute. A caller with a loop of its own does not want that."""
        from prefect import settings
        from prefect.client.orchestration import get_client

        hasty: Any = {settings.PREFECT_CLIENT_MAX_RETRIES: 0, settings.PREFECT_API_REQUEST_TIMEOUT: _IMPATIENT_SECONDS}
        with (
            self.in_use(),
            settings.temporary_settings({} if patient else hasty),
            self.translating(),
            get_client(sync_client=True) as client,
        ):
            yield Api(self, client)

    def check(self) -> None:
        """The health check needs no secret, so this asks for something that does."""
        with self.client(patient=False) as api:
            api.post("/flows/count", {})

    @contextmanager
    def translating(self) -> Iterator[None]:
        import httpx

        try:
            yield
        except httpx.HTTPStatusError as error:
            status = error.response.status_code
            hint = {
                401: "Set PREFECT_API_AUTH_STRING (or PREFECT_API_KEY) to its secret.",
                403: "Set PREFECT_API_AUTH_STRING (or PREFECT_API_KEY) to its secret.",
                404: "Check PREFECT_API_URL; it usually ends in /api.",
            }.get(status, "See its log.")
            raise RunError(f"The Prefect server at {shown(self.url)} refused (HTTP {status}). {hint}") from None
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise RunError(
                f"Cannot reach the Prefect server at {shown(self.url)} ({type(error).__name__}). "
                "Start it, or correct PREFECT_API_URL."
            ) from None


@dataclass(frozen=True)
class Api:
    """Prefect's REST API as JSON, through its own client, which knows about secrets, TLS and CSRF tokens."""

    server: Server
    client: Any

    def post(self, path: str, body: Any) -> Any:
        return self.request("POST", path, body)

    def request(self, method: str, path: str, body: Any = None) -> Any:
        import httpx

        with self.server.translating():
            for pause in (*_BUSY_PAUSES, None):
                try:
                    response = self.client.request(method, path, json=body)
                    break
                except httpx.HTTPStatusError as error:
                    if pause is None or error.response.status_code != httpx.codes.SERVICE_UNAVAILABLE:
                        raise
                    time.sleep(pause)
        try:
            return response.json() if response.content else None
        except ValueError:
            raise RunError(
                f"{shown(self.server.url)} is not a Prefect API. Its address usually ends in /api."
            ) from None
