"""Run tasks on a Dask cluster whose workers may come and go.

Each task is pinned to a worker that has room for it, so the retries are ours too: a task whose
worker vanished, or whose store kept failing, goes back in line a bounded number of times.
"""

from __future__ import annotations  # Futures are generic only from distributed 2025.11.

import collections
import contextlib
import itertools
import queue
import time
from collections.abc import Callable, Sequence
from typing import Any

from distributed import Client, Future
from distributed.system import MEMORY_LIMIT

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import Meter, log
from graphc_pipeline.execution.admission import WorkerSlot, least_memory, too_big
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.tasks import Task
from graphc_pipeline.execution.worker import COMPILING, PROGRESS, Outcome, Requirements, cancel_run, execute_on_dask
from graphc_pipeline.storage.faults import StoreError
from graphc_pipeline.storage.redaction import scrub
from graphc_pipeline.storage.store import Store

_ATTEMPTS = 4
_POLL = 0.5
_LOOK_AHEAD = 16  # Waiting tasks that are offered a slot, when the first does not fit.
_CHECK = -1  # In place of a task's index, for the check of a new worker.


class DaskEngine(Engine):
    def __init__(
        self,
        client: Client,
        store: Store,
        timeout: float,
        visible: Sequence[tuple[Store, str]] | None,
        heartbeat: Callable[[], None] | None,
    ) -> None:
        """Workers are checked for `visible` files, unless that is None. `heartbeat` may raise to stop the run."""
        super().__init__(store)
        self._client, self._timeout, self._heartbeat = client, timeout, heartbeat
        self._requirements = (
            None if visible is None else Requirements(visible, store if heartbeat else None, self.run_id)
        )
        self._slots: dict[str, WorkerSlot] = {}
        self._known: dict[str, WorkerSlot] = {}  # With those being checked, and those turned away.
        self._in_flight: dict[Future[Outcome], tuple[str, int]] = {}
        self._finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._shares: dict[str, float] = {}  # What running tasks have reported, by key.
        self._keys = itertools.count()
        self._polled, self._staffed = 0.0, time.monotonic()
        self._is_started = self._is_compiling = False

    def start(self) -> None:
        self._client.subscribe_topic(COMPILING, self._on_compiling)
        self._client.subscribe_topic(PROGRESS, self._on_progress)
        meter = Meter("waiting for workers", [1])
        while not self._slots or self._in_flight:
            self._next()
            meter.report()
        meter.finish(0)
        self._is_started = True

    def close(self) -> None:
        self._recall()
        with contextlib.suppress(Exception):  # The scheduler may be what failed.
            if self._client.status == "running":
                self._client.unsubscribe_topic(COMPILING)
                self._client.unsubscribe_topic(PROGRESS)
                self._client.run(
                    cancel_run, self.run_id, workers=list(self._slots), on_error="ignore", callback_timeout=3
                )

    def workers(self) -> int:
        return max(len(self._slots), 1)

    def require(self, what: str, memory: int) -> None:
        if self._slots and all(memory > slot.room for slot in self._slots.values()):
            raise too_big(what, memory, max(slot.limit for slot in self._slots.values()))

    def _on_compiling(self, _: Any) -> None:
        if not self._is_compiling:
            self._is_compiling = True
            log.info("compiling the kernels for this machine, which takes up to a minute; later runs skip this")

    def _on_progress(self, event: tuple[float, Any]) -> None:
        key, share = event[1]
        self._shares[key] = share

    def _report(self, meter: Meter) -> None:
        shares, self._shares = self._shares, {}
        for future, (_, index) in self._in_flight.items() if shares else ():
            if future.key in shares:
                meter.note(index, shares[str(future.key)])
        meter.report()

    def _submit(self, address: str, index: int, function: Callable[..., Outcome], *arguments: Any) -> None:
        key = f"graphc-{self.run_id}-{next(self._keys)}"
        try:
            future = self._client.submit(function, *arguments, key=key, workers=[address], pure=False)
        except Exception as error:
            raise self._lost_scheduler(error) from None
        self._in_flight[future] = address, index
        future.add_done_callback(self._finished.put)

    def _recall(self) -> None:
        """Take back the tasks in flight."""
        for future, (_, index) in list(self._in_flight.items()):
            if index != _CHECK:
                del self._in_flight[future]
                future.release()
        for slot in self._slots.values():
            slot.tasks.clear()

    def _lost_scheduler(self, error: Exception) -> GraphCError:
        cause = str(error) or type(error).__name__
        return GraphCError(scrub(f"The Dask scheduler went away ({cause}); run the same command to resume."))

    def _poll(self) -> None:
        if self._heartbeat:
            self._heartbeat()
        try:
            if self._client.status != "running" or self._client.scheduler is None:
                raise ConnectionError("the connection closed")
            wait = max(self._timeout, 30)
            workers = self._client.sync(self._client.scheduler.identity, n_workers=-1, callback_timeout=wait)["workers"]
        except Exception as error:
            raise self._lost_scheduler(error) from None
        for address in self._known.keys() - workers.keys():
            del self._known[address]
            if self._slots.pop(address, None):
                log.warning("worker %s left; its tasks will run elsewhere", address)
        for address in sorted(workers.keys() - self._known.keys()):
            self._known[address] = WorkerSlot(
                workers[address]["nthreads"], workers[address]["memory_limit"] or MEMORY_LIMIT
            )
            if self._requirements:
                self._submit(address, _CHECK, Requirements.__call__, self._requirements)
            else:
                self._slots[address] = self._known[address]
        for future, (address, _) in self._in_flight.items():
            if address not in workers:
                self._finished.put(future)
        self._polled = time.monotonic()
        if self._slots or self._in_flight:
            self._staffed = self._polled
        elif self._polled - self._staffed > self._timeout:
            raise GraphCError(f"The Dask cluster has had no workers for {self._timeout:g} s (see --cluster-timeout).")

    def _collect(self, future: Future[Outcome], address: str) -> Outcome:
        """A fault of the cluster comes back as a StoreError, which is the kind that is retried."""
        while address in self._known:
            try:
                return future.result(timeout=5)
            except TimeoutError:
                self._poll()
            except Exception as error:
                return Outcome(error=StoreError(scrub(f"{type(error).__name__}: {error}")))
        return Outcome(error=StoreError(f"worker {address} died or left, perhaps for lack of memory"))

    def _next(self) -> tuple[int, Outcome] | None:
        """Wait a moment for a task to end."""
        if time.monotonic() - self._polled > _POLL:
            self._poll()
        try:
            future = self._finished.get(timeout=_POLL if self._in_flight or not self._slots else 0)
            address, index = self._in_flight.pop(future)
        except (queue.Empty, KeyError):
            return None
        outcome = self._collect(future, address)
        future.release()
        if index != _CHECK:
            if address in self._slots:
                del self._slots[address].tasks[index]
            return index, outcome
        if address in self._known and not outcome.error:
            self._slots[address] = self._known[address]
            if outcome.result:
                log.warning("the local directory of worker %s is in memory; set --local-directory to a disk", address)
        elif address in self._known:
            message = f"Worker {address} cannot take part: {str(outcome.error).rstrip('.')}."
            if not self._is_started:
                raise GraphCError(message)
            log.warning("%s", message)
        return None

    def _assign(self, step: str, tasks: Sequence[Task[Any]], waiting: collections.deque[int]) -> None:
        passed: list[int] = []
        while waiting and len(passed) < _LOOK_AHEAD:
            index = waiting.popleft()
            task, may_queue = tasks[index], len(waiting) > sum(slot.threads for slot in self._slots.values())
            self.require(step, least_memory(task))
            free = [(address, slot) for address, slot in self._slots.items() if slot.admits(task, may_queue)]
            if not free:
                passed.append(index)
                continue
            address, slot = min(free, key=lambda pair: (pair[1].must_map(task), len(pair[1].tasks) / pair[1].threads))
            if slot.must_map(task):
                log.info(
                    "%s: mapping the edges from the local disk of %s, where they do not fit in memory", step, address
                )
            slot.tasks[index] = task
            assignment = self._assignment(task, slot.threads if task.is_wide else 1, slot.limit, slot.must_map(task))
            self._submit(address, index, execute_on_dask, assignment)
        waiting.extendleft(reversed(passed))

    def _outcomes(self, step: str, tasks: Sequence[Task[Any]], meter: Meter) -> list[Outcome]:
        waiting = collections.deque(range(len(tasks)))
        outcomes: dict[int, Outcome] = {}
        failures: collections.Counter[int] = collections.Counter()
        try:
            while len(outcomes) < len(tasks):
                self._assign(step, tasks, waiting)
                if (finished := self._next()) is None:
                    self._report(meter)
                    continue
                index, outcome = finished
                if not outcome.error:
                    outcomes[index] = outcome
                    meter.finish(index)
                    continue
                if not isinstance(outcome.error, StoreError):
                    raise outcome.error
                failures[index] += 1
                self._poll()
                if failures[index] == _ATTEMPTS:
                    raise GraphCError(f"{step}: a task failed {_ATTEMPTS} times: {outcome.error}")
                log.warning("%s: retrying a task: %s", step, outcome.error)
                waiting.appendleft(index)
        finally:
            self._recall()
        return [outcomes[index] for index in range(len(tasks))]
