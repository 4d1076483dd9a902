"""What the operator decided for one served study. It reaches a run through the environment, never through Prefect."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from nprcore.errors import InputError
from nprpipe.flows.pipeline import Options


@dataclass(frozen=True)
class Assignment:
    name: str
    study: str
    out: str = field(repr=False)  # this study's own folder; a URL may hold a password
    roots: tuple[str, ...] = field(default=(), repr=False)
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | None = None

    def options(self, data: Mapping[str, str]) -> Options:
        return Options(self.out, self.workers, self.scheduler, self.cluster, data=data)

    def environment(self) -> dict[str, str]:
        values = {**vars(self), "roots": "\n".join(self.roots)}
        return {f"NPR_{key.upper()}": str(value or "") for key, value in values.items()}

    @classmethod
    def from_environment(cls) -> "Assignment":
        def given(key: str) -> str:
            return os.environ.get(f"NPR_{key}", "")

        if missing := [f"NPR_{key}" for key in ("NAME", "STUDY", "OUT") if not given(key)]:
            raise InputError(f"{missing[0]} is not set", hint="Set it in the environment of the flow run.")
        return cls(
            given("NAME"),
            given("STUDY"),
            given("OUT"),
            tuple(given("ROOTS").splitlines()),
            int(given("WORKERS")) if given("WORKERS") else None,
            given("SCHEDULER") or None,
            given("CLUSTER") or None,
        )
