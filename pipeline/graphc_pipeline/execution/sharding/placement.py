"""Decide how many shards a task gets, and which workers hold them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from graphc_core.graph import arrays
from graphc_pipeline.execution.resources.memory import workers_that_hold
from graphc_pipeline.execution.tasks.task import Task


class Placement(NamedTuple):
    """The number of a task's shards, and the workers that they go to in turn. A whole task has no workers listed."""

    shards: int
    workers: tuple[str, ...] = ()


def placement_for(task: Task[Any], usable: Mapping[str, int], requested: int | None) -> Placement | None:
    """Place a task among workers that have these `usable` bytes, or return None if they cannot hold it.

    The user may have `requested` a number of shards. Otherwise a task is sharded if its edges fit no single worker, or
    if it would keep one worker busy while others were idle.
    """
    if not task.sharding:
        return Placement(1)
    if not (workers := workers_that_hold(usable, task.memory_need)):
        return None
    count = task.shards_requested(requested)
    if count == 1 and task.memory > usable[workers[0]]:
        count = requested or len(workers)
    elif not requested and task.sharding.work_fraction * len(workers) > 1:
        count = max(min(len(workers), 2 * task.sharding.arcs // arrays.HUGE), 1)
    chosen = {address: usable[address] for address in workers[:count]}
    if count > 1 and len(workers_that_hold(chosen, task.memory_need)) < count:  # So few could not hold it.
        count = max(count, len(workers))
    return Placement(count, tuple(sorted(workers[:count])) if count > 1 else ())
