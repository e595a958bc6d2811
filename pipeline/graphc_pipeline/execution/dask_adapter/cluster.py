"""One run's view of a Dask cluster whose workers may come and go: who is there, who is fit, and what they report."""

import contextlib
import itertools
import re
import time
from collections.abc import Callable, Iterator
from typing import Any

from distributed import Client, KilledWorker

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import log
from graphc_pipeline.execution.dask_adapter import worker as dask_worker
from graphc_pipeline.execution.dask_adapter.registry import WorkerRegistry
from graphc_pipeline.execution.dask_adapter.requirements import Requirements
from graphc_pipeline.execution.resources.admission import too_big, worker_size_for
from graphc_pipeline.execution.sharding.placement import holders
from graphc_pipeline.storage.faults import StoreError
from graphc_pipeline.storage.redaction import scrub

ATTEMPTS = 4
POLL = 0.5
TO_ASK = 10.0  # Seconds for workers to answer out of turn.


def _lost_scheduler(error: BaseException) -> GraphCError:
    cause = str(error) or type(error).__name__
    return GraphCError(scrub(f"The Dask scheduler went away ({cause}); run the same command to resume."))


@contextlib.contextmanager
def reaching_the_scheduler() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise _lost_scheduler(error) from None


class DaskCluster:
    def __init__(
        self,
        client: Client,
        run: str,
        timeout: float,
        requirements: Requirements | None,
        heartbeat: Callable[[], None] | None,
    ) -> None:
        """Workers are checked and waited for, unless there are no `requirements`. `heartbeat` may raise."""
        self.client, self.run, self.requirements = client, run, requirements
        self._timeout, self._heartbeat = timeout, heartbeat
        self.roster, self._polled, self._staffed = WorkerRegistry(), 0.0, time.monotonic()
        self._is_empty = False
        self.shares: dict[str, float] = {}  # What running tasks have reported, by key.
        self.step, self._keys, self._is_compiling = "", itertools.count(), False

    def start(self) -> None:
        """A worker that is there already and fails its check ends the run, since the rest will be no better."""
        self.client.subscribe_topic(dask_worker.TOPIC, self._on_event)
        self.poll()
        if self.requirements:
            causes = self.ask(self.roster.ready(), dask_worker.unfitness, self.run, self.requirements)
            for address, cause in causes.items():
                if cause:
                    raise GraphCError(scrub(f"Worker {address} cannot take part: {cause}."))

    def close(self) -> None:
        with contextlib.suppress(Exception):  # The scheduler may be what failed.
            if self.client.status == "running":
                self.client.unsubscribe_topic(dask_worker.TOPIC)
                self.client.run(dask_worker.end_run, self.run, on_error="ignore", callback_timeout=3)

    def begin(self, step: str) -> None:
        self.step, self._staffed = step, time.monotonic()

    def new_key(self, title: str = "") -> tuple[str, int]:
        """The dashboard names a task by its key up to the first hyphen that is followed by a digit."""
        words = re.findall(r"[a-z]+", f"{self.step.rpartition(':')[2]} {title}")
        return f"{'_'.join(words)}-0{self.run}", next(self._keys)

    def require(self, what: str, memory: int, divided: int = 0, *, at_once: bool = False) -> None:
        """Workers that are large enough may still be starting. Paused ones count, unless they are needed `at_once`."""
        since, has_said = time.monotonic(), False
        while self.roster.limits and not holders(
            self.roster.ready_limits() if at_once else self.roster.limits, memory, divided
        ):
            if not (self.requirements or at_once) or time.monotonic() - since >= self._timeout:
                if holders(self.roster.limits, memory, divided):
                    raise GraphCError(self.roster.why_too_few(self._timeout))
                raise too_big(what, memory, max(self.roster.limits.values()), divided)
            if not has_said:
                has_said, others = True, f", or several with over {worker_size_for(memory)}" * bool(divided)
                log.info(
                    "waiting up to %g s for a worker with %s%s",
                    self._timeout,
                    worker_size_for(memory + divided),
                    others,
                )
            time.sleep(POLL)
            self.poll()

    def _on_event(self, event: tuple[float, Any]) -> None:
        run, what, detail = event[1]
        if run != self.run:
            return
        if what == dask_worker.PROGRESS:
            self.shares[detail[0]] = detail[1]
        elif what == dask_worker.RETRYING:
            log.warning("%s: retrying a task: %s", self.step, detail)
        elif what == dask_worker.JOINED:
            address, has_scratch_in_memory = detail
            self.roster.causes.pop(address, None)
            if has_scratch_in_memory:
                log.warning("the local directory of worker %s is in memory; set --local-directory to a disk", address)
        elif not self._is_compiling:
            self._is_compiling = True
            log.info("compiling kernels that no run here has needed yet, which takes up to a minute")

    def ask(self, workers: list[str], function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """The answers of those that give one."""
        with contextlib.suppress(Exception):
            if workers:
                return dict(
                    self.client.run(function, *arguments, workers=workers, on_error="ignore", callback_timeout=TO_ASK)
                )
        return {}

    def poll_if_due(self) -> bool:
        if is_due := time.monotonic() - self._polled > POLL:
            self.poll()
        return is_due

    def poll(self) -> None:
        if self._heartbeat:
            self._heartbeat()
        with reaching_the_scheduler():
            if self.client.status != "running" or self.client.scheduler is None:
                raise ConnectionError("the connection closed")
            wait = max(self._timeout, 30)
            workers = self.client.sync(self.client.scheduler.identity, n_workers=-1, callback_timeout=wait)["workers"]
        roster, self._polled = self.roster, time.monotonic()
        were_paused = roster.paused
        for address in roster.update(workers):
            log.info("worker %s left; unfinished tasks will run elsewhere", address)
        for address in sorted(roster.paused - were_paused):
            if (status := workers[address]["status"]) != "init":
                log.info("worker %s takes no more tasks: it is %s", address, status.replace("_", " "))
        if not workers and not self._is_empty:
            log.info("waiting up to %g s for a worker, since the cluster has none", self._timeout)
        self._is_empty = not workers
        if roster.paused_at_work or set(roster.ready()) - roster.causes.keys():
            self._staffed = self._polled
        elif self._polled - self._staffed > max(self._timeout, POLL):
            raise GraphCError(roster.why_none(self._timeout))

    def failure(self, error: BaseException) -> GraphCError:
        """For what Dask raised in place of a result."""
        if isinstance(error, KilledWorker):
            cause = "every worker that ran it died, perhaps for lack of memory"
        elif isinstance(error, StoreError):
            cause = str(error)
        elif isinstance(error, GraphCError):
            return error
        else:
            self.poll()
            cause = scrub(f"{type(error).__name__}: {error}")
        return GraphCError(f"{self.step}: a task failed {ATTEMPTS} times: {cause}")
