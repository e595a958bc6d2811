"""The map side of ingest: each block of input is parsed into its ids, in buckets, and its rows, as numbers."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import Longs
from graphc_ingestion import skipping
from graphc_ingestion.cleaning import ids
from graphc_ingestion.cleaning.block_stats import id_stats_of
from graphc_ingestion.cleaning.rows import validate
from graphc_ingestion.detection import detect, folders
from graphc_ingestion.detection.detect import Detection
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import LineError
from graphc_ingestion.file_names import in_natural_order
from graphc_ingestion.readers import blocks, containers, parquet, syntaxes
from graphc_ingestion.readers.records import Records
from graphc_ingestion.texts import from_arrow
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.shuffle import ShuffleFile, save_segments
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import ITEM, USER

MOST_PARSERS = 3  # Enough to keep up with one decompressor.
_SHORTEST_SHARE = 1 << 20
_SHOWN_REJECTS = 5


@dataclass(frozen=True)
class Sizes:
    """The size of a block, which ends at this many `bytes` or `rows`, and the number of hash `buckets` for ids."""

    bytes: int
    rows: int
    buckets: int

    def block(self, dialect: Dialect) -> int:
        """Return the bytes in a block of text with this dialect."""
        return min(self.bytes, self.rows * dialect.row_bytes)

    def stream_block(self, dialect: Dialect) -> int:
        """Return the bytes in a block of a stream, whose parsing threads share one block's worth of memory."""
        return max(self.block(dialect) // MOST_PARSERS, min(self.block(dialect), _SHORTEST_SHARE))


class Probe(TypedDict):
    """What a look at the start of one input file shows."""

    detection: str  # Of the first text, in an archive.
    is_archive: bool
    is_splittable: bool  # Any range of its bytes can be read alone.
    row_groups: list[int]  # The rows of each, in Parquet. One that no wanted row can be in counts as 0.


class ParsedBlock(TypedDict):
    """The file that one block was parsed into, and counts of what it held."""

    lines: int
    rows: int  # Those that are valid, and those that only declare vertices.
    declared: int
    missing: int
    respaced: int
    anonymous: int
    value_stats: list[Any]
    first_negative: tuple[int, float] | None
    id_stats: list[Any]
    file: ShuffleFile  # One segment of distinct ids for each bucket, then one of the rows.
    rejected: int
    non_values: list[str]
    rejects: Part | None
    first_rejects: list[dict[str, Any]]
    time_span: tuple[float, float] | None


class Section(TypedDict):
    """Consecutive blocks of one text or Parquet file."""

    name: str
    detection: str
    blocks: list[ParsedBlock]
    failure: tuple[int, str] | None  # A line after the blocks, counted from their end, and what is wrong with it.
    is_torn: bool  # A range was cut inside a quoted field, so the file must be read from its start.
    first_line: NotRequired[int]  # From 1. Without it, the section follows the one before.


def open_input(context: TaskContext, source: InputFile) -> IO[bytes]:
    """Open an input file, so that the bytes which are read count towards the run's `input_bytes_read`."""
    return source.store.open(source.size, context.input_reads.append)


def _probe(context: TaskContext, source: InputFile, hints: Hints) -> Probe | None:
    """Look at the start of one file, and detect how to read it. Return None if its footer rules out all its rows."""
    name, groups, is_archive, is_splittable = source.name, [], False, True
    with open_input(context, source) as file:
        if containers.is_parquet_file(file):
            with parquet.opened(name, file) as table:
                places = parquet.locate_columns(name, table, source.in_table)
                wanted, groups = skipping.wanted_groups(table, places, hints), [0] * table.num_row_groups
                if groups and not wanted:
                    return None
                detection = detect.in_parquet(name, table, places, source.in_table, min(wanted, default=0), hints)
                for group in wanted:
                    groups[group] = table.metadata.row_group(group).num_rows
        else:
            texts = containers.texts(name, file, hints.encoding)  # An archive closes with this.
            text = next(texts)
            detection, is_archive = detect.in_text(text.stream, hints), text.stream.name != name
            is_splittable = text.is_verbatim and detection.dialect.syntax in syntaxes.BY_BLOCK
    return {
        "detection": detection.to_json(),
        "is_archive": is_archive,
        "is_splittable": is_splittable,
        "row_groups": groups,
    }


def probe(context: TaskContext, files: Sequence[InputFile], hints: Hints) -> list[Probe | None]:
    """Look at the start of each of these files, and detect how to read it. One with no wanted row gives None."""
    return [_probe(context, source, hints) for source in files]


def id_segments(distinct: ids.Distinct, buckets: int) -> tuple[Longs, list[list[Any]]]:
    """Return where each hash bucket starts among some distinct ids, and the segment of a shuffle file for each."""
    starts, (offsets, data) = ids.bucket_starts(distinct.hashes, buckets), distinct.ids
    lengths = np.diff(offsets).astype(np.int32)
    return starts, [
        array_bytes.encode(lengths[start:stop], distinct.kinds[start:stop], data[offsets[start] : offsets[stop]])
        for start, stop in itertools.pairwise(starts.tolist())
    ]


def _parse_block(
    context: TaskContext, position: tuple[int, int], dialect: Dialect, buckets: int, *, read: Callable[[], Records]
) -> ParsedBlock:
    """Validate the records that `read` returns, save them, and return the files with the block's statistics.

    The distinct ids are saved by hash bucket, the rows with numbers in place of ids, and any rejected rows in a
    separate file. `position` serves only to name the block's checkpoint.
    """
    records = read()
    rows, lines = validate(records, dialect), records.line_count
    declared, rounded = len(rows.value_classes) * records.are_vertices, records.rounded_ids
    del records
    # Whether the two columns share their vertices may not be known yet, so they are kept apart.
    roles = np.repeat(np.array([USER, ITEM], np.uint8), len(rows.value_classes))
    ends = from_arrow(pa.concat_arrays([rows.sources, rows.targets]))
    distinct, id_stats = ids.number(ends, roles), id_stats_of(ends, rounded)
    del ends
    starts, segments = id_segments(distinct, buckets)
    segments.append(array_bytes.encode(starts, distinct.numbers, rows.value_classes, rows.values, rows.times))
    rejects = None
    if len(rows.rejects):
        with pa.ipc.new_stream(sink := pa.BufferOutputStream(), rows.rejects.schema) as writer:
            writer.write(rows.rejects)
        rejects = context.save("rejects", [sink.getvalue()])
    return {
        "lines": lines,
        "rows": len(rows.value_classes),
        "anonymous": rows.anonymous,
        "declared": declared,
        "missing": rows.missing,
        "respaced": rows.respaced,
        "value_stats": list(rows.value_stats),
        "first_negative": rows.first_negative,
        "id_stats": list(id_stats),
        "file": save_segments(context, "ids", segments),
        "rejected": len(rows.rejects),
        "non_values": rows.non_values,
        "rejects": rejects,
        "first_rejects": rows.rejects[:_SHOWN_REJECTS].to_pylist(),
        "time_span": rows.time_span,
    }


def _section(
    context: TaskContext,
    name: str,
    detection: Detection,
    readers: Iterator[Callable[[], Records]],
    buckets: int,
    member_index: int = 0,
) -> Section:
    """Parse the blocks that `readers` yields, until one fails or time runs out.

    A `LineError` is returned as the section's `failure`, not raised. Threads take turns to draw the next block, so that
    one decompresses while the others parse.
    """
    parsed_blocks: dict[int, ParsedBlock] = {}
    failures: dict[int, LineError] = {}
    turn, indices, has_failed = threading.Lock(), itertools.count(), threading.Event()

    def take_one() -> bool:
        index = -1
        try:
            with turn:
                index = next(indices)
                read = None if has_failed.is_set() else next(readers, None)
            if read:
                inputs = (member_index, index), detection.dialect, buckets
                parsed_blocks[index] = context.checkpoint(_parse_block, *inputs, read=read)
        except BaseException as error:
            has_failed.set()
            if not isinstance(error, LineError):
                raise
            failures[index] = error
            return False
        return read is not None

    def take_all(_: int) -> None:
        while not context.space.is_out_of_time() and take_one():
            pass

    context.space.map(take_all, range(min(context.space.threads, MOST_PARSERS)))
    failed = min(failures, default=len(parsed_blocks))
    return {
        "name": name,
        "detection": detection.to_json(),
        "blocks": [parsed_blocks[index] for index in range(failed)],
        "failure": (failures[failed].line, failures[failed].cause) if failures else None,
        "is_torn": False,
    }


def read_range(
    context: TaskContext, source: InputFile, detection: Detection, start: int, stop: int, sizes: Sizes
) -> list[Section]:
    """Parse the records of a plain text file that start in a range of its bytes.

    If a block ends inside a record, parsing stops and the section is marked `is_torn`, so that the caller reads the
    file again from its start.
    """
    dialect, is_torn = detection.dialect, False

    def readers() -> Iterator[Callable[[], Records]]:
        nonlocal is_torn
        for first in range(start, stop, sizes.block(dialect)):
            block = blocks.block_at(file, first, min(first + sizes.block(dialect), stop), dialect)
            is_torn = source.size - dialect.preamble_bytes > len(block) and blocks.ends_inside_record(block, dialect)
            if is_torn:
                return
            if block:
                yield functools.partial(syntaxes.BY_BLOCK[dialect.syntax], block, dialect)

    with open_input(context, source) as file:
        section = _section(context, source.name, detection, readers(), sizes.buckets)
    return [{**section, "is_torn": is_torn}]


def read_streams(
    context: TaskContext, source: InputFile, hints: Hints, settled: dict[str, Detection], sizes: Sizes
) -> list[Section]:
    """Parse each text in a file that can only be read from its start, and return the sections in order of name.

    A text is read as `settled` says, or else as detected here. One whose detection is a refusal gives no blocks, nor
    does one in a partition folder that `--where` rules out. Reading stops after the first text with a line that cannot
    be read.
    """
    sections: list[Section] = []
    position, lead = 0, None

    def metered(readers: Iterator[Callable[[], Records]]) -> Iterator[Callable[[], Records]]:
        nonlocal position
        for read in readers:
            context.space.advance(file.tell() - position)
            position = file.tell()
            yield read

    context.space.expect(source.size)
    with open_input(context, source) as file:
        for member_index, text in enumerate(containers.texts(source.name, file, hints.encoding)):
            name = text.stream.name
            if not (detection := settled.get(name)):
                member = folders.Member(name, detect.in_text(text.stream, hints), is_chosen=False)
                detection, lead = (
                    folders.following(member, lead),
                    member if folders.may_lead(member.detection) else lead,
                )
            size = sizes.stream_block(detection.dialect)
            on_path = [condition for condition in hints.where if condition not in detection.dialect.where]
            is_read = not detection.refusal and skipping.path_may_pass(name, on_path)
            readers = syntaxes.block_readers(text.stream, size, detection.dialect) if is_read else iter(())
            sections.append(_section(context, name, detection, metered(readers), sizes.buckets, member_index))
            if sections[-1]["failure"]:
                break
    return sorted(sections, key=lambda section: in_natural_order(section["name"]))


def read_row_groups(
    context: TaskContext, source: InputFile, detection: Detection, groups: list[int], sizes: Sizes
) -> list[Section]:
    """Parse some row groups of a Parquet file. Each run of consecutive groups gives a section."""
    name, dialect, sections = source.name, detection.dialect, list[Section]()
    with open_input(context, source) as file, parquet.opened(name, file) as table:
        places = parquet.locate_columns(name, table, source.in_table)
        wanted = [places[column] for column in dialect.names]
        for run in np.split(groups, np.flatnonzero(np.diff(groups) > 1) + 1):
            found = parquet.batches(table, wanted, run.tolist(), sizes.rows, source.in_table)
            readers = (functools.partial(parquet.read, name, batch, dialect) for batch in found)
            section = _section(context, name, detection, readers, sizes.buckets, len(sections))
            sections.append({**section, "first_line": parquet.first_row(table, run[0]) + 1})
    return sections
