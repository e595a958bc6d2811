"""How much of a worker's memory tasks may use, which workers can hold a task, and what to advise if none can."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from graphc_ingestion.errors import InputError

RESERVED_BYTES = 330 << 20  # What a worker holds before any task: Python, Dask, Arrow and the kernels.
_USABLE_FRACTION = 0.92  # Dask ends a worker at 0.95 of its limit.
_MOST_ADVISED_WORKERS = 64


class MemoryNeed(NamedTuple):
    """The bytes that some work needs, in two parts."""

    per_worker: int  # Every worker that takes part needs this much, however many there are.
    divided: int = 0  # The workers share this much more between them.

    @property
    def total(self) -> int:
        """The bytes that one worker needs to do the work alone."""
        return self.per_worker + self.divided

    def workers_needed(self, usable: int) -> int | None:
        """Return how many workers with this many `usable` bytes each would do, or None if no sensible number would."""
        spare = usable - self.per_worker
        if spare >= self.divided:
            return 1
        return -(-self.divided // spare) if spare > self.divided / _MOST_ADVISED_WORKERS else None


def usable_memory(limit: int) -> int:
    """Return the bytes that tasks may use on a worker with this memory limit. It is negative on a tiny one."""
    return int(limit * _USABLE_FRACTION) - RESERVED_BYTES


def _limit_for(usable: int) -> float:
    """Return the memory limit of a worker on which tasks may use this many bytes."""
    return (usable + RESERVED_BYTES + 1) / _USABLE_FRACTION


def format_bytes(size: float) -> str:
    """Return a size as MB or GB."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def worker_size_for(memory: int) -> str:
    """Return, as text, the memory limit of a worker that can run a task of `memory` bytes. It is rounded up."""
    limit = _limit_for(memory)
    step = 1e8 if limit >= 1e9 else 1e6
    return format_bytes(math.ceil(limit / step) * step)


def workers_that_hold(usable: Mapping[str, int], need: MemoryNeed) -> list[str]:
    """Return the addresses of the largest group of workers that can share `need` evenly, largest worker first.

    `usable` gives each worker's usable bytes. The list is empty if no group can meet the need.
    """
    ranked = sorted(usable, key=lambda address: (-usable[address], address))
    while ranked and need.per_worker + need.divided // len(ranked) > usable[ranked[-1]]:
        ranked.pop()
    return ranked


def not_enough_memory(what: str, need: MemoryNeed, usable: int) -> InputError:
    """Return the error for work that does not fit the workers, the largest of which has this many `usable` bytes."""
    way_out = "use fewer and larger workers; in ingest, lower --partition-size"
    if count := need.workers_needed(usable):
        way_out = f"use at least {count} workers of that size"
    return InputError(
        f"Not enough memory: {what} needs a worker with {worker_size_for(need.total)}, and the largest has "
        f"{format_bytes(_limit_for(usable))}. Raise --memory-limit (of the Dask workers, if they are your own), "
        f"or {way_out}."
    )
