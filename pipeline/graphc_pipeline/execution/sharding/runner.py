"""See a sharded task through while workers come and go.

The task's function runs on the driver, in attempts. An attempt ends at once if one of its workers leaves, and at the
next checkpoint if others have joined. The next attempt calls the function again, on the workers that there are by
then, and the function skips ahead through its checkpoints.
"""

import functools
from collections.abc import Callable

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import log
from graphc_pipeline.execution.dask_adapter.cluster import DaskCluster
from graphc_pipeline.execution.sharding.attempt import Attempt, WorkersChanged
from graphc_pipeline.execution.sharding.executor import DaskExecutor
from graphc_pipeline.execution.sharding.placement import Placement, placement_for
from graphc_pipeline.execution.tasks.running import Assignment, Outcome, TaskResources, execute

_MOST_FRUITLESS_ATTEMPTS = 12  # In a row, with no checkpoint saved.


def run_sharded(
    cluster: DaskCluster,
    assignment: Assignment,
    requested_shards: int | None,
    on_progress: Callable[[float], None],
    on_poll: Callable[[], None],
) -> Outcome | None:
    """Run a task in shards and return its outcome, or return None if it is better run whole on the present workers.

    This waits for enough workers, and starts again from the last checkpoint whenever they change. It raises the task's
    own error, or a `GraphCError` if too many attempts in a row save no checkpoint.
    """
    task, fruitless = assignment.task, 0

    def plan() -> Placement | None:
        return placement_for(task, cluster.workers.ready, requested_shards)

    while True:
        cluster.wait_for_workers(cluster.title, task.memory_need)
        if (placement := plan()) is None or placement.shards == 1:
            return None
        log.info("%s: in %d shards", cluster.title, placement.shards)
        cluster.reserve_workers(len(placement.workers))
        attempt = Attempt(cluster, assignment, placement, plan, on_poll)
        resources = TaskResources(threads=1, shards=placement.shards)
        outcome = execute(assignment, resources, on_progress, functools.partial(DaskExecutor, attempt))
        if not outcome.error:
            return outcome
        if not isinstance(outcome.error, WorkersChanged):
            raise outcome.error
        fruitless = 0 if attempt.has_saved_checkpoint else fruitless + 1
        if fruitless == _MOST_FRUITLESS_ATTEMPTS:
            raise GraphCError(
                f"{cluster.title}: started {fruitless} times and got no further, last because {outcome.error}. "
                "Dask pauses or ends a worker that nears its memory limit, so try a larger --memory-limit."
            )
        log.info("%s: %s; going on from the last checkpoint", cluster.title, outcome.error)
