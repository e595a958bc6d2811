"""A task: a function, its arguments, and what it needs of a worker.

Its result is a checkpoint that is named after the function and the arguments, and so are the files that it writes.
Running a finished task again, after a crash or by accident, only reads that checkpoint.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from graphc_pipeline.execution.resources.memory import MemoryNeed
from graphc_pipeline.storage.checkpoints import checkpoint_name

Result = TypeVar("Result")


class Sharding(NamedTuple):
    """Marks a task whose function does all its work through `context.executor`, so that many workers can share it."""

    arcs: int  # Of its graph.
    work_fraction: float  # This task's part of the batch's work, from 0 to 1.
    memory_per_worker: int  # What each worker needs, however many there are. The rest of the task's memory is divided.


@dataclass(frozen=True)
class Task(Generic[Result]):
    """A call of `function(context, *arguments, *hints)` on a worker. Its result is a little JSON data."""

    function: Callable[..., Result]
    arguments: tuple[Any, ...]  # All that decides the result.
    memory: int = 0  # Bytes at its peak.
    memory_if_mapped: int | None = None  # The same with its edges mapped from disk, if they can be.
    uses_all_threads: bool = False  # It has its worker to itself. Any other task gets one thread.
    sharding: Sharding | None = None
    min_threads: int = 1  # It gets these even on a worker that has fewer.
    deadline: float = math.inf  # On the driver's monotonic clock.
    is_checkpointed: bool = True
    hints: tuple[Any, ...] = ()  # Further arguments, which may save work but do not change the result.

    @property
    def name(self) -> str:
        """The name of its checkpoint, with which the names of its files start."""
        return checkpoint_name(self.function.__name__, self.arguments)

    @property
    def least_memory(self) -> int:
        """The fewest bytes in which one worker can run it."""
        return self.memory if self.memory_if_mapped is None else min(self.memory, self.memory_if_mapped)

    @property
    def memory_need(self) -> MemoryNeed:
        """`least_memory`, split into what every worker needs and what the workers can divide."""
        per_worker = self.sharding.memory_per_worker if self.sharding else self.least_memory
        return MemoryNeed(per_worker, self.least_memory - per_worker)

    def shards_requested(self, shards: int | None) -> int:
        """Return the number of shards that the user's choice of `shards` gives this task.

        That is `shards` if the task can be sharded and has more than `1 / shards` of its batch's work, and otherwise 1.
        """
        return shards if shards and self.sharding and self.sharding.work_fraction * shards > 1 else 1


@dataclass(frozen=True, kw_only=True)
class StepTask(Task[Any]):
    """One step of a sharded task, for one worker. Its result stays on that worker."""

    title: str

    @property
    def name(self) -> str:
        """Its title. A step has no checkpoint, and names its files after the task that it belongs to."""
        return self.title


def batch_by_size(sizes: Sequence[int], room: int) -> list[range]:
    """Cut a list into consecutive runs whose sizes add up to at most `room`. A larger item is a run by itself."""
    runs, start, filled = [], 0, 0
    for index, size in enumerate(sizes):
        if index > start and filled + size > room:
            runs.append(range(start, index))
            start, filled = index, 0
        filled += size
    return [*runs, range(start, len(sizes))] if sizes else []
