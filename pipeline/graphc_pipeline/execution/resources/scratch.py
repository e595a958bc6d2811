"""Large arrays on a worker: in memory where they fit, and otherwise mapped from its local disk."""

import collections
import contextlib
import ctypes
import functools
import itertools
import math
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import psutil
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.storage.drivers import slices
from graphc_pipeline.storage.parts import LostPart, Part, checksum, read_part
from graphc_pipeline.storage.store import Store

_DOWNLOAD = 1 << 25
_KEPT_COPIES = _KEPT_VIEWS = 24
_SMALLEST_MAP = 1 << 19
# Of the worker's memory limit. Dask spills a worker's results above 0.7, and pauses it at 0.8.
_MAP_ABOVE, _TRIM_ABOVE = 0.6, 0.68
# The same for a worker that does neither and is only ended, at 0.95. A small one could get there between two looks.
_MAP_LATER, _TRIM_LATER, _LEEWAY = 0.75, 0.9, 1e9
_FASTEST_GROWTH, _SHORTEST_WAIT = 2e10, 0.01  # Of a process that maps pages, in bytes a second; between looks at that.

_lock = threading.Lock()
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()  # They may outlive the task that made them.
_checked: set[tuple[str, int, int]] = set()  # Local files by path, checksum and time of change.
_copies: collections.OrderedDict[tuple[str, int], IO[bytes]] = collections.OrderedDict()  # Of remote files.
_views: collections.OrderedDict[tuple[str, int], Any] = collections.OrderedDict()


def forget_copies() -> None:
    with _lock:
        _checked.clear()
        _copies.clear()
        _views.clear()


def _remember(recent: collections.OrderedDict[tuple[str, int], Any], part: Part, value: Any, most: int) -> None:
    with _lock:
        recent[key := (part["path"], part["crc32"])] = value
        recent.move_to_end(key)
        while len(recent) > most:
            recent.popitem(last=False)


_process = functools.cache(psutil.Process)  # By its id, since a worker may have been forked.


def _own_memory() -> int:
    """Resident, and not a file's."""
    memory = _process(os.getpid()).memory_info()
    return int(memory.rss - getattr(memory, "shared", 0))


def _hand_back(maps: Iterable[mmap.mmap]) -> None:
    with _lock:
        held = list(maps)
    for mapped in held:
        mapped.madvise(mmap.MADV_DONTNEED)


def release_memory() -> None:
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


class Scratch:
    """One task's mapped arrays. With no `folder` nothing touches the disk."""

    def __init__(
        self, folder: str | None, limit: float, must_map: bool, *, keeps_views: bool = False, may_pause: bool = True
    ) -> None:
        """Large arrays are mapped while the process is near its memory `limit`, and arcs also if they `must` be.

        A task that `keeps_views` leaves the parts that it has mapped for the next such task.
        """
        self._folder, self._limit, self._must_map, self._keeps_views = folder, limit, must_map, keeps_views
        self._map_above, self._trim_above = (
            early * limit if may_pause else max(early * limit, late * limit - _LEEWAY)
            for early, late in ((_MAP_ABOVE, _MAP_LATER), (_TRIM_ABOVE, _TRIM_LATER))
        )
        self._done, self._is_trimming = threading.Event(), False
        self._viewed: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
        if not keeps_views:
            with _lock:
                _views.clear()
        if _maps:
            self._start_trimming()

    def close(self) -> None:
        self._done.set()
        if self._limit < math.inf and _own_memory() > _MAP_ABOVE / 2 * self._limit:
            release_memory()
        self._drop_pages()

    def _start_trimming(self) -> None:
        if not self._is_trimming and self._limit < math.inf:
            self._is_trimming = True
            threading.Thread(target=self._trim, daemon=True).start()

    def _trim(self) -> None:
        while not self._done.wait(max(self._drop_pages() / _FASTEST_GROWTH, _SHORTEST_WAIT)):
            pass

    def _drop_pages(self) -> float:
        """Mapped pages count as the worker's memory, so hand them back before they kill it. Returns the room it had."""
        room = self._trim_above - _process(os.getpid()).memory_info().rss if self._is_trimming else 0
        if room < 0:
            _hand_back(_maps)
        return room

    def _map(self, file: IO[bytes]) -> mmap.mmap:
        mapped = mmap.mmap(file.fileno(), 0)  # Shared and writable: dropping its pages loses nothing.
        with _lock:
            _maps.add(mapped)
        self._start_trimming()
        return mapped

    def file(self) -> IO[bytes]:
        """A file with no name, which goes when it is closed or the process dies."""
        return tempfile.TemporaryFile(dir=self._folder)

    def _new_file(self, size: int) -> IO[bytes]:
        try:
            file = self.file()
            # Reserve the blocks: a full disk under a mapped page kills the process.
            os.posix_fallocate(file.fileno(), 0, size) if hasattr(os, "posix_fallocate") else file.truncate(size)
        except OSError as error:
            raise GraphCError(
                f"{self._folder}: cannot hold a scratch file of {size:,} bytes ({error.strerror}); "
                "free some space, or point DASK_TEMPORARY_DIRECTORY at a larger disk."
            ) from None
        return file

    def zeros(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        return self._zeros(size, dtype, must_map=False)

    def zeros_for_arcs(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        return self._zeros(size, dtype, must_map=self._must_map)

    def _zeros(self, size: int, dtype: DTypeLike, *, must_map: bool) -> NDArray[Any]:
        length = size * np.dtype(dtype).itemsize
        if length < _SMALLEST_MAP or not (must_map or _own_memory() + length > self._map_above):
            return np.zeros(size, dtype)
        with self._new_file(length) as file:
            return np.frombuffer(self._map(file), dtype)

    def note_written(self, store: Store, part: Part, chunks: Sequence[Any]) -> None:
        """Spare this worker from checking, or fetching, a part that it has just written."""
        if store.is_local:
            _checked.add((part["path"], part["crc32"], Path(store.path(part["path"])).stat().st_mtime_ns))
        elif self._folder and part["bytes"] > _DOWNLOAD:
            _remember(_copies, part, self._copy(part, chunks), _KEPT_COPIES)

    def _copy(self, part: Part, chunks: Iterable[Any]) -> IO[bytes]:
        """Through the file, not a map of it: that would hold the GIL, and count as this process's memory."""
        file = self._new_file(part["bytes"])
        file.writelines(slices(chunks))
        file.flush()
        return file

    def view(self, store: Store, part: Part) -> Any:
        """The checked bytes of a part. A worker fetches a remote one once, to its local disk."""
        view = _views.get((part["path"], part["crc32"])) if self._keeps_views else None
        try:
            view = self._open(store, part) if view is None else view
        except (FileNotFoundError, ValueError):
            raise LostPart(store.name, part["path"]) from None
        if self._keeps_views:
            _remember(_views, part, view, _KEPT_VIEWS)
        if isinstance(view, mmap.mmap):
            with _lock:
                self._viewed.add(view)
        return view

    def release_pages(self) -> None:
        """Hand back the pages of the parts that this task has viewed. They return when they are next read."""
        _hand_back(self._viewed)

    def _open(self, store: Store, part: Part) -> Any:
        if store.is_local:
            return self._view_local(store, part)
        if not self._folder or part["bytes"] < 1 << 16:
            return bytearray(read_part(store, part))
        return self._view_copy(store, part)

    def _view_local(self, store: Store, part: Part) -> mmap.mmap:
        with Path(store.path(part["path"])).open("r+b") as file:
            key = part["path"], part["crc32"], os.fstat(file.fileno()).st_mtime_ns
            mapped = self._map(file)
        if len(mapped) != part["bytes"] or (key not in _checked and checksum([mapped])[1] != part["crc32"]):
            raise LostPart(store.name, part["path"])
        _checked.add(key)
        return mapped

    def _view_copy(self, store: Store, part: Part) -> mmap.mmap:
        if file := _copies.get((part["path"], part["crc32"])):
            _remember(_copies, part, file, _KEPT_COPIES)
            return self._map(file)
        entry = store.entry(part["path"])
        if entry is None or entry.size != part["bytes"]:
            raise LostPart(store.name, part["path"])
        cuts = itertools.pairwise([*range(0, part["bytes"], _DOWNLOAD), part["bytes"]])
        file = self._copy(part, (store.read(part["path"], *cut) for cut in cuts))
        mapped = self._map(file)
        if checksum([mapped])[1] != part["crc32"]:
            raise LostPart(store.name, part["path"])
        _remember(_copies, part, file, _KEPT_COPIES)
        return mapped
