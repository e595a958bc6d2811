"""The shuffle: each map task writes one file of segments, and each reduce task reads its segment of all.

On an object store that would take maps × reduces requests, so there the segments are first merged,
sixteen files at a time, until the requests are a small multiple of the tasks.
"""

import itertools
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.ordering import group_by
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.tasks import Task, TaskContext
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.faults import StoreError
from graphc_pipeline.storage.parts import LostPart, checksum
from graphc_pipeline.storage.store import Store

FAN = 16
_REQUESTS_AT_ONCE = 8

Segment = tuple[str, int, int, int]  # Path, start, stop and checksum.


class Segmented(TypedDict):
    path: str
    bounds: list[int]
    crcs: list[int]


def segment(file: Segmented, index: int) -> Segment:
    return file["path"], file["bounds"][index], file["bounds"][index + 1], file["crcs"][index]


def size_of(segments: Sequence[Segment]) -> int:
    return sum(stop - start for _, start, stop, _ in segments)


def save_segments(context: TaskContext, label: str, segments: Sequence[Sequence[Any]]) -> Segmented:
    """Each segment is a list of chunks."""
    sums = [checksum(chunks) for chunks in segments]
    bounds = [0, *itertools.accumulate(size for size, _ in sums)]
    path = context.save_unchecked(label, [chunk for chunks in segments for chunk in chunks])
    return {"path": path, "bounds": bounds, "crcs": [crc for _, crc in sums]}


def save_by_key(context: TaskContext, label: str, keys: Ints, count: int, *columns: NDArray[Any]) -> Segmented:
    """The columns as one list of arrays for each key below `count`, rows in their order. Key -1 is left out."""
    starts, order = group_by(keys, count)
    ordered = [column.take(order) for column in columns]
    bounds = itertools.pairwise(starts.tolist())
    return save_segments(context, label, [array_bytes.encode(*(column[a:b] for column in ordered)) for a, b in bounds])


def _fetch(store: Store, segments: Sequence[Segment]) -> list[memoryview]:
    """The checked bytes of the segments, with one request for each file."""
    extents: dict[str, tuple[int, int]] = {}
    for path, start, stop, _ in segments:
        low, high = extents.get(path, (start, stop))
        extents[path] = min(low, start), max(high, stop)

    def fetch(path: str) -> memoryview:
        try:
            return memoryview(store.read(path, *extents[path]))
        except FileNotFoundError:
            raise LostPart(store.name, path) from None
        except StoreError:  # A range beyond the end of a truncated object is an error, not a short read.
            if (store.entry(path) or [0])[0] < extents[path][1]:
                raise LostPart(store.name, path) from None
            raise

    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        fetched = dict(zip(extents, map(fetch, extents) if store.is_local else pool.map(fetch, extents), strict=True))
    views = []
    for path, start, stop, crc in segments:
        views.append(fetched[path][start - extents[path][0] : stop - extents[path][0]])
        if len(views[-1]) != stop - start or zlib.crc32(views[-1]) != crc:
            raise LostPart(store.name, path)
    return views


def read_arrays(store: Store, segments: Sequence[Segment]) -> Iterator[array_bytes.Arrays]:
    """The lists of arrays in the segments, in order and read-only, fetched a few at a time."""
    for first in range(0, len(segments), _REQUESTS_AT_ONCE):
        for view in _fetch(store, segments[first : first + _REQUESTS_AT_ONCE]):
            yield from array_bytes.decode(view)


def read_columns(store: Store, segments: Sequence[Segment]) -> array_bytes.Arrays:
    """The lists of arrays in the segments, joined array by array."""
    return [np.concatenate(arrays) for arrays in zip(*read_arrays(store, segments), strict=True)]


def _merge(context: TaskContext, buckets: list[list[Segment]]) -> Segmented:
    views = iter(_fetch(context.store, [piece for bucket in buckets for piece in bucket]))
    return save_segments(context, "merged", [[next(views) for _ in bucket] for bucket in buckets])


def regroup(engine: Engine, files: Sequence[Segmented], count: int) -> list[list[Segment]]:
    """For each of the first `count` buckets, its segments in the order of `files`."""
    buckets = [[segment(file, index) for file in files] for index in range(count)]
    while not engine.store.is_local and min(count, len(buckets[0])) > 2 * FAN:
        width = -(-count // FAN)  # So that a merged file is about as large as each that went into it.
        corners = list(itertools.product(range(0, len(buckets[0]), FAN), range(0, count, width)))
        tiles = [[bucket[row : row + FAN] for bucket in buckets[column : column + width]] for row, column in corners]
        tasks = [Task(_merge, (tile,), memory=3 * sum(map(size_of, tile))) for tile in tiles]
        buckets = [[] for _ in range(count)]
        for (_, column), file in zip(corners, engine.run("merging shuffle files", tasks), strict=True):
            for index in range(len(file["crcs"])):
                buckets[column + index].append(segment(file, index))
    return buckets
