"""Running tasks on a Dask cluster, whose machines are checked first."""

import logging
import math
import pickle
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from abm.internal import Monitor, in_bytes
from experiments.runs.cases import Case
from experiments.runs.pools import Pool
from experiments.runs.reporting import Reporter
from experiments.runs.tasks import Task
from experiments.sources.versions import code_fingerprint, networkx_version
from meanfield import InputError

_CONNECT_SECONDS = 10
_RECOUNT_SECONDS = 2
_LOST = "the connection to the Dask scheduler was lost"


class ClusterLost(OSError):
    pass


class Cluster:
    """A client whose scheduler and workers have the same code as this process."""

    def __init__(self, client: Any) -> None:
        self.client = client
        self._memory: dict[str, float] = {}
        self._threads: dict[str, int] = {}
        self._networkx: dict[str, str] = {}  # each worker's version
        self._largest: Case | None = None
        with self.reaching():
            _check_code("the Dask scheduler", client.run_on_scheduler(_questionnaire())[0])
        self.count_threads()

    def count_threads(self) -> int:
        """Workers that are new since the last count are checked."""
        with self.reaching():
            threads = self.client.nthreads()
            new = [address for address in threads if address not in self._memory]
            # A worker may leave at any moment, and then does not answer.
            answers = (
                self.client.run(_questionnaire(), workers=new, on_error="ignore") if new else {}
            )
        for address, (fingerprint, memory, networkx) in answers.items():
            _check_code(f"the Dask worker {address}", fingerprint)
            self._memory[address], self._threads[address] = memory, threads[address]
            self._networkx[address] = networkx
        if answers and self._largest:
            self.require_fit_for(self._largest)
        return int(sum(threads.values()))

    def require_fit_for(self, case: Case) -> None:
        """Refuse workers, now or when they join, that cannot run this case as it would run here."""
        self._largest = case
        if case.source.library_versions():
            self._require_same_networkx()
        self._require_room(case)

    def _require_same_networkx(self) -> None:
        ours = networkx_version()
        for address, theirs in self._networkx.items():
            if theirs != ours:
                raise InputError(
                    f"the Dask worker {address} has NetworkX {theirs}, but this machine has "
                    f"{ours}, and a family's graphs may differ between them; install {ours} there"
                )

    def _require_room(self, case: Case) -> None:
        if self._memory and case.bytes_needed > (free := max(self._memory.values())):
            raise InputError(
                f"the case {case.name} would need {in_bytes(case.bytes_needed)} of memory, "
                f"but no Dask worker has more than {in_bytes(free)}"
            )
        for address, threads in self._threads.items():
            if threads * case.bytes_needed > (free := self._memory[address]):
                raise InputError(
                    f"the case {case.name} would need {in_bytes(case.bytes_needed)} of memory for "
                    f"each thread, but the Dask worker {address} has {in_bytes(free)} for "
                    f"{threads}; give it more memory or fewer threads"
                )

    def check_connection(self) -> None:
        if self.client.status != "running":
            raise ClusterLost(_LOST)

    @contextmanager
    def reaching(self) -> Iterator[None]:
        self.check_connection()
        try:
            yield
        except OSError:
            raise ClusterLost(_LOST) from None


class ClusterPool(Pool):
    def __init__(self, cluster: Cluster, cases: Sequence[Case], reporter: Reporter) -> None:
        super().__init__(1)
        self._cluster, self._reporter, self._counted = cluster, reporter, -math.inf
        self._executor = cluster.client.get_executor(pure=False)
        self._name = f"graphon-abm-{secrets.token_hex(8)}"
        with cluster.reaching():
            packed = pickle.dumps({case.id: case for case in cases})
            cluster.client.register_plugin(_holder(packed), name=self._name)

    def close(self) -> None:
        super().close()
        if self._cluster.client.status == "running":
            with suppress(Exception):  # a worker that has just come or gone may not know it
                self._cluster.client.unregister_worker_plugin(self._name)

    @property
    def workers(self) -> int:
        """Counted again now and then, as a cluster grows and shrinks."""
        if time.monotonic() > self._counted + _RECOUNT_SECONDS:
            threads = self._cluster.count_threads()
            if not threads and not self.idle:
                self._reporter.notice(
                    "waiting for workers: there are none, and the study goes on when some come"
                )
            self._workers, self.idle, self._counted = max(threads, 1), not threads, time.monotonic()
        return self._workers

    def completed(self, tasks: Iterator[Task]) -> Iterator[list[tuple[Task, Future[Any]]]]:
        for finished in super().completed(tasks):
            self._cluster.check_connection()
            if any(future.cancelled() for _, future in finished):
                raise ClusterLost(_LOST)
            if any(future.exception() for _, future in finished):
                self._cluster.count_threads()  # a worker that has only just joined may be at fault
            yield finished

    def _submit(self, task: Task, monitor: Monitor) -> Future[Any]:
        self._cluster.check_connection()
        # Packed, a task cannot kill a worker that has joined without our package.
        packed = pickle.dumps(vars(task) | {"case": task.case.id})
        future: Future[Any] = self._executor.submit(_unpacker(), self._name, packed)
        return future


def _questionnaire() -> Callable[..., tuple[str, float, str]]:
    """A local function is sent with its code, so it also runs where we are not installed."""

    def answer(dask_worker: Any = None) -> tuple[str, float, str]:
        try:
            from abm.internal import available_bytes
            from experiments.sources.versions import code_fingerprint, networkx_version

            # Dask hands a scheduler itself under this name too, and it has no such limit.
            limit = getattr(getattr(dask_worker, "memory_manager", None), "memory_limit", None)
            memory = min(available_bytes(), limit or float("inf"))
            return code_fingerprint(), memory, networkx_version()
        except Exception as error:
            return f"! {error}", 0.0, ""

    return answer


def _holder(packed: bytes) -> Any:
    """Dask hands it once to each worker, also to one that joins later. It holds the networks."""
    from distributed import WorkerPlugin

    class Cases(WorkerPlugin):
        cases = None

    holder = Cases()
    holder.packed = packed
    return holder


def _unpacker() -> Callable[[str, bytes], Any]:
    def unpack_and_run(name: str, packed: bytes) -> Any:
        from distributed import get_worker

        from experiments.runs.tasks import Task, run_task

        holder, task = get_worker().plugins[name], pickle.loads(packed)
        holder.cases = holder.cases or pickle.loads(holder.packed)
        return run_task(Task(**task | {"case": holder.cases[task["case"]]}))

    return unpack_and_run


def _check_code(machine: str, fingerprint: str) -> None:
    if fingerprint != code_fingerprint():
        lacking = f"lacks graphon-abm, or has another release ({fingerprint[2:]})"
        fault = lacking if fingerprint.startswith("!") else "has other code of graphon-abm"
        raise InputError(f"{machine} {fault}; install there the very code that runs here")


@contextmanager
def connected(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs the extra 'dask': in the project's folder, pip install '.[dask]'"
        ) from None
    # We report a lost connection ourselves; Dask would log a traceback for each retry.
    for name in ("distributed", "distributed.client", "tornado.application", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    try:
        yield client
    finally:
        client.close(timeout=2)
