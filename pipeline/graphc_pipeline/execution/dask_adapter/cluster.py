"""One run's view of a Dask cluster whose workers may come and go.

Every wait for workers goes through `DaskCluster.wait_for_workers`, which has one deadline whatever happens meanwhile.
"""

import concurrent.futures
import contextlib
import itertools
import re
import time
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, KilledWorker

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import log
from graphc_pipeline.execution.dask_adapter import worker, worker_events
from graphc_pipeline.execution.dask_adapter.demand import WorkerDemand
from graphc_pipeline.execution.dask_adapter.registry import WorkerRegistry
from graphc_pipeline.execution.dask_adapter.requirements import Requirements
from graphc_pipeline.execution.resources.memory import MemoryNeed, not_enough_memory, worker_size_for, workers_that_hold
from graphc_pipeline.storage.faults import StoreError
from graphc_pipeline.storage.redaction import scrub

ATTEMPTS = 4  # At each task, if the store fails.
POLL_SECONDS = 0.5
ANSWER_SECONDS = 10.0  # For a worker to answer a short question.
_LEAST_SCHEDULER_SECONDS = 30.0  # For the scheduler to answer, however short the run's timeout is.
_GOODBYE_SECONDS = 3.0

Key = tuple[str, int]


@contextlib.contextmanager
def reaching_the_scheduler() -> Iterator[None]:
    """Turn any exception of the requests within into the error that the scheduler went away."""
    try:
        yield
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise GraphCError(scrub(f"The Dask scheduler went away ({cause}); run the same command to resume.")) from None


class DaskCluster:
    """Polls the scheduler of `client` for one run, and waits up to `timeout` seconds whenever workers are lacking.

    A cluster that the run has started for itself has no `requirements`, and cannot grow. `heartbeat` is called at each
    poll, and may raise to end the run.
    """

    def __init__(
        self,
        client: Client,
        run_id: str,
        timeout: float,
        requirements: Requirements | None,
        heartbeat: Callable[[], None] | None,
    ) -> None:
        self.client, self.timeout = client, timeout
        self.workers = WorkerRegistry(client, requirements)
        self.title = ""  # Of the batch that is running.
        self._run_id, self._heartbeat = run_id, heartbeat
        self._demand = WorkerDemand(client, run_id) if requirements else None
        self._at_start: dict[str, int] = {}  # The usable bytes of the first workers.
        self._progress: dict[str, float] = {}
        self._warned: dict[str, str] = {}
        self._key_numbers, self._last_poll, self._has_logged_compiling = itertools.count(), 0.0, False

    def start(self) -> None:
        """Admit the workers that are there. One that fails its check ends the run, since the rest will be no better."""
        worker_events.subscribe(self.client, self._run_id, self._on_event)
        self._list_workers()
        self._finish_checks()
        for address, cause in self.workers.misfits().items():
            raise GraphCError(f"Worker {address} cannot take part: {cause}.")
        self._at_start = self.workers.usable

    def close(self) -> None:
        """Withdraw from the cluster, and stop the run's tasks on its workers."""
        self.workers.close()
        with contextlib.suppress(Exception):  # The scheduler may be what failed.
            worker_events.unsubscribe(self.client, self._run_id)
            if self._demand:
                self._demand.close()
        if self.client.status == "running":
            self.ask_workers(list(self.workers.usable), worker.end_run, self._run_id, seconds=_GOODBYE_SECONDS)

    def new_key(self, step: str = "") -> Key:
        """Return an unused Dask key, which the dashboard shows under the title of the batch and the step."""
        words = re.findall(r"[a-z]+", f"{self.title.rpartition(':')[2]} {step}")
        # Dask cuts a key's name at the first hyphen that is followed by a digit.
        return f"{'_'.join(words)}-0{self._run_id}", next(self._key_numbers)

    def ask_scheduler(self, request: str, **arguments: Any) -> Any:
        """Make a request of the scheduler and return its answer."""
        with reaching_the_scheduler():
            if self.client.status != "running" or self.client.scheduler is None:
                raise ConnectionError("the connection closed")
            seconds = max(self.timeout, _LEAST_SCHEDULER_SECONDS)
            return self.client.sync(getattr(self.client.scheduler, request), **arguments, callback_timeout=seconds)

    def ask_workers(
        self, addresses: list[str], function: Callable[..., Any], *arguments: Any, seconds: float = ANSWER_SECONDS
    ) -> dict[str, Any]:
        """Call a function on these workers, and return the answers of those that give one, by address."""
        with contextlib.suppress(Exception):
            if addresses:
                options: dict[str, Any] = {"workers": addresses, "on_error": "ignore", "callback_timeout": seconds}
                return dict(self.client.run(function, *arguments, **options))
        return {}

    def _list_workers(self) -> None:
        """Call the run's heartbeat, then update the registry from finished checks and the scheduler's worker list."""
        if self._heartbeat:
            self._heartbeat()
        self.workers.collect_checks()
        self.workers.update(self.ask_scheduler("identity", n_workers=-1)["workers"])
        self._last_poll = time.monotonic()

    def _finish_checks(self) -> None:
        """Wait a limited time for the workers' checks that are under way now, and then update the registry."""
        self.workers.wait_for_checks(max(self.timeout, _LEAST_SCHEDULER_SECONDS))
        self._list_workers()

    def poll(self) -> None:
        """Ask the scheduler for its workers, and warn of each one that has newly failed its check."""
        self._list_workers()
        for address, cause in self.workers.misfits().items() - self._warned.items():
            log.warning("Worker %s cannot take part: %s.", address, cause)
            self._warned[address] = cause

    def poll_if_due(self) -> bool:
        """Poll unless that has just been done, and say whether it was due."""
        if is_due := time.monotonic() - self._last_poll > POLL_SECONDS:
            self.poll()
        return is_due

    def reserve_workers(self, count: int) -> None:
        """Have an adaptive cluster keep at least this many workers until the run ends."""
        if self._demand:
            with reaching_the_scheduler():
                self._demand.raise_to(count, self.workers.most_threads)

    def _workers_needed(self, need: MemoryNeed) -> int:
        """Return how many workers like the largest so far would meet the need, or 1 if that is unknown or hopeless."""
        largest = self.workers.largest_seen
        return 1 if largest is None else need.workers_needed(largest) or 1

    def wait_for_workers(self, what: str, need: MemoryNeed) -> None:
        """Wait until the ready workers can meet the memory need, and ask an adaptive cluster for enough of them.

        After the timeout, raises an error that gives the likeliest cause, and names the work as `what` if memory is
        short. A cluster that the run has started cannot grow, so it fails at once if its workers are too small.
        """
        if not self._demand and self._at_start and not workers_that_hold(self._at_start, need):
            raise not_enough_memory(what, need, max(self._at_start.values()))
        deadline, announced = time.monotonic() + self.timeout, ""
        while not workers_that_hold(self.workers.ready, need):
            if time.monotonic() >= deadline:
                self._finish_checks()
                if workers_that_hold(self.workers.ready, need):
                    break
                raise self._explain_shortage(what, need)
            self.reserve_workers(self._workers_needed(need))
            if not self.workers.is_checking and announced != (wanted := self._describe_wanted(need)):
                log.info("waiting up to %g s for %s", self.timeout, announced := wanted)
            time.sleep(POLL_SECONDS / 5 if self.workers.is_checking else POLL_SECONDS)
            self.poll()
        if (count := self._workers_needed(need)) > 1:
            self.reserve_workers(count)

    def _describe_wanted(self, need: MemoryNeed) -> str:
        """Say which workers the run is waiting for."""
        if not self.workers.ready:
            return "a worker, since the cluster has none that can take a task"
        wanted = f"a worker with {worker_size_for(need.total)}"
        return f"{wanted}, or several with over {worker_size_for(need.per_worker)}" if need.divided else wanted

    def _explain_shortage(self, what: str, need: MemoryNeed) -> GraphCError:
        """Return the error for a wait that has timed out, with the likeliest cause."""
        workers, period = self.workers, f"for {self.timeout:g} s (see --cluster-timeout)"
        if workers_that_hold(workers.usable, need):
            which = "Too many Dask workers have" if workers.ready else "Every Dask worker has"
            return GraphCError(
                f"{which} been paused {period}. Dask pauses one that nears its memory limit, "
                "so start them with a larger --memory-limit."
            )
        for address, cause in workers.misfits().items():
            if not workers.usable:
                return GraphCError(f"No Dask worker has passed its check {period}. Worker {address}: {cause}.")
        if workers.usable:
            return not_enough_memory(what, need, max(workers.usable.values()))
        if workers.largest_seen is not None and need.total > workers.largest_seen:
            return not_enough_memory(what, need, workers.largest_seen)
        return GraphCError(f"The Dask cluster has had no workers {period}.")

    def _on_event(self, kind: str, detail: Any) -> None:
        """Log or record one event from a worker."""
        if kind == worker_events.PROGRESS:
            key, fraction = detail
            self._progress[key] = fraction
        elif kind == worker_events.RETRYING:
            log.warning("%s: retrying a task: %s", self.title, detail)
        elif not self._has_logged_compiling:
            self._has_logged_compiling = True
            log.info("compiling kernels that no run here has needed yet, which takes up to a minute")

    def take_progress(self) -> dict[str, float]:
        """Return and forget the progress fractions that tasks have reported since the last call, by `str(key)`."""
        progress, self._progress = self._progress, {}
        return progress

    def explain_failure(self, error: BaseException) -> GraphCError:
        """Return the error to show for an exception that Dask raised in place of a task's result."""
        if isinstance(error, KilledWorker):
            cause = "every worker that ran it died, perhaps for lack of memory"
        elif isinstance(error, StoreError):
            cause = str(error)
        elif isinstance(error, GraphCError):
            return error
        else:
            self.poll()  # It raises a better error if the scheduler has gone.
            if isinstance(error, concurrent.futures.CancelledError):
                return GraphCError(f"{self.title}: the cluster cancelled a task; run the same command to resume.")
            cause = scrub(f"{type(error).__name__}: {error}")
        return GraphCError(f"{self.title}: a task failed {ATTEMPTS} times: {cause}")
