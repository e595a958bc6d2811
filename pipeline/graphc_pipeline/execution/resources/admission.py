"""The memory check: Dask counts threads, but knows nothing of a running task's memory, or of its own threads."""

import collections
import math
import threading
from typing import Any

from graphc_ingestion.errors import InputError
from graphc_pipeline.execution.tasks.task import Task

RESERVE = 330 << 20  # What a worker holds before any task: Python, Dask, Arrow and the kernels.
_MOST_ADVISED = 64  # Workers.
_USABLE = 0.92  # Dask ends a worker at 0.95 of its limit.


def _size(memory: float) -> str:
    return f"{memory / 1e9:.1f} GB" if memory >= 1e9 else f"{memory / 1e6:.0f} MB"


def worker_size_for(memory: int) -> str:
    """Rounded up, so that it is enough."""
    size = (memory + RESERVE + 1) / _USABLE
    step = 1e8 if size >= 1e9 else 1e6
    return _size(math.ceil(size / step) * step)


def too_big(what: str, memory: int, limit: int, divided: int = 0) -> InputError:
    """More workers would share the `divided` bytes, which come on top of `memory`."""
    spare, way_out = room_in(limit) - memory, "use fewer and larger workers; in ingest, lower --partition-size"
    if divided and spare > divided / _MOST_ADVISED:
        way_out = f"use at least {-(-divided // spare)} workers of that size"
    return InputError(
        f"Not enough memory: {what} needs a worker with {worker_size_for(memory + divided)}, and the largest has "
        f"{_size(limit)}. Raise --memory-limit (of the Dask workers, if they are your own), or {way_out}."
    )


def least_memory(task: Task[Any]) -> int:
    return task.memory if task.least_memory is None else min(task.memory, task.least_memory)


def room_in(limit: int) -> int:
    return int(limit * _USABLE) - RESERVE


class Admission:
    """On one worker, lets tasks start in order, as long as they fit beside those that are running."""

    def __init__(self, limit: int) -> None:
        self._limit, self._changed = limit, threading.Condition()
        self._running: dict[str, Task[Any]] = {}
        self._waiting: collections.deque[str] = collections.deque()

    def _fits(self, task: Task[Any]) -> bool:
        together = [task, *self._running.values()]
        is_narrow = not any(other.uses_all_threads for other in together)
        return not self._running or (is_narrow and sum(other.memory for other in together) <= room_in(self._limit))

    def enter(self, key: str, task: Task[Any], seconds: float) -> bool:
        """Whether its turn came within so many seconds. If so, it must `leave`."""
        with self._changed:
            self._waiting.append(key)
            if is_admitted := self._changed.wait_for(lambda: self._waiting[0] == key and self._fits(task), seconds):
                self._running[key] = task
            self._waiting.remove(key)
            self._changed.notify_all()
            return is_admitted

    def leave(self, key: str) -> None:
        with self._changed:
            del self._running[key]
            self._changed.notify_all()
