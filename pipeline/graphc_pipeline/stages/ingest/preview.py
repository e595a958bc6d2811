"""Foresee an ingest from samples: how the files would be read, and about how large a graph they make."""

import collections
import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.detection import detect
from graphc_ingestion.dialect import Hints
from graphc_ingestion.errors import InputError, LineError
from graphc_ingestion.readers import containers, parquet, syntaxes
from graphc_ingestion.readers.records import Records
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.options import GraphOptions, ReadOptions
from graphc_pipeline.stages.ingest.reading import Reading, detect_files, sizes_for
from graphc_pipeline.stages.ingest.stage import describe_kinds
from graphc_pipeline.stages.ingest.window import likely_window
from graphc_pipeline.storage.inputs import Listing

_SAMPLE_ROWS = 400_000  # Of each kind of file.
_BLOCK_ROWS = 20_000
_MOST_SAMPLED_FILES = 200


class Preview(NamedTuple):
    """What an ingest would read. The rows are those before any filter has looked at single ones."""

    detected: list[dict[str, Any]]
    warnings: list[str]
    files: int
    bytes: int
    rows: int
    vertices: int
    id_bytes: float  # The mean length of an id.
    task_memory: list[int]  # Of each task that would parse.
    task_rows: int  # The most that one task would hold.


def _blocks(reading: Reading, hints: Hints) -> Iterator[tuple[Records, float]]:
    """Yield the first blocks of a file, each with the share of the file's wanted rows that it and the earlier hold."""
    source, dialect = reading.file, reading.detection.dialect
    with source.store.open(source.size) as file:
        if dialect.syntax == "parquet":
            with parquet.opened(source.name, file) as table:
                places, done = parquet.locate_columns(source.name, table, source.in_table), 0
                for group in (group for group, rows in enumerate(reading.probe["row_groups"]) if rows):
                    wanted = [places[name] for name in dialect.names]
                    for batch in parquet.batches(table, wanted, [group], _BLOCK_ROWS, source.in_table):
                        done += len(batch.is_live)
                        yield parquet.read(source.name, batch, dialect), done / reading.estimated_rows()
            return
        for text in containers.texts(source.name, file, hints.encoding):
            detection = detect.in_text(text.stream, hints) if reading.probe["is_archive"] else reading.detection
            size = _BLOCK_ROWS * detection.dialect.row_bytes
            for read in () if detection.refusal else syntaxes.block_readers(text.stream, size, detection.dialect):
                yield read(), file.tell() / source.size


def _sample(readings: Sequence[Reading], hints: Hints) -> tuple[list[Records], float]:
    """Return the first blocks of the largest of some files of one kind, and how many rows all of them hold by that."""
    blocks: list[Records] = []
    rows, sampled = 0, 0.0
    for reading in sorted(readings, key=lambda one: -one.estimated_rows())[:_MOST_SAMPLED_FILES]:
        share = 1.0
        try:
            for records, share_so_far in _blocks(reading, hints):
                blocks.append(records)
                if (rows := rows + len(records.lines)) >= _SAMPLE_ROWS:
                    share = share_so_far
                    break
        except LineError as error:
            raise InputError(f"{reading.file.name}: {error.cause}.") from None
        sampled += share * reading.estimated_rows()
        if rows >= _SAMPLE_ROWS:
            break
    return blocks, rows * max(sum(reading.estimated_rows() for reading in readings) / max(sampled, 1), 1)


def _distinct_ids(columns: Sequence[pa.ChunkedArray], rows: float) -> float:
    """Estimate the distinct ids in some columns of `rows` rows together from their first rows, by Heaps' law.

    Each doubling of the rows is taken to multiply them as the last one within the sample did. In real data the factor
    falls, so this is on the high side.
    """
    sampled = len(columns[0])
    whole, half = (
        pc.count_distinct(pa.chunked_array([chunk for ids in columns for chunk in ids[:count].chunks], columns[0].type))
        for count in (sampled, sampled // 2)
    )
    if not half.as_py():
        return len(columns) * rows
    return float(whole.as_py() * (rows / sampled) ** min(math.log2(whole.as_py() / half.as_py()), 1))


def preview(engine: Engine, listing: Listing, options: GraphOptions, reading: ReadOptions) -> Preview:
    """Detect the listed files, and estimate the size of their graph from their first rows. Nothing is written."""
    hints, files = options.hints(), listing.files
    if options.last is not None:
        files, start = likely_window(engine, files, hints, options.last)
        files, hints = [file for file in files if file.newest >= start], dataclasses.replace(hints, since=start)
    readings = [
        one for one in detect_files(engine, files, hints) if one.probe["is_archive"] or not one.detection.refusal
    ]
    by_kind = collections.defaultdict(list)
    for one in readings:
        by_kind[one.detection.dialect.syntax, one.probe["is_splittable"], one.probe["is_archive"]].append(one)
    samples = [_sample(alike, hints) for alike in by_kind.values()]
    blocks = list(itertools.chain.from_iterable(blocks for blocks, _ in samples))
    rows = sum(rows for _, rows in samples)
    ends = [pa.chunked_array([block.fields[end] for block in blocks], pa.large_binary()) for end in (0, 1)]
    sizes = sizes_for(readings, int(reading.partition_size))
    kinds = [(one.file.name, one.detection.dialect) for one in readings]
    doubts = (
        (one.file.name, doubt) for one in readings for doubt in (*one.detection.warnings, one.detection.alternative)
    )
    is_bipartite = next((dialect.bipartite for _, dialect in kinds), None)  # None until all the values are seen.
    sides = [ends] if is_bipartite is False else [ends[:1], ends[1:]]
    return Preview(
        detected=describe_kinds(kinds, is_bipartite),
        warnings=[*listing.warnings, *[f"{name}: {doubt}" for name, doubt in doubts if doubt][:3]],
        files=len(readings),
        bytes=sum(one.file.size for one in readings),
        rows=math.ceil(rows),
        vertices=math.ceil(sum(_distinct_ids(side, rows) for side in sides)),
        id_bytes=sum(pc.mean(pc.binary_length(ids)).as_py() or 0 for ids in ends) / 2,
        task_memory=[task.memory for one in readings for task in one.tasks(hints, sizes, is_alone=len(readings) < 5)],
        task_rows=sizes.rows,
    )
