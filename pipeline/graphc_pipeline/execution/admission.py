"""Which worker may start which task: Dask counts threads, but knows nothing of a running task's memory."""

from dataclasses import dataclass, field
from typing import Any

from graphc_ingestion.errors import InputError
from graphc_pipeline.execution.tasks import Task

RESERVE = 330 << 20  # What a worker holds before any task: Python, Dask, Arrow and the kernels.
_USABLE = 0.92  # Dask ends a worker at 0.95 of its limit.


def _size(memory: float) -> str:
    return f"{memory / 1e9:.1f} GB" if memory >= 1e9 else f"{memory / 1e6:.0f} MB"


def too_big(what: str, memory: int, limit: int) -> InputError:
    return InputError(
        f"Not enough memory: {what} needs a worker with {_size((memory + RESERVE) / _USABLE)}, and the largest has "
        f"{_size(limit)}. Raise --memory-limit, or use fewer and larger workers; in ingest, lower --partition-size."
    )


def least_memory(task: Task[Any]) -> int:
    return task.memory if task.least_memory is None else min(task.memory, task.least_memory)


@dataclass
class WorkerSlot:
    """One worker, and the tasks of ours that it has."""

    threads: int
    limit: int
    tasks: dict[int, Task[Any]] = field(default_factory=dict)

    @property
    def room(self) -> int:
        return int(self.limit * _USABLE) - RESERVE

    def must_map(self, task: Task[Any]) -> bool:
        return task.memory > self.room

    def admits(self, task: Task[Any], may_queue: bool) -> bool:
        """With `may_queue`, a second task may wait behind each thread, which hides the round trip."""
        if not self.tasks:
            return least_memory(task) <= self.room
        together = [task, *self.tasks.values()]
        running = sorted((other.memory for other in together), reverse=True)[: self.threads]
        return (
            not (self.threads > 1 and any(other.is_wide for other in together))
            and len(together) <= self.threads * (1 + may_queue)
            and sum(running) <= self.room
        )
