"""An executor over Dask, which sizes tasks by their cost and keeps cheap work in the process."""

import math
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from typing import Any

from nprcore.errors import RunError
from nprcore.parallel import TASK_SECONDS, Item, Result, Serial
from nprcore.remote import Parcel
from nprpipe.tasks.cluster import ClusterFile, Connection, connect, start_local, usable_cores

_ROUND_TRIP = 0.03
"""Seconds of work below which a batch is done sooner here than sent out."""

_START_UP = 3.0
"""Seconds of work after which starting a local cluster pays."""

_GONE = "The Dask scheduler went away. Run again; what had finished is kept."


@dataclass
class DaskExecutor:
    """Connects when first needed. On a given `cluster` all work goes out, since the model may run only there."""

    stack: ExitStack
    local_workers: int | None = None  # None: one per core, started once there is enough to do
    cluster: ClusterFile | None = None
    notify: Callable[[str], None] = lambda text: None
    connection: Connection | None = None
    _kept_seconds: float = 0.0
    _counted: tuple[float, int] = field(default=(-math.inf, 0))

    @property
    def workers(self) -> int:
        if self.cluster is None:
            return self.local_workers or usable_cores()
        return max(1, self._threads())

    def run(
        self, function: Callable[[Item], Result], items: Sequence[Item], *, seconds: float, cores: int = 1
    ) -> Iterator[tuple[int, Result]]:
        if not len(items) or (self.cluster is None and self._stays_here(len(items), seconds)):
            return Serial().run(function, items, seconds=seconds)
        return self._spread(function, items, seconds, cores)

    def _stays_here(self, n: int, seconds: float) -> bool:
        if n == 1 or self.workers == 1:
            return True
        if self.connection:
            return n * seconds < _ROUND_TRIP
        if n * seconds >= _ROUND_TRIP:
            self._kept_seconds += n * seconds
        return self.local_workers is None and self._kept_seconds < _START_UP

    def _connected(self) -> Connection:
        if self.connection is None:
            self.connection = (
                connect(self.cluster, self.stack) if self.cluster else start_local(self.workers, self.stack)
            )
            where = self.connection.client.scheduler.address
            self.notify(f"Dask cluster at {where}" + ("" if self.cluster else f" with {self.workers} workers"))
        return self.connection

    def _threads(self) -> int:
        if time.monotonic() > self._counted[0] + max(1, self._counted[1] / 8):
            client = self._connected().client
            try:
                self._counted = (time.monotonic(), sum(client.nthreads().values()))
            except (OSError, AttributeError):  # a client that has lost its scheduler has None in its place
                raise RunError(_GONE) from None
        return self._counted[1]

    def _spread(self, function: Any, items: Sequence[Any], seconds: float, cores: int) -> Iterator[tuple[int, Any]]:
        import cloudpickle
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
        from distributed.comm import CommClosedError

        connection, pickled = self._connected(), cloudpickle.dumps(function)
        rounds = math.ceil(len(items) * seconds / TASK_SECONDS / self.workers) if seconds < TASK_SECONDS else len(items)
        size = math.ceil(len(items) / (max(rounds, 1) * self.workers))
        waiting = list(reversed(range(0, len(items), size)))
        running: dict[Any, int] = {}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while waiting or running:
                # A backlog keeps workers busy and tells an adaptive cluster to grow; runs on several cores get none.
                window = max(1, self.workers // cores) if cores > 1 else 4 * self.workers + 12
                if firsts := [waiting.pop() for _ in range(min(len(waiting), window - len(running)))]:
                    parcels = [pickle.dumps(Parcel(pickled, pickle.dumps(items[i : i + size]))) for i in firsts]
                    futures = connection.client.map(pickle.loads, parcels, key="model", pure=False, batch_size=16)
                    for future, first in zip(futures, firsts, strict=True):
                        running[future] = first
                        future.add_done_callback(finished.put)
                ready = [self._wait(finished, connection)]
                while not finished.empty():
                    ready.append(finished.get())
                for future, (results, printed) in zip(ready, self._gather(ready, connection), strict=True):
                    print(printed, end="")
                    yield from enumerate(results, start=running.pop(future))
        except KilledWorker:
            raise RunError(
                "The model killed every worker that ran it. If it can crash its process, run it as a `command` model."
            ) from None
        except ModuleNotFoundError as error:
            raise RunError(f"A worker cannot import '{error.name}'. Install the same packages there as here.") from None
        except (CancelledError, CommClosedError, ClosedClientError):
            raise RunError(_GONE) from None
        finally:
            for future in running:
                future.release()

    def _gather(self, ready: list[Any], connection: Connection) -> list[Any]:
        """In a thread, since a result that was lost with its worker blocks until another worker has been started."""
        answer: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def fetch() -> None:
            try:
                answer.put(connection.client.gather(ready))
            except BaseException as error:
                answer.put(error)

        threading.Thread(target=fetch, daemon=True).start()
        if isinstance(gathered := self._wait(answer, connection), BaseException):
            raise gathered
        return list(gathered)

    def _wait(self, arrivals: "queue.SimpleQueue[Any]", connection: Connection) -> Any:
        """The next arrival. The cluster is looked after meanwhile."""
        waited = 0
        while True:
            waited += 1
            with suppress(queue.Empty):
                return arrivals.get(timeout=1)
            connection.tend()
            if connection.client.status != "running":
                raise CancelledError
            if waited == 10 and not self._threads():
                self.notify("Waiting for a worker to join the cluster")
