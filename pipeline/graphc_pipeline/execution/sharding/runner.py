"""See a sharded task through while workers come and go.

Dask makes again what a lost worker held. Beyond that, the task is simply started anew, on the workers that there
are by then, and picks up from its last checkpoint: at a checkpoint if they have changed, and at once if one is stuck.
"""

from __future__ import annotations  # Futures are generic only from distributed 2025.11.

import concurrent.futures
import copy
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from dask.base import annotate
from dask.task_spec import Task as DaskTask
from distributed import Future

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import log
from graphc_pipeline.execution.dask_adapter import worker as dask_worker
from graphc_pipeline.execution.dask_adapter.cluster import ATTEMPTS, POLL, DaskCluster, reaching_the_scheduler
from graphc_pipeline.execution.dask_adapter.worker import StepDeclined
from graphc_pipeline.execution.resources.admission import least_memory
from graphc_pipeline.execution.sharding import steps
from graphc_pipeline.execution.sharding.executor import DaskExecutor, Key
from graphc_pipeline.execution.sharding.placement import Placement, placement_for
from graphc_pipeline.execution.sharding.steps import StepResult
from graphc_pipeline.execution.tasks.running import Assignment, Outcome, TaskResources, execute
from graphc_pipeline.execution.tasks.task import Step

_STUCK = 1.5  # Seconds for which a worker may be paused, as it is while Dask spills its results.
_FRESH_STARTS = 3 * ATTEMPTS  # In a row, with no checkpoint.


class _StartAnew(GraphCError):
    """With the reason."""


class _Attempt:
    """The `ShardedTaskRunner` of one start of a task."""

    def __init__(
        self,
        cluster: DaskCluster,
        assignment: Assignment,
        plan: Callable[[], Placement | None],
        placement: Placement,
        on_poll: Callable[[], None],
    ) -> None:
        self._cluster, self._assignment, self._plan, self._placement = cluster, assignment, plan, placement
        self._on_poll, self._waiter = on_poll, concurrent.futures.ThreadPoolExecutor(1, "graphc-gather")
        self._paused_since: dict[str, float] = {}
        self.has_advanced = False

    def close(self) -> None:
        self._waiter.shutdown(wait=False)

    def new_key(self, title: str) -> Key:
        return self._cluster.new_key(title)

    def new_step(self, key: Key, title: str, call: bytes, uses_all_threads: bool, needs: Sequence[Any]) -> DaskTask:
        assignment, task = copy.copy(self._assignment), self._assignment.task
        assignment.task = Step(
            steps.perform,
            (call,),
            task.shared_memory,
            uses_all_threads=uses_all_threads,
            is_checkpointed=False,
            title=title.strip("_"),
        )
        return DaskTask(key, dask_worker.run_step, assignment, self._cluster.requirements, *needs)

    def submit(
        self, graph: dict[Key, DaskTask], wanted: list[Key], shards: dict[Key, int | None]
    ) -> list[Future[StepResult]]:
        """Workers that could not hold a shard, or are unfit, must not be tried. Otherwise ours are only preferred."""
        ours = list(self._placement.workers)
        hints: dict[str, Any] = {}
        if ours:
            preferred = {key: ours if shard is None else [ours[shard % len(ours)]] for key, shard in shards.items()}
            hints = {"workers": preferred.get, "allow_other_workers": self._would_any_worker_do()}
        with reaching_the_scheduler(), annotate(**hints):
            return list(self._cluster.client.get(graph, wanted, sync=False, retries=ATTEMPTS - 1))

    def _would_any_worker_do(self) -> bool:
        return self._cluster.roster.do_all_hold(self._assignment.task.shared_memory)

    def _check_workers(self) -> None:
        roster, now = self._cluster.roster, time.monotonic()
        idle = roster.paused - roster.paused_at_work
        self._paused_since = {address: self._paused_since.get(address, now) for address in idle}
        for address in self._placement.workers:
            if roster.ready() and now - self._paused_since.get(address, now) > _STUCK:
                raise _StartAnew(f"worker {address} takes no more tasks")
            # Against the clock, Dask might not make the same values again.
            if address not in roster.limits and (self._assignment.ends < math.inf or not self._would_any_worker_do()):
                raise _StartAnew(f"worker {address} left")

    def gather(self, futures: list[Future[StepResult]]) -> list[StepResult]:
        waiting = self._waiter.submit(self._cluster.client.gather, futures)
        while True:
            is_done = bool(concurrent.futures.wait([waiting], POLL).done)
            if self._cluster.poll_if_due():
                self._on_poll()
                self._check_workers()
            if is_done:
                break
        if isinstance(error := waiting.exception(), StepDeclined):
            address, cause = error.args
            self._cluster.poll()
            if cause:
                self._cluster.roster.bar(address, cause)
            raise _StartAnew(f"worker {address} cannot take part")
        if error:
            raise self._cluster.failure(error)
        return list(waiting.result())

    def on_checkpoint(self) -> None:
        self.has_advanced = True
        if self._plan() not in (self._placement, None):
            raise _StartAnew("the workers have changed")


def run_sharded(
    cluster: DaskCluster,
    assignment: Assignment,
    shards: int | None,
    on_progress: Callable[[float], None],
    on_poll: Callable[[], None],
) -> Outcome | None:
    """The outcome of a task that can be sharded, or None if it had better be one task after all."""
    task, fruitless = assignment.task, 0

    def plan() -> Placement | None:
        return placement_for(task, cluster.roster.ready_limits(), shards)

    while True:
        cluster.require(cluster.step, task.shared_memory, least_memory(task) - task.shared_memory, at_once=True)
        if (placement := plan()) is None or placement.shards == 1:
            return None
        log.info("%s: in %d shards", cluster.step, placement.shards)
        attempt = _Attempt(cluster, assignment, plan, placement, on_poll)
        try:
            outcome = execute(
                assignment,
                TaskResources(1, shards=placement.shards),
                on_progress,
                functools.partial(DaskExecutor, attempt),
            )
        finally:
            attempt.close()
        if not outcome.error:
            return outcome
        if not isinstance(outcome.error, _StartAnew):
            raise outcome.error
        fruitless = 0 if attempt.has_advanced else fruitless + 1
        if fruitless == _FRESH_STARTS:
            raise GraphCError(
                f"{cluster.step}: started {fruitless} times and got no further, last because {outcome.error}. "
                "Workers that near their memory limit are paused, so try a larger --memory-limit."
            )
        log.info("%s: %s; going on from the last checkpoint", cluster.step, outcome.error)
