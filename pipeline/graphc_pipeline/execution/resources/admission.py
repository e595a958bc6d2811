"""Let a worker start a task only when its memory and its threads are free.

Dask counts threads, but knows nothing of a running task's memory, or of the threads that it starts. Dask's worker
resources could count both, and are not used: a worker looks only at the first task in line for any resource, so our
tasks and other users' would hold each other up, and a resource cannot be taken off a worker again.
"""

import collections
import contextlib
import threading
from collections.abc import Iterator
from typing import NamedTuple


class _Demand(NamedTuple):
    """What one task takes of its worker while it runs."""

    memory: int
    uses_all_threads: bool


class Admission:
    """Admits the tasks on one worker in order of arrival, within its `usable` bytes."""

    def __init__(self, usable: int) -> None:
        self._usable, self._changed = usable, threading.Condition()
        self._running: dict[str, _Demand] = {}
        self._waiting: collections.deque[str] = collections.deque()

    def held_keys(self) -> list[str]:
        """Return the keys of the tasks that are running or waiting for their turn."""
        with self._changed:
            return [*self._running, *self._waiting]

    def _fits(self, demand: _Demand) -> bool:
        """Say whether a task can start beside those that are running. Any task can start alone."""
        together = [demand, *self._running.values()]
        is_exclusive = any(one.uses_all_threads for one in together)
        return not self._running or (not is_exclusive and sum(one.memory for one in together) <= self._usable)

    @contextlib.contextmanager
    def admitted(self, key: str, memory: int, uses_all_threads: bool, seconds: float) -> Iterator[bool]:
        """Wait up to `seconds` until a task is first in line and fits on the worker, and yield whether it was admitted.

        An admitted task's memory and threads stay reserved until the `with` block ends.
        """
        demand = _Demand(memory, uses_all_threads)
        with self._changed:
            self._waiting.append(key)
            if is_admitted := self._changed.wait_for(lambda: self._waiting[0] == key and self._fits(demand), seconds):
                self._running[key] = demand
            self._waiting.remove(key)
            self._changed.notify_all()
        try:
            yield is_admitted
        finally:
            with self._changed:
                self._running.pop(key, None)
                self._changed.notify_all()
