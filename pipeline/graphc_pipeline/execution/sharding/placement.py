"""How many shards a task gets, and which workers can hold them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from graphc_core.graph import arrays
from graphc_pipeline.execution.resources.admission import least_memory, room_in
from graphc_pipeline.execution.tasks.task import Task


class Placement(NamedTuple):
    shards: int
    workers: tuple[str, ...] = ()  # That they would best be dealt to. None is known on a cluster that is yet to grow.


def holders(limits: Mapping[str, int], shared: int, divided: int) -> list[str]:
    """The most workers that each have `shared` bytes to spare, and their part of the `divided` ones. Largest first."""
    ranked = sorted(limits, key=lambda address: (-limits[address], address))
    while ranked and shared + divided // len(ranked) > room_in(limits[ranked[-1]]):
        ranked.pop()
    return ranked


def asked_for(task: Task[Any], shards: int | None) -> int:
    """The number that the user gave holds for a task that would have more than one shard's share of its step."""
    return shards if shards and task.sharding and task.sharding.share * shards > 1 else 1


def placement_for(task: Task[Any], limits: Mapping[str, int], shards: int | None) -> Placement | None:
    """Among workers with these memory `limits`, or None if they cannot hold the task.

    A task is sharded if it would keep one worker busy while others were idle, or if its edges fit none.
    """
    if not task.sharding or not limits:
        return Placement(asked_for(task, shards))
    (arcs, share, shared), divided = task.sharding, least_memory(task) - task.sharding.shared_memory
    if not (workers := holders(limits, shared, divided)):
        return None
    if (count := asked_for(task, shards)) == 1 and task.memory > room_in(limits[workers[0]]):
        count = shards or len(workers)
    elif not shards and share * len(workers) > 1:
        count = max(min(len(workers), 2 * arcs // arrays.HUGE), 1)
    if count > 1 and len(holders({address: limits[address] for address in workers[:count]}, shared, divided)) < count:
        count = max(count, len(workers))
    return Placement(count, tuple(sorted(workers[:count])) if count > 1 else ())
