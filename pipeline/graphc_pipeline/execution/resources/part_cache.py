"""Map stored parts into a worker's memory, and remember them so that each is checked and downloaded only once."""

import collections
import itertools
import mmap
import os
import threading
import weakref
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any, Generic, TypeVar

from graphc_pipeline.execution.resources.scratch import Scratch, release_pages
from graphc_pipeline.storage.drivers import slices
from graphc_pipeline.storage.parts import LostPart, Part, checksum, read_part
from graphc_pipeline.storage.store import Store

_Value = TypeVar("_Value")

_DOWNLOAD_BYTES = 1 << 25  # Of one request.
_SMALLEST_COPIED_BYTES = 1 << 16
_REMEMBERED_PARTS = 24


class _RecentParts(Generic[_Value]):
    """A value for each of the parts that were used last. It is safe to share between threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: collections.OrderedDict[tuple[str, int], _Value] = collections.OrderedDict()

    def get(self, part: Part) -> _Value | None:
        """Return the part's value, or None if it is not remembered."""
        return self._values.get((part["path"], part["crc32"]))

    def put(self, part: Part, value: _Value) -> None:
        """Remember the part's value as the most recent, and forget the oldest if there are too many."""
        with self._lock:
            self._values[key := (part["path"], part["crc32"])] = value
            self._values.move_to_end(key)
            while len(self._values) > _REMEMBERED_PARTS:
                self._values.popitem(last=False)

    def clear(self) -> None:
        """Forget all parts."""
        with self._lock:
            self._values.clear()

    def clear_in_background(self) -> None:
        """Forget all parts at once, and let another thread free their values."""
        with self._lock:
            forgotten, self._values = self._values, collections.OrderedDict()
        if forgotten:
            threading.Thread(target=forgotten.clear, name="graphc-unmap", daemon=True).start()


_checked: set[tuple[str, int, int]] = set()  # Local files whose checksum was right, by path, checksum and mtime.
_downloads = _RecentParts[IO[bytes]]()  # Local copies of remote parts.
_views = _RecentParts[Any]()


def clear_part_cache() -> None:
    """Forget every part that this process has checked, downloaded or mapped."""
    _checked.clear()
    _downloads.clear()
    _views.clear()


class PartCache:
    """One task's access to the parts of `store`.

    With `keeps_views`, the parts stay mapped for the next such task. That suits the many short steps of a sharded task,
    which all read the same shard. Any other task unmaps them.
    """

    def __init__(self, store: Store, scratch: Scratch, *, keeps_views: bool = False) -> None:
        self._store, self._scratch, self._keeps_views = store, scratch, keeps_views
        self._mapped: list[weakref.ref[mmap.mmap]] = []
        if not keeps_views:
            _views.clear_in_background()  # The last map of a deleted file frees its blocks, a second for a few GB.

    def note_written(self, part: Part, chunks: Sequence[Any]) -> None:
        """Spare this worker from checking or downloading a part that it has just written."""
        if self._store.is_local:
            _checked.add((part["path"], part["crc32"], Path(self._store.path(part["path"])).stat().st_mtime_ns))
        elif self._scratch.folder and part["bytes"] > _DOWNLOAD_BYTES:
            _downloads.put(part, self._write_copy(part, chunks))

    def view(self, part: Part) -> Any:
        """Return the bytes of a part as a buffer. Raises `LostPart` if it is missing or its checksum is wrong."""
        view = _views.get(part) if self._keeps_views else None
        if view is None:
            try:
                view = self._open(part)
            except (FileNotFoundError, ValueError):  # An empty file cannot be mapped.
                raise LostPart(self._store.name, part["path"]) from None
        if self._keeps_views:
            _views.put(part, view)
        if isinstance(view, mmap.mmap):
            self._mapped.append(weakref.ref(view))
        return view

    def release_pages(self) -> None:
        """Give back the memory of the parts that this task has mapped. They can still be read."""
        release_pages([view for reference in self._mapped.copy() if (view := reference()) is not None])

    def _open(self, part: Part) -> Any:
        """Map a local part or a copy of a remote one. A small remote part is just read."""
        if self._store.is_local:
            return self._map_local(part)
        if not self._scratch.folder or part["bytes"] < _SMALLEST_COPIED_BYTES:
            return bytearray(read_part(self._store, part))
        return self._map_download(part)

    def _map_local(self, part: Part) -> mmap.mmap:
        """Map a part on a file system, and verify its checksum unless that has been done since it last changed."""
        with Path(self._store.path(part["path"])).open("r+b") as file:
            key = part["path"], part["crc32"], os.fstat(file.fileno()).st_mtime_ns
            mapped = self._scratch.map_file(file)
        if len(mapped) != part["bytes"] or (key not in _checked and checksum([mapped])[1] != part["crc32"]):
            raise LostPart(self._store.name, part["path"])
        _checked.add(key)
        return mapped

    def _map_download(self, part: Part) -> mmap.mmap:
        """Map the local copy of a remote part, and download and verify it first if there is none."""
        if file := _downloads.get(part):
            _downloads.put(part, file)
            return self._scratch.map_file(file)
        entry = self._store.entry(part["path"])
        if entry is None or entry.size != part["bytes"]:
            raise LostPart(self._store.name, part["path"])
        ranges = itertools.pairwise([*range(0, part["bytes"], _DOWNLOAD_BYTES), part["bytes"]])
        file = self._write_copy(part, (self._store.read(part["path"], *bounds) for bounds in ranges))
        mapped = self._scratch.map_file(file)
        if checksum([mapped])[1] != part["crc32"]:
            raise LostPart(self._store.name, part["path"])
        _downloads.put(part, file)
        return mapped

    def _write_copy(self, part: Part, chunks: Iterable[Any]) -> IO[bytes]:
        """Write a part's bytes to a scratch file. Writing through a map would hold the GIL, and count as memory."""
        file = self._scratch.reserved_file(part["bytes"])
        file.writelines(slices(chunks))
        file.flush()
        return file
