"""Validate blocks of records, and save their ids by hash bucket and their rows as numbers."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import Bytes, Longs, Reals
from graphc_ingestion.cleaning import ids
from graphc_ingestion.cleaning.block_stats import id_stats_of
from graphc_ingestion.cleaning.rows import validate
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.readers.records import Records
from graphc_ingestion.texts import from_arrow
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.shuffle import ShuffleFile, save_segments
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import ITEM, USER

MOST_PARSERS = 3  # Enough to keep up with one decompressor.
_SHOWN_REJECTS = 5


class ParsedBlock(TypedDict):
    """Counts of what one block held, and the files that it was parsed into. A block from the ledger has no files."""

    lines: int
    rows: int  # Those that are valid, and those that only declare vertices.
    declared: int
    missing: int
    respaced: int
    anonymous: int
    value_stats: list[Any]
    first_negative: tuple[int, float] | None
    id_stats: list[Any]
    rejected: int
    non_values: list[str]
    first_rejects: list[dict[str, Any]]
    time_span: tuple[float, float] | None
    file: NotRequired[ShuffleFile]  # A segment of distinct ids for each bucket, then one of rows. Blocks may share it.
    rejects: NotRequired[Part]
    rejects_row: NotRequired[int]  # Where the stored `rejects/` has those of a block from the ledger.


class _ValidRows(NamedTuple):
    """The rows of a block that are to be saved."""

    ends: pa.Array  # The sources, and then the targets.
    value_classes: Bytes
    values: Reals
    times: Reals


def id_segments(distinct: ids.Distinct, buckets: int) -> tuple[Longs, list[list[Any]]]:
    """Return where each hash bucket starts among some distinct ids, and the segment of a shuffle file for each."""
    starts, (offsets, data) = ids.bucket_starts(distinct.hashes, buckets), distinct.ids
    lengths = np.diff(offsets).astype(np.int32)
    return starts, [
        array_bytes.encode(lengths[start:stop], distinct.kinds[start:stop], data[offsets[start] : offsets[stop]])
        for start, stop in itertools.pairwise(starts.tolist())
    ]


def _validated(
    context: TaskContext, rejects_label: str, dialect: Dialect, read: Callable[[], Records]
) -> tuple[_ValidRows, ParsedBlock]:
    """Validate the records that `read` returns, and save any rejects. Return the valid rows and the statistics."""
    records = read()
    rows, lines = validate(records, dialect), records.line_count
    declared, rounded = len(rows.value_classes) * records.are_vertices, records.rounded_ids
    del records
    ends = pa.concat_arrays([rows.sources, rows.targets])
    block: ParsedBlock = {
        "lines": lines,
        "rows": len(rows.value_classes),
        "anonymous": rows.anonymous,
        "declared": declared,
        "missing": rows.missing,
        "respaced": rows.respaced,
        "value_stats": list(rows.value_stats),
        "first_negative": rows.first_negative,
        "id_stats": list(id_stats_of(from_arrow(ends), rounded)),
        "rejected": len(rows.rejects),
        "non_values": rows.non_values,
        "first_rejects": rows.rejects[:_SHOWN_REJECTS].to_pylist() if len(rows.rejects) else [],
        "time_span": rows.time_span,
    }
    if len(rows.rejects):
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), rows.rejects.schema) as writer:
            writer.write(rows.rejects)
        block["rejects"] = context.save(rejects_label, [sink.getvalue()])
    return _ValidRows(ends, rows.value_classes, rows.values, rows.times), block


def _save_rows(context: TaskContext, label: str, rows: _ValidRows, buckets: int) -> ShuffleFile:
    """Save the distinct ids of some rows by hash bucket, and then the rows with numbers in place of their ids."""
    # Whether the two columns share their vertices may not be known yet, so they are kept apart.
    roles = np.repeat(np.array([USER, ITEM], np.uint8), len(rows.value_classes))
    distinct = ids.number(from_arrow(rows.ends), roles)
    starts, segments = id_segments(distinct, buckets)
    segments.append(array_bytes.encode(starts, distinct.numbers, rows.value_classes, rows.values, rows.times))
    return save_segments(context, label, segments)


def _parse_block(
    context: TaskContext, position: tuple[int, int], dialect: Dialect, buckets: int, *, read: Callable[[], Records]
) -> ParsedBlock:
    """Validate and save the records that `read` returns. `position` serves only to name the block's checkpoint."""
    rows, block = _validated(context, "rejects", dialect, read)
    return {**block, "file": _save_rows(context, "ids", rows, buckets)}


def _concatenated(found: Sequence[_ValidRows]) -> _ValidRows:
    """Return the rows of several blocks as those of one."""
    sources = [rows.ends[: len(rows.value_classes)] for rows in found]
    targets = [rows.ends[len(rows.value_classes) :] for rows in found]
    columns = (np.concatenate(column) for column in list(zip(*found, strict=True))[1:])
    return _ValidRows(pa.concat_arrays(sources + targets), *columns)


class BlockWriter:
    """Saves each block of a task in a file of its own, under a checkpoint."""

    most_threads = MOST_PARSERS  # That may call `parse` at once.

    def __init__(self, context: TaskContext, buckets: int) -> None:
        self._context, self._buckets = context, buckets

    def parse(self, position: tuple[int, int], dialect: Dialect, read: Callable[[], Records]) -> ParsedBlock:
        """Validate and save the records that `read` returns, which are at this `position` in the task's input."""
        return self._context.checkpoint(_parse_block, position, dialect, self._buckets, read=read)


class PoolingWriter(BlockWriter):
    """Saves many small blocks in one file, of about `most_rows`. A block gets its `file` only at the next `flush`."""

    most_threads = 1

    def __init__(self, context: TaskContext, buckets: int, most_rows: int) -> None:
        super().__init__(context, buckets)
        self._most_rows, self._numbers = most_rows, itertools.count()
        self._waiting: list[tuple[_ValidRows, ParsedBlock]] = []
        self._waiting_rows = 0

    def parse(self, position: tuple[int, int], dialect: Dialect, read: Callable[[], Records]) -> ParsedBlock:
        """Validate the records that `read` returns, and keep them for the next file."""
        rows, block = _validated(self._context, f"rejects-{next(self._numbers)}", dialect, read)
        self._waiting.append((rows, block))
        self._waiting_rows += block["rows"]
        if self._waiting_rows >= self._most_rows:
            self.flush()
        return block

    def flush(self) -> None:
        """Save the blocks that are waiting."""
        if self._waiting:
            rows = _concatenated([rows for rows, _ in self._waiting])
            file = _save_rows(self._context, f"ids-{next(self._numbers)}", rows, self._buckets)
            for _, block in self._waiting:
                block["file"] = file
        self._waiting, self._waiting_rows = [], 0
