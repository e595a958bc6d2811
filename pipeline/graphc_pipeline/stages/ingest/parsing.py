"""The map side of ingest: the tasks that probe the input files, and those that cut them into blocks and parse these."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, NotRequired, TypedDict

import numpy as np

from graphc_ingestion import skipping
from graphc_ingestion.detection import detect, folders
from graphc_ingestion.detection.detect import Detection
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import LineError
from graphc_ingestion.file_names import in_natural_order
from graphc_ingestion.readers import blocks, containers, parquet, syntaxes
from graphc_ingestion.readers.records import Records
from graphc_ingestion.siblings import Siblings, look_of_parquet, look_of_text
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.stages.ingest.parsed_blocks import MOST_PARSERS, BlockWriter, ParsedBlock, PoolingWriter
from graphc_pipeline.storage.inputs import InputFile

_SHORTEST_SHARE = 1 << 20
_SMALL_FILE = 1 << 24  # Bytes. A larger file takes longer to parse than to detect.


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
    is_shared: bool  # The detection is that of an earlier file which starts alike.
    is_archive: bool
    is_splittable: bool  # Any range of its bytes can be read alone.
    row_groups: list[int]  # The rows of each, in Parquet. One that no wanted row can be in counts as 0.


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


def _probe(context: TaskContext, source: InputFile, hints: Hints, siblings: Siblings) -> Probe | None:
    """Look at the start of one file, and detect how to read it. Return None if its footer rules out all its rows."""
    name, groups, is_archive, is_splittable = source.name, [], False, True
    with open_input(context, source) as file:
        if containers.is_parquet_file(file):
            with parquet.opened(name, file) as table:
                places = parquet.locate_columns(name, table, source.in_table)
                wanted, groups = skipping.wanted_groups(table, places, hints), [0] * table.num_row_groups
                if groups and not wanted:
                    return None
                start = table, places, source.in_table, min(wanted, default=0)
                detect_it = functools.partial(detect.in_parquet, name, *start, hints)
                detection, is_shared = siblings.detection(name, look_of_parquet(*start), detect_it)
                for group in wanted:
                    groups[group] = table.metadata.row_group(group).num_rows
        else:
            texts = containers.texts(name, file, hints.encoding)  # An archive closes with this.
            text = next(texts)
            detection, is_shared = siblings.detection(
                name, look_of_text(text.stream), lambda: detect.in_text(text.stream, hints)
            )
            is_archive = text.stream.name != name
            is_splittable = text.is_verbatim and detection.dialect.syntax in syntaxes.BY_BLOCK
    return {
        "detection": detection.to_json(),
        "is_shared": is_shared,
        "is_archive": is_archive,
        "is_splittable": is_splittable,
        "row_groups": groups,
    }


def probe(context: TaskContext, files: Sequence[InputFile], hints: Hints, may_share: bool) -> list[Probe | None]:
    """Look at the start of each of these files, and detect how to read it. One with no wanted row gives None.

    If they `may_share`, small files that start alike get one detection.
    """
    shared = Siblings()
    return [
        _probe(context, source, hints, shared if may_share and source.size < _SMALL_FILE else Siblings())
        for source in files
    ]


def _section(
    context: TaskContext,
    name: str,
    detection: Detection,
    readers: Iterator[Callable[[], Records]],
    writer: BlockWriter,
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
                parsed_blocks[index] = writer.parse((member_index, index), detection.dialect, read)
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

    context.space.map(take_all, range(min(context.space.threads, writer.most_threads)))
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
        section = _section(context, source.name, detection, readers(), BlockWriter(context, sizes.buckets))
    return [{**section, "is_torn": is_torn}]


def read_streams(
    context: TaskContext,
    source: InputFile,
    hints: Hints,
    settled: dict[str, Detection],
    sizes: Sizes,
    writer: BlockWriter | None = None,
) -> list[Section]:
    """Parse each text in a file that can only be read from its start, and return the sections in order of name.

    A text is read as `settled` says, or else as detected here. One whose detection is a refusal gives no blocks, nor
    does one in a partition folder that `--where` rules out. Reading stops after the first text with a line that cannot
    be read.
    """
    sections: list[Section] = []
    position, lead, writer = 0, None, writer or BlockWriter(context, sizes.buckets)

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
                detection = folders.following(member, lead)
                lead = member if folders.may_lead(member.detection) else lead
            size = sizes.stream_block(detection.dialect)
            on_path = [condition for condition in hints.where if condition not in detection.dialect.where]
            is_read = not detection.refusal and skipping.path_may_pass(name, on_path)
            readers = syntaxes.block_readers(text.stream, size, detection.dialect) if is_read else iter(())
            sections.append(_section(context, name, detection, metered(readers), writer, member_index))
            if sections[-1]["failure"]:
                break
    return sorted(sections, key=lambda section: in_natural_order(section["name"]))


def read_row_groups(
    context: TaskContext,
    source: InputFile,
    detection: Detection,
    groups: list[int],
    sizes: Sizes,
    writer: BlockWriter | None = None,
) -> list[Section]:
    """Parse some row groups of a Parquet file. Each run of consecutive groups gives a section."""
    name, dialect, sections = source.name, detection.dialect, list[Section]()
    writer = writer or BlockWriter(context, sizes.buckets)
    with open_input(context, source) as file, parquet.opened(name, file) as table:
        places = parquet.locate_columns(name, table, source.in_table)
        wanted = [places[column] for column in dialect.names]
        for run in np.split(groups, np.flatnonzero(np.diff(groups) > 1) + 1):
            found = parquet.batches(table, wanted, run.tolist(), sizes.rows, source.in_table)
            readers = (functools.partial(parquet.read, name, batch, dialect) for batch in found)
            section = _section(context, name, detection, readers, writer, len(sections))
            sections.append({**section, "first_line": parquet.first_row(table, run[0]) + 1})
    return sections


def read_together(
    context: TaskContext, files: Sequence[tuple[InputFile, Detection, list[int]]], hints: Hints, sizes: Sizes
) -> list[list[Section]]:
    """Parse several small files into one, and return the sections of each. Each file comes with its row groups."""
    writer = PoolingWriter(context, sizes.buckets, sizes.rows)
    found = [
        read_row_groups(context, source, detection, groups, sizes, writer)
        if groups
        else read_streams(context, source, hints, {source.name: detection}, sizes, writer)
        for source, detection, groups in files
    ]
    writer.flush()
    return found
