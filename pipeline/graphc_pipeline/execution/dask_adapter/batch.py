"""Run a batch of whole tasks on a Dask cluster, each on one worker.

Dask holds the backlog, chooses among the workers that a task is allowed on, and retries. When the workers change, the
driver brings those lists up to date. It also takes back, and submits again, a task that is stranded: one that Dask has
left with a paused worker, or has no worker for.
"""

from __future__ import annotations  # Futures are generic only from distributed 2025.11.

import collections
import queue
import time
from collections.abc import Mapping, Sequence
from typing import Any

from distributed import Future

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import Meter, log
from graphc_pipeline.execution.dask_adapter import worker
from graphc_pipeline.execution.dask_adapter.cluster import (
    ANSWER_SECONDS,
    ATTEMPTS,
    POLL_SECONDS,
    DaskCluster,
    reaching_the_scheduler,
)
from graphc_pipeline.execution.resources.memory import MemoryNeed
from graphc_pipeline.execution.tasks.running import Assignment, Outcome

_BACKLOG = 4096  # The most tasks that the scheduler holds at once, with their arguments.
_SECONDS_BETWEEN_SEARCHES = 5.0  # For stranded tasks, while the workers do not change.
_MOST_FRUITLESS_RECALLS = 20  # Times that tasks are taken back in a row, with none finishing in between.


class Batch:
    """Runs the `assignments` on a cluster, each on a single worker. They are keyed by their index in `meter`."""

    def __init__(self, cluster: DaskCluster, assignments: Mapping[int, Assignment], meter: Meter) -> None:
        self._cluster, self._assignments, self._meter = cluster, assignments, meter
        self._waiting = collections.deque(assignments)
        self._submitted: dict[Future[Outcome], int] = {}
        self._finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        self._outcomes: dict[int, Outcome] = {}
        self._last_search, self._seen_changes = time.monotonic(), cluster.workers.changes
        self._fruitless_recalls = 0

    def run(self) -> dict[int, Outcome]:
        """Run all the tasks and return their outcomes by index. The first error is raised, and withdraws the rest."""
        try:
            while self._waiting or self._submitted:
                if self._cluster.poll_if_due():
                    self._report_progress()
                    self._recall_stranded()
                self._submit_waiting()
                self._collect_one()
        finally:
            self._withdraw(list(self._submitted))
        return self._outcomes

    def _submit_waiting(self) -> None:
        """Submit tasks in order until the backlog is full, or no ready worker could hold the next one.

        If no task is on the cluster, this first waits for a worker that can hold the next one, and raises if none
        comes.
        """
        cluster = self._cluster
        if self._waiting and not self._submitted:
            cluster.wait_for_workers(cluster.title, MemoryNeed(self._assignments[self._waiting[0]].task.least_memory))
        largest = max(cluster.workers.ready.values(), default=-1)
        while self._waiting and len(self._submitted) < _BACKLOG:
            if self._assignments[self._waiting[0]].task.least_memory > largest:
                break
            self._submit(self._waiting.popleft(), largest)

    def _submit(self, index: int, largest: int) -> None:
        """Submit one task. It will map its edges if it needs more bytes than the `largest` worker has."""
        cluster, assignment = self._cluster, self._assignments[index]
        task = assignment.task
        if task.memory > largest:
            log.info("%s: mapping the edges from the local disk, since they do not fit in memory", cluster.title)
        with reaching_the_scheduler():
            future = cluster.client.submit(
                worker.run_task,
                assignment,
                key=cluster.new_key(),
                workers=cluster.workers.allowed_for(task.memory, task.least_memory),
                priority=-index,
                retries=ATTEMPTS - 1,
            )
        self._submitted[future] = index
        future.add_done_callback(self._finished.put)

    def _withdraw(self, futures: Sequence[Future[Outcome]]) -> list[int]:
        """Let Dask forget these tasks, and return their indices."""
        for future in futures:
            future.release()
        return [self._submitted.pop(future) for future in futures]

    def _collect_one(self) -> None:
        """Wait a moment for a task to finish, then record its outcome and release it, or raise its error."""
        try:
            future = self._finished.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return
        if future not in self._submitted:
            return
        try:
            outcome = future.result(timeout=POLL_SECONDS if future.status == "lost" else ANSWER_SECONDS)
        except TimeoutError:  # The result was lost with its worker, and is being made again.
            self._finished.put(future)
            return
        except Exception as error:
            raise self._cluster.explain_failure(error) from None
        if outcome.error:
            raise outcome.error
        (index,) = self._withdraw([future])
        self._outcomes[index], self._fruitless_recalls = outcome, 0
        self._meter.finish(index)

    def _report_progress(self) -> None:
        """Pass on to the meter what the running tasks have reported."""
        if progress := self._cluster.take_progress():
            for future, index in self._submitted.items():
                self._meter.note(index, progress.get(str(future.key), 0))
        self._meter.report()

    def _allow_new_workers(self, states: Mapping[Any, str | None]) -> None:
        """Tell the scheduler which workers each of its unfinished tasks may now go to, so that new ones can steal."""
        allowed = {}
        for future, index in self._submitted.items():
            task = self._assignments[index].task
            workers = self._cluster.workers.allowed_for(task.memory, task.least_memory)
            if workers and states.get(future.key) == "processing":
                allowed[future.key] = workers
        if allowed:
            self._cluster.ask_scheduler("set_restrictions", worker=allowed)

    def _keys_left_with_paused_workers(self) -> set[str]:
        """Return the keys of the tasks that a paused worker holds and has not started."""
        cluster = self._cluster
        if not cluster.workers.paused:
            return set()
        held = cluster.ask_scheduler("processing", workers=None)
        started = cluster.ask_workers([one for one in cluster.workers.paused if held.get(one)], worker.started_keys)
        return {str(key) for address, keys in started.items() for key in held[address] if str(key) not in keys}

    def _recall_stranded(self) -> None:
        """Put stranded tasks back at the head of the queue, and let the others go to any new workers.

        A task is stranded if Dask has no worker for it, or has left it unstarted with a paused worker. Raises a
        `GraphCError` if tasks are taken back too many times in a row with none finishing.
        """
        workers = self._cluster.workers
        is_due = time.monotonic() - self._last_search > _SECONDS_BETWEEN_SEARCHES
        if not self._submitted or not (is_due or workers.paused or workers.changes != self._seen_changes):
            return
        states = self._cluster.ask_scheduler("get_task_status", keys=[future.key for future in self._submitted])
        if workers.changes != self._seen_changes:
            self._allow_new_workers(states)
        self._last_search, self._seen_changes = time.monotonic(), workers.changes
        keys = {str(key) for key, state in states.items() if state == "no-worker"}
        keys |= self._keys_left_with_paused_workers()
        if stranded := [future for future in self._submitted if str(future.key) in keys and not future.done()]:
            self._waiting.extendleft(sorted(self._withdraw(stranded), reverse=True))
            self._fruitless_recalls += 1
        if self._fruitless_recalls > _MOST_FRUITLESS_RECALLS:
            raise GraphCError(
                f"{self._cluster.title}: the workers keep leaving or pausing before they finish a task. "
                "Dask pauses or ends one that nears its memory limit, so try a larger --memory-limit."
            )
