"""The shuffle: send rows from many map tasks to the reduce task of their bucket, through files in the store.

Each map task writes one file with a segment for each bucket, and each reduce task reads its segment of every file. That
takes maps × reduces requests, and a table as large on the driver. So a file holds its own index, and where there are
many files, rounds of tasks first merge sixteen at a time, each task for a range of the buckets. A merged file is no
larger than a task's worth, or than one bucket.
"""

import functools
import itertools
import zlib
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.ordering import group_by, take
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.faults import StoreError
from graphc_pipeline.storage.parts import LostPart, checksum
from graphc_pipeline.storage.store import Store

FAN = 16  # Files that one task merges.
_REQUESTS_AT_ONCE = 8
_MOST_LOCAL = 1 << 18  # Segments that are read unmerged from a file system, where a request costs little.
_MERGED_BYTES = 1 << 26

Segment = tuple[str, int, int, int]  # Path, start, stop and checksum. Checkpoints hold them as JSON lists.


class ShuffleFile(TypedDict):
    """A file that a map task wrote, with a segment for each bucket."""

    path: str
    bytes: int
    last: Segment
    index: Segment  # Where the file holds the end and the checksum of each segment.
    segments: NotRequired[list[Segment]]  # Spares a request for the index.


def _is_at_hand(store: Store) -> bool:
    """Say whether a request to a store costs little."""
    return store.is_local or store.is_transient


def segments_of(store: Store, file: ShuffleFile) -> list[Segment]:
    """Return the segments of a file, reading its index if they are not listed already."""
    if "segments" in file:
        return file["segments"]
    (view,), path = _fetch(store, [file["index"]]), file["path"]
    stops, crcs = np.frombuffer(view, np.int64).reshape(2, -1).tolist()
    return [(path, start, stop, crc) for start, stop, crc in zip([0, *stops], stops, crcs, strict=False)]


def size_of(segments: Sequence[Segment]) -> int:
    """Return the total bytes of the segments."""
    return sum(stop - start for _, start, stop, _ in segments)


def save_segments(
    context: TaskContext, label: str, segments: Sequence[Sequence[Any]], *, is_listed: bool = False
) -> ShuffleFile:
    """Write a shuffle file with one segment for each list of byte chunks, followed by an index of the segments.

    With `is_listed`, the returned record also lists the segments, so that readers need not fetch the index.
    """
    sizes, crcs = zip(*map(checksum, segments), strict=True)
    stops = list(itertools.accumulate(sizes))
    index = np.array([stops, crcs], np.int64).tobytes()
    path = context.save_unchecked(label, [*(chunk for chunks in segments for chunk in chunks), index])
    found = [(path, stop - size, stop, crc) for size, stop, crc in zip(sizes, stops, crcs, strict=True)]
    size = stops[-1] + len(index)
    file: ShuffleFile = {
        "path": path,
        "bytes": size,
        "last": found[-1],
        "index": (path, stops[-1], size, zlib.crc32(index)),
    }
    return {**file, "segments": found} if is_listed else file


def save_by_key(context: TaskContext, label: str, keys: Ints, count: int, *columns: NDArray[Any]) -> ShuffleFile:
    """Write the rows of the columns to a shuffle file, each to the bucket of its key, which is below `count`.

    Rows keep their order within a bucket, and those with key -1 are left out.
    """
    starts, order = group_by(keys, count)
    ordered = context.space.map(lambda column: take(column, order), columns)
    bounds = itertools.pairwise(starts.tolist())
    return save_segments(context, label, [array_bytes.encode(*(column[a:b] for column in ordered)) for a, b in bounds])


def save_rows(context: TaskContext, label: str, keys: Ints, count: int, rows: pa.Table) -> ShuffleFile:
    """Do what `save_by_key` does for the rows of an Arrow table, which may hold text."""
    starts, order = group_by(keys, count)
    ordered, segments = rows.take(order), []
    for start, stop in itertools.pairwise(starts.tolist()):
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), rows.schema) as stream:
            stream.write_table(ordered[start:stop])
        segments.append(array_bytes.encode(np.frombuffer(sink.getvalue(), np.uint8)))
    return save_segments(context, label, segments)


def _fetch(store: Store, segments: Sequence[Segment]) -> list[memoryview]:
    """Return the bytes of each segment, with one request for each file.

    Raises `LostPart` if a file is missing or truncated, or if a segment's checksum is wrong.
    """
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
        fetched = dict(
            zip(extents, map(fetch, extents) if _is_at_hand(store) else pool.map(fetch, extents), strict=True)
        )
    views = []
    for path, start, stop, crc in segments:
        views.append(fetched[path][start - extents[path][0] : stop - extents[path][0]])
        if len(views[-1]) != stop - start or zlib.crc32(views[-1]) != crc:
            raise LostPart(store.name, path)
    return views


def read_arrays(store: Store, segments: Sequence[Segment]) -> Iterator[array_bytes.Arrays]:
    """Yield the lists of arrays in the segments, in order. They are read-only, and are fetched a few at a time."""
    for first in range(0, len(segments), _REQUESTS_AT_ONCE):
        for view in _fetch(store, segments[first : first + _REQUESTS_AT_ONCE]):
            yield from array_bytes.decode(view)


def read_columns(store: Store, segments: Sequence[Segment]) -> array_bytes.Arrays:
    """Read the segments, and return each column concatenated over all of them."""
    return [np.concatenate(arrays) for arrays in zip(*read_arrays(store, segments), strict=True)]


def read_rows(store: Store, segments: Sequence[Segment]) -> pa.Table:
    """Read segments that `save_rows` wrote, and return their rows in order."""
    streams = (pa.ipc.open_stream(pa.py_buffer(data)) for (data,) in read_arrays(store, segments))
    return pa.concat_tables(stream.read_all() for stream in streams)


def list_segments(store: Store, files: Sequence[ShuffleFile]) -> list[list[Segment]]:
    """Return the segments of each file, reading the indices side by side where that is quicker."""
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        in_turn = _is_at_hand(store) or all("segments" in file for file in files)
        return list((map if in_turn else pool.map)(functools.partial(segments_of, store), files))


def _merge(context: TaskContext, files: Sequence[ShuffleFile], start: int, stop: int, is_last: bool) -> ShuffleFile:
    """Merge the buckets `start` to `stop` of several shuffle files into one. The last round lists its segments."""
    by_file = [segments[start:stop] for segments in list_segments(context.store, files)]
    views = _fetch(context.store, [piece for bucket in zip(*by_file, strict=True) for piece in bucket])
    buckets = [views[first : first + len(files)] for first in range(0, len(views), len(files))]
    return save_segments(context, "merged", buckets, is_listed=is_last)


class _Band(NamedTuple):
    """Consecutive buckets, and the files that hold them as their first segments."""

    buckets: int
    files: Sequence[ShuffleFile]


def _merge_round(engine: Engine, bands: Sequence[_Band], is_last: bool) -> list[_Band]:
    """Merge the files of each band `FAN` at a time, as one batch of tasks, and return the bands of merged files.

    A band whose merged files would be too large is split into several bands with fewer buckets each. If this round
    `is_last`, the merged files list their segments.
    """
    plans, tasks = [], []
    for buckets, files in bands:
        batches = [files[first : first + FAN] for first in range(0, len(files), FAN)]
        sizes = [sum(file["bytes"] for file in batch) for batch in batches]
        ranges = max(1, min(-(-max(sizes) // _MERGED_BYTES), buckets))
        for start, stop in itertools.pairwise(buckets * cut // ranges for cut in range(ranges + 1)):
            plans.append((stop - start, len(batches)))
            tasks += [
                Task(_merge, (batch, start, stop, is_last), 3 * size * (stop - start) // buckets)
                for batch, size in zip(batches, sizes, strict=True)
            ]
    merged = iter(engine.run("merging shuffle files", tasks))
    return [_Band(buckets, list(itertools.islice(merged, count))) for buckets, count in plans]


def regroup(engine: Engine, files: Sequence[ShuffleFile], count: int) -> list[list[Segment]]:
    """Return, for each of the first `count` buckets, its segments in the order of `files`. Many files are merged
    first.
    """

    def are_too_many(files: int) -> bool:
        if _is_at_hand(engine.store):
            return files > 2 * FAN and files * count > _MOST_LOCAL
        return files > 2 * FAN and (count > 2 * FAN or files > 2 * FAN * FAN)

    bands = [_Band(count, files)]
    while are_too_many(len(bands[0].files)):
        bands = _merge_round(engine, bands, not are_too_many(-(-len(bands[0].files) // FAN)))
    found = ((band.buckets, list_segments(engine.store, band.files)) for band in bands)
    return [[segments[bucket] for segments in by_file] for buckets, by_file in found for bucket in range(buckets)]
