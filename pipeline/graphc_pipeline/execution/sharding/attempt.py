"""One attempt at a sharded task: submit its steps to a fixed set of workers, and watch those while waiting."""

from __future__ import annotations  # Futures are generic only from distributed 2025.11.

import concurrent.futures
import copy
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dask.base import annotate
from dask.task_spec import Task as DaskTask
from distributed import Future

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.execution.dask_adapter.background import in_background
from graphc_pipeline.execution.dask_adapter.cluster import (
    ATTEMPTS,
    POLL_SECONDS,
    DaskCluster,
    Key,
    reaching_the_scheduler,
)
from graphc_pipeline.execution.sharding.placement import Placement
from graphc_pipeline.execution.sharding.steps import StepResult, call_step, run_step
from graphc_pipeline.execution.tasks.running import Assignment
from graphc_pipeline.execution.tasks.task import StepTask

_BRIEF_PAUSE_SECONDS = 1.5  # A worker may pause this long while Dask spills its results.


class WorkersChanged(GraphCError):
    """Ends an attempt so that the next can place its shards anew. The message says what has changed."""


class PlannedStep(NamedTuple):
    """A step as a Dask task, and where it may run."""

    task: DaskTask
    shard: int | None  # It runs on this shard's worker, or with None on any worker of the placement.


class Attempt:
    """Runs steps on the workers of `placement`, until one of them leaves or `replan` offers another placement.

    `on_poll` is called about twice a second while the attempt waits.
    """

    def __init__(
        self,
        cluster: DaskCluster,
        assignment: Assignment,
        placement: Placement,
        replan: Callable[[], Placement | None],
        on_poll: Callable[[], None],
    ) -> None:
        self._cluster, self._assignment, self._placement = cluster, assignment, placement
        self._replan, self._on_poll = replan, on_poll
        self._paused_since: dict[str, float] = {}
        self.has_saved_checkpoint = False

    def new_key(self, title: str) -> Key:
        """Return an unused Dask key for a step with this title."""
        return self._cluster.new_key(title)

    def plan_step(
        self, title: str, call: bytes, dependencies: Sequence[Any], shard: int | None, uses_all_threads: bool
    ) -> PlannedStep:
        """Return the Dask task that makes a pickled call once its `dependencies` have finished."""
        assignment, memory = copy.copy(self._assignment), self._assignment.task.memory_need.per_worker
        assignment.task = StepTask(
            call_step, (call,), memory, uses_all_threads=uses_all_threads, is_checkpointed=False, title=title
        )
        task = DaskTask(self.new_key(title), run_step, assignment, *dependencies)
        return PlannedStep(task, shard)

    def submit(self, steps: Sequence[PlannedStep], wanted: list[Key]) -> list[Future[StepResult]]:
        """Submit steps as one graph, and return a future for each of the `wanted` results."""
        addresses = list(self._placement.workers)
        graph = {step.task.key: step.task for step in steps}
        workers = {
            step.task.key: addresses if step.shard is None else [addresses[step.shard % len(addresses)]]
            for step in steps
        }
        with reaching_the_scheduler(), annotate(workers=workers.get):
            return list(self._cluster.client.get(graph, wanted, sync=False, retries=ATTEMPTS - 1))

    def gather(self, futures: list[Future[StepResult]]) -> list[StepResult]:
        """Wait for the futures and return their results, polling the cluster meanwhile.

        Raises `WorkersChanged` if a worker of the placement leaves or stops taking tasks, and a `GraphCError` if a step
        fails.
        """
        client = self._cluster.client
        gathering = in_background(client, client.gather, futures)
        try:
            while True:
                is_done = bool(concurrent.futures.wait([gathering], POLL_SECONDS).done)
                if self._cluster.poll_if_due():
                    self._on_poll()
                    self._check_workers()
                if is_done:
                    break
        finally:
            gathering.cancel()
        try:
            return list(gathering.result())
        except Exception as error:
            self._cluster.poll()
            self._check_workers()
            raise self._cluster.explain_failure(error) from None

    def _check_workers(self) -> None:
        """Raise `WorkersChanged` if a worker of the placement has left, or has stopped taking tasks."""
        workers, now = self._cluster.workers, time.monotonic()
        idle = workers.paused - workers.paused_at_work
        self._paused_since = {address: self._paused_since.get(address, now) for address in idle}
        patience = _BRIEF_PAUSE_SECONDS if workers.ready else max(self._cluster.timeout, _BRIEF_PAUSE_SECONDS)
        for address in self._placement.workers:
            if address not in workers.usable:
                raise WorkersChanged(f"worker {address} left")
            if now - self._paused_since.get(address, now) > patience:
                raise WorkersChanged(f"worker {address} takes no more tasks")

    def after_checkpoint(self) -> None:
        """Record that a checkpoint was saved, and raise `WorkersChanged` if the task would now get another placement.

        Ending the attempt at this point loses no work.
        """
        self.has_saved_checkpoint = True
        if self._replan() not in (self._placement, None):
            raise WorkersChanged("the workers have changed")
