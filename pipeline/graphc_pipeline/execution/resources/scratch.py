"""Allocate a task's large arrays: in memory where they fit, and otherwise mapped from the worker's local disk.

The pages of a mapped file count towards a worker's memory limit while they are resident. So while anything is mapped,
a thread watches the process's size and releases those pages before Dask would pause or end the worker.
"""

import contextlib
import ctypes
import functools
import math
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
import psutil
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from graphc_ingestion.errors import GraphCError

_SMALLEST_MAPPED_BYTES = 1 << 19
# Fractions of the worker's memory limit. Dask spills a worker's results above 0.7, and pauses it at 0.8.
_MAP_ABOVE, _RELEASE_ABOVE = 0.6, 0.68
# A worker that does neither is only ended, at 0.95, so it can wait longer. It keeps a margin in bytes, since a small
# one could cross the gap between two checks.
_MAP_ABOVE_UNPAUSED, _RELEASE_ABOVE_UNPAUSED, _MARGIN_BYTES = 0.75, 0.9, 1e9
_FASTEST_GROWTH = 2e10  # Bytes a second, of a process that touches mapped pages.
_SHORTEST_WAIT = 0.01  # Seconds between two checks of the process's size.

_lock = threading.Lock()
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()  # All in this process. They may outlive the task that made them.
_process = functools.cache(psutil.Process)  # It is cached by process id, since a worker may have been forked.


def _anonymous_memory() -> int:
    """Return the resident bytes of this process that do not belong to a mapped file."""
    memory = _process(os.getpid()).memory_info()
    return int(memory.rss - getattr(memory, "shared", 0))


def release_pages(maps: Iterable[mmap.mmap]) -> None:
    """Give the resident pages of these maps back to the system. They return from their files when next read."""
    with _lock:
        listed = list(maps)
    for mapped in listed:
        mapped.madvise(mmap.MADV_DONTNEED)


def release_free_memory() -> None:
    """Make Arrow's allocator and the C library's give the memory that they have freed back to the system."""
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(AttributeError):  # Only glibc has this call.
        ctypes.CDLL(None).malloc_trim(0)


class Scratch:
    """The scratch space of one task, in the local `folder` of a worker with a memory `limit`.

    Large arrays are mapped once the process nears the limit. With `must_map_arcs`, those of a graph always are.
    `may_pause` says whether Dask spills or pauses this worker as it nears the limit.
    """

    def __init__(self, folder: str | None, limit: float, *, must_map_arcs: bool, may_pause: bool = True) -> None:
        self.folder, self._limit, self._must_map_arcs = folder, limit, must_map_arcs
        self._map_above, self._release_above = _MAP_ABOVE * limit, _RELEASE_ABOVE * limit
        if not may_pause:
            self._map_above = max(self._map_above, _MAP_ABOVE_UNPAUSED * limit - _MARGIN_BYTES)
            self._release_above = max(self._release_above, _RELEASE_ABOVE_UNPAUSED * limit - _MARGIN_BYTES)
        self._closed, self._is_watching = threading.Event(), False
        if _maps:
            self._start_watching()

    def close(self) -> None:
        """Stop watching the process's size, and give back freed memory and mapped pages if the process is large."""
        self._closed.set()
        if self._limit < math.inf and _anonymous_memory() > _MAP_ABOVE / 2 * self._limit:
            release_free_memory()
        self._release_if_full()

    def _start_watching(self) -> None:
        """Start the thread that releases mapped pages, unless it is running or there is no limit."""
        if not self._is_watching and self._limit < math.inf:
            self._is_watching = True
            threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self) -> None:
        """Release mapped pages whenever the process is too large, until `close`. Checks come faster as room shrinks."""
        while not self._closed.wait(max(self._release_if_full() / _FASTEST_GROWTH, _SHORTEST_WAIT)):
            pass

    def _release_if_full(self) -> float:
        """Release all mapped pages if the process is too large, and return the bytes of room that it had."""
        room = self._release_above - _process(os.getpid()).memory_info().rss if self._is_watching else 0
        if room < 0:
            release_pages(_maps)
        return room

    def map_file(self, file: IO[bytes]) -> mmap.mmap:
        """Map a whole file, and have a background thread release its pages whenever the process nears its limit.

        The map is shared and writable, so releasing its pages loses nothing.
        """
        mapped = mmap.mmap(file.fileno(), 0)
        with _lock:
            _maps.add(mapped)
        self._start_watching()
        return mapped

    def file(self) -> IO[bytes]:
        """Open a new file that has no name, and so disappears when it is closed or the process dies."""
        return tempfile.TemporaryFile(dir=self.folder)

    def reserved_file(self, size: int) -> IO[bytes]:
        """Open an unnamed scratch file of `size` bytes, or raise a `GraphCError` if the folder cannot hold it.

        Its disk blocks are reserved where the system allows, since a full disk under a mapped page kills the process.
        """
        try:
            file = self.file()
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.truncate(size)
        except OSError as error:
            raise GraphCError(
                f"{self.folder}: cannot hold a scratch file of {size:,} bytes ({error.strerror}); "
                "free some space, or point DASK_TEMPORARY_DIRECTORY at a larger disk."
            ) from None
        return file

    def zeros(self, size: int, dtype: DTypeLike, *, must_map: bool = False) -> NDArray[Any]:
        """Return an array of zeros. A large one is mapped from disk if memory is short or `must_map` is set."""
        length = size * np.dtype(dtype).itemsize
        if length < _SMALLEST_MAPPED_BYTES or not (must_map or _anonymous_memory() + length > self._map_above):
            return np.zeros(size, dtype)
        with self.reserved_file(length) as file:
            return np.frombuffer(self.map_file(file), dtype)

    def zeros_for_arcs(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        """Return an array of zeros for a graph's arcs. With `must_map_arcs`, a large one is always mapped from disk."""
        return self.zeros(size, dtype, must_map=self._must_map_arcs)
