"""The shuffle: each map task writes one file of segments, and each reduce task reads its segment of all.

That takes maps × reduces requests, and a table as large on the driver. So a file keeps its own index,
and where there are many, rounds of tasks first merge sixteen files at a time, each for a share of the
buckets. A merged file is no larger than a task's worth, or than one bucket.
"""

import functools
import itertools
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.ordering import group_by, take
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task, TaskContext
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.faults import StoreError
from graphc_pipeline.storage.parts import LostPart, checksum
from graphc_pipeline.storage.store import Store

FAN = 16
_REQUESTS_AT_ONCE = 8
_MOST_LOCAL = 1 << 18  # Segments that are read unmerged from a file system, where a request costs little.
_MERGED_BYTES = 1 << 26

Segment = tuple[str, int, int, int]  # Path, start, stop and checksum. Receipts hold them as JSON lists.


class ShuffleFile(TypedDict):
    last: Segment
    index: Segment  # Where the file holds the end and the checksum of each segment.
    segments: NotRequired[list[Segment]]  # Spares a request for the index.


def segments_of(store: Store, file: ShuffleFile) -> list[Segment]:
    if "segments" in file:
        return file["segments"]
    (view,), path = _fetch(store, [file["index"]]), file["index"][0]
    stops, crcs = np.frombuffer(view, np.int64).reshape(2, -1).tolist()
    return [(path, start, stop, crc) for start, stop, crc in zip([0, *stops], stops, crcs, strict=False)]


def size_of(segments: Sequence[Segment]) -> int:
    return sum(stop - start for _, start, stop, _ in segments)


def save_segments(
    context: TaskContext, label: str, segments: Sequence[Sequence[Any]], *, is_listed: bool = False
) -> ShuffleFile:
    """Each segment is a list of chunks. The result lists them if it `is_listed`."""
    sizes, crcs = zip(*map(checksum, segments), strict=True)
    stops = list(itertools.accumulate(sizes))
    index = np.array([stops, crcs], np.int64).tobytes()
    path = context.save_unchecked(label, [*(chunk for chunks in segments for chunk in chunks), index])
    found = [(path, stop - size, stop, crc) for size, stop, crc in zip(sizes, stops, crcs, strict=True)]
    file: ShuffleFile = {"last": found[-1], "index": (path, stops[-1], stops[-1] + len(index), zlib.crc32(index))}
    return {**file, "segments": found} if is_listed else file


def save_by_key(context: TaskContext, label: str, keys: Ints, count: int, *columns: NDArray[Any]) -> ShuffleFile:
    """The columns as one list of arrays for each key below `count`, rows in their order. Key -1 is left out."""
    starts, order = group_by(keys, count)
    ordered = [take(column, order) for column in columns]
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
            if (entry := store.entry(path)) is None or entry.size < extents[path][1]:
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


def list_segments(store: Store, files: Sequence[ShuffleFile]) -> list[list[Segment]]:
    """The segments of each file."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        in_turn = store.is_local or all("segments" in file for file in files)
        return list((map if in_turn else pool.map)(functools.partial(segments_of, store), files))


def _merge(context: TaskContext, files: Sequence[ShuffleFile], start: int, stop: int, is_last: bool) -> ShuffleFile:
    by_file = [segments[start:stop] for segments in list_segments(context.store, files)]
    views = _fetch(context.store, [piece for bucket in zip(*by_file, strict=True) for piece in bucket])
    buckets = [views[first : first + len(files)] for first in range(0, len(views), len(files))]
    return save_segments(context, "merged", buckets, is_listed=is_last)


class _Band(NamedTuple):
    """Consecutive buckets, and the files that hold them as their first segments."""

    buckets: int
    files: Sequence[ShuffleFile]


def _merge_round(engine: Engine, bands: Sequence[_Band], is_last: bool) -> list[_Band]:
    plans, tasks = [], []
    for buckets, files in bands:
        batches = [files[first : first + FAN] for first in range(0, len(files), FAN)]
        sizes = [sum(file["index"][1] for file in batch) for batch in batches]
        shares = max(1, min(-(-max(sizes) // _MERGED_BYTES), buckets))
        for start, stop in itertools.pairwise(buckets * share // shares for share in range(shares + 1)):
            plans.append((stop - start, len(batches)))
            tasks += [
                Task(_merge, (batch, start, stop, is_last), 3 * size * (stop - start) // buckets)
                for batch, size in zip(batches, sizes, strict=True)
            ]
    merged = iter(engine.run("merging shuffle files", tasks))
    return [_Band(buckets, list(itertools.islice(merged, count))) for buckets, count in plans]


def regroup(engine: Engine, files: Sequence[ShuffleFile], count: int) -> list[list[Segment]]:
    """For each of the first `count` buckets, its segments in the order of `files`."""

    def are_too_many(files: int) -> bool:
        if engine.store.is_local:
            return files > 2 * FAN and files * count > _MOST_LOCAL
        return files > 2 * FAN and (count > 2 * FAN or files > 2 * FAN * FAN)

    bands = [_Band(count, files)]
    while are_too_many(len(bands[0].files)):
        bands = _merge_round(engine, bands, not are_too_many(-(-len(bands[0].files) // FAN)))
    found = ((band.buckets, list_segments(engine.store, band.files)) for band in bands)
    return [[segments[bucket] for segments in by_file] for buckets, by_file in found for bucket in range(buckets)]
