"""The stage graph, its Prefect flow, the service and the command line. The names in `__all__` are the public API."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nprcore.errors import InputError, RunError
    from nprpipe.flows.api import check, run
    from nprpipe.flows.result import Result
    from nprpipe.flows.service.trigger import trigger

__all__ = ["InputError", "Result", "RunError", "check", "run", "trigger"]

_HOMES = {
    "InputError": "nprcore.errors",
    "RunError": "nprcore.errors",
    "Result": "nprpipe.flows.result",
    "check": "nprpipe.flows.api",
    "run": "nprpipe.flows.api",
    "trigger": "nprpipe.flows.service.trigger",
}


def __getattr__(name: str) -> Any:
    """Imports on first use, so that `npr --help` loads no mathematics."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)
