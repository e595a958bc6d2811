"""Large arrays on a worker: in memory where they fit, and otherwise mapped from its local disk."""

import collections
import itertools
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
from numpy.typing import DTypeLike, NDArray

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.storage.drivers import slices
from graphc_pipeline.storage.parts import LostPart, Part, checksum, read_part
from graphc_pipeline.storage.store import Store

_DOWNLOAD = 1 << 25
_KEPT_COPIES = 8
_SMALLEST_MAP = 1 << 19
_TRIM_ABOVE, _MAP_ABOVE = 0.7, 0.8  # Of the worker's memory limit; Dask pauses a worker at 0.8.

_lock = threading.Lock()
_checked: set[tuple[str, int, int]] = set()  # Local files by path, checksum and time of change.
_copies: collections.OrderedDict[tuple[str, int], IO[bytes]] = collections.OrderedDict()  # Of remote files.


def forget_copies() -> None:
    with _lock:
        _checked.clear()
        _copies.clear()


class Scratch:
    """One task's mapped arrays. With no `folder` nothing touches the disk."""

    def __init__(self, folder: str | None, limit: float, must_map: bool) -> None:
        """Edge arrays are mapped if they `must`, and else once the process nears its memory `limit`."""
        self._folder, self._limit, self._is_mapping = folder, limit, False
        self._maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
        self._done = threading.Event()
        if must_map:
            self._start_mapping()

    def close(self) -> None:
        self._done.set()

    def _start_mapping(self) -> None:
        self._is_mapping = True
        threading.Thread(target=self._trim, daemon=True).start()

    def _trim(self) -> None:
        """Mapped pages count as the worker's memory, so hand them back to the page cache before they kill it."""
        process = psutil.Process()
        while not self._done.wait(0.01):
            if process.memory_info().rss > _TRIM_ABOVE * self._limit:
                self._drop_pages()

    def _drop_pages(self) -> None:
        with _lock:
            maps = list(self._maps)
        for mapped in maps:
            mapped.madvise(mmap.MADV_DONTNEED)

    def _map(self, file: IO[bytes]) -> mmap.mmap:
        mapped = mmap.mmap(file.fileno(), 0)  # Shared and writable: dropping its pages loses nothing.
        with _lock:
            self._maps.add(mapped)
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

    def edge_array(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        length = size * np.dtype(dtype).itemsize
        if length < _SMALLEST_MAP:
            return np.empty(size, dtype)
        if not self._is_mapping:  # An estimate can be too low: few vertices may reduce away.
            if psutil.Process().memory_info().rss + length < _MAP_ABOVE * self._limit:
                return np.empty(size, dtype)
            self._start_mapping()
        with self._new_file(length) as file:
            return np.frombuffer(self._map(file), dtype)

    def _keep(self, part: Part, file: IO[bytes]) -> None:
        with _lock:
            _copies[part["path"], part["crc32"]] = file
            while len(_copies) > _KEPT_COPIES:
                _copies.popitem(last=False)

    def note_written(self, store: Store, part: Part, chunks: Sequence[Any]) -> None:
        """Spare this worker from checking, or fetching, a part that it has just written."""
        if store.is_local:
            _checked.add((part["path"], part["crc32"], Path(store.path(part["path"])).stat().st_mtime_ns))
        elif self._folder and part["bytes"] > _DOWNLOAD:
            self._keep(part, self._copy(part, chunks))

    def _copy(self, part: Part, chunks: Iterable[Any]) -> IO[bytes]:
        """Through the file, not a map of it: that would hold the GIL, and count as this process's memory."""
        file = self._new_file(part["bytes"])
        file.writelines(slices(chunks))
        file.flush()
        return file

    def view(self, store: Store, part: Part) -> Any:
        """The checked bytes of a part. A worker fetches a remote one once, to its local disk."""
        if not store.is_local and (not self._folder or part["bytes"] < 1 << 16):
            return bytearray(read_part(store, part))
        try:
            return self._view_local(store, part) if store.is_local else self._view_copy(store, part)
        except (FileNotFoundError, ValueError):
            raise LostPart(store.name, part["path"]) from None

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
            return self._map(file)
        entry = store.entry(part["path"])
        if entry is None or entry.size != part["bytes"]:
            raise LostPart(store.name, part["path"])
        cuts = itertools.pairwise([*range(0, part["bytes"], _DOWNLOAD), part["bytes"]])
        file = self._copy(part, (store.read(part["path"], *cut) for cut in cuts))
        mapped = self._map(file)
        if checksum([mapped])[1] != part["crc32"]:
            raise LostPart(store.name, part["path"])
        self._keep(part, file)
        return mapped
