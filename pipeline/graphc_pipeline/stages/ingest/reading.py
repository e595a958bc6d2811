"""Plan the reading of the inputs, and put the parsed blocks in order."""

import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

from graphc_ingestion.cleaning.block_stats import IdStats, ValueStats
from graphc_ingestion.detection import folders
from graphc_ingestion.detection.detect import Detection
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.limits import LARGEST_DOCUMENT
from graphc_pipeline.events import log
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task, batch_by_size
from graphc_pipeline.stages.ingest import parsing
from graphc_pipeline.stages.ingest.parsed_blocks import MOST_PARSERS, ParsedBlock
from graphc_pipeline.stages.ingest.parsing import Probe, Section, Sizes
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.parts import digest

_ROW_BYTES = 40  # Of a ratings row: this turns the partition size into rows.
_FEWEST_ROWS = 25_000
_SHORTEST_RANGE = 1 << 16  # A task is not worth less.
_INFLATION = 4  # Of compressed text, as a guess; it only sets the number of buckets.
FILES_PER_PROBE = 16  # More small files than this share their detections and their tasks.
_MOST_FILES_PER_TASK = 256
_TINY_ROWS = 2500
_FILES_PER_BLOCK = 8  # A file is small if so many of it make no more than a block.
_MEMORY_PER_ROW = 130
_NEVER_EMPTY = (".parquet", ".pq", ".gz", ".zst", ".bz2", ".xz", ".zip")  # Even with no rows, these have some bytes.
_NAMED = 5  # Of the files that are passed over.


class MustReadAll(Exception):
    """The stored graph cannot be added to. The message says why."""


class Entry(TypedDict):
    """What the ledger holds of one input file."""

    probe: Probe | None
    parses: dict[str, list[Section]]  # By the `Reading.key` that each was made with.
    meaning: str | None  # A digest of the dialects that its blocks were settled with, unless it has none.


class PlacedBlock(NamedTuple):
    """A parsed block, with its place in the input."""

    name: str
    first_line: int  # From 1.
    detection: Detection
    parsed: ParsedBlock
    file: int  # The place of its file among the inputs.

    @property
    def is_stored(self) -> bool:
        """Whether it comes from the ledger, and so has its rows in the stored graph already."""
        return "file" not in self.parsed

    @property
    def dialect(self) -> Dialect:
        """The dialect that the block was read with."""
        return self.detection.dialect

    @property
    def value_stats(self) -> ValueStats:
        """The counts and extremes of the block's values."""
        return ValueStats(*self.parsed["value_stats"])

    @property
    def id_stats(self) -> IdStats:
        """The counts of the forms of the block's ids."""
        return IdStats(*self.parsed["id_stats"])


@dataclass
class Reading:
    """One input file on its way from being probed to being parsed."""

    file: InputFile
    place: int  # Among the inputs.
    probe: Probe
    is_stored: bool = False  # Then it is not read, and its `parses` come from the ledger.
    parses: dict[str, list[Section]] = dataclasses.field(default_factory=dict)  # All so far, by `key`.
    settled: dict[str, Detection] = dataclasses.field(default_factory=dict)  # By text, in place of detection.
    is_torn: bool = False
    sections: list[Section] = dataclasses.field(default_factory=list)

    @property
    def detection(self) -> Detection:
        """How the file is to be read: as settled later, or else as first detected."""
        return self.settled.get(self.file.name) or Detection.from_json(self.probe["detection"])

    @property
    def key(self) -> str:
        """A digest of all that decides how the file is parsed."""
        return digest({name: detection.to_json() for name, detection in self.settled.items()})

    @property
    def parsed_into(self) -> set[str]:
        """The paths of the files that its blocks were last saved in."""
        return {block["file"]["path"] for section in self.sections for block in section["blocks"] if "file" in block}

    @property
    def has_bad_rows(self) -> bool:
        """Whether its last parse rejected a row, or could not go on."""
        return any(part["failure"] or any(block["rejected"] for block in part["blocks"]) for part in self.sections)

    def members(self) -> list[folders.Member]:
        """Return the file itself, or the members of an archive, which are known once it has been read."""
        if not self.probe["is_archive"]:
            return [folders.Member(self.file.name, self.detection, self.file.is_chosen)]
        return [folders.Member(part["name"], Detection.from_json(part["detection"]), False) for part in self.sections]

    def estimated_rows(self) -> int:
        """Estimate the number of rows from the file's size."""
        dialect = self.detection.dialect
        if dialect.syntax == "parquet":
            return sum(self.probe["row_groups"])
        return self.file.size * (1 if self.probe["is_splittable"] else _INFLATION) // dialect.row_bytes

    def tasks(self, hints: Hints, sizes: Sizes, is_alone: bool) -> list[Task[list[Section]]]:
        """Return the tasks that parse the file. One that `is_alone` holds much of the input, and may get several
        threads.
        """
        file, detection = self.file, self.detection
        dialect = detection.dialect
        if detection.refusal and not self.probe["is_archive"]:
            return []
        if dialect.syntax == "parquet":
            rows = self.probe["row_groups"]
            runs = ([group for group in run if rows[group]] for run in batch_by_size(rows, sizes.rows))
            return [
                Task(
                    parsing.read_row_groups,
                    (file, detection, run, sizes),
                    memory=2 * _MEMORY_PER_ROW * min(sizes.rows, sum(rows[group] for group in run)),
                )
                for run in runs
                if run
            ]
        if self.probe["is_splittable"] and not self.is_torn:
            step = max(_SHORTEST_RANGE // sizes.block(dialect), 1) * sizes.block(dialect)
            memory = _memory(min(sizes.block(dialect), file.size), dialect)
            return [
                Task(parsing.read_range, (file, detection, start, min(start + step, file.size), sizes), memory)
                for start in range(dialect.preamble_bytes, file.size, step)
            ]
        memory = _memory(min(sizes.stream_block(dialect), 4 * _INFLATION * file.size), dialect)
        if dialect.syntax in ("matrix", "pajek"):
            memory += min(LARGEST_DOCUMENT, _INFLATION * file.size)
        arguments = file, hints, dict(self.settled), sizes
        if is_alone:  # Nothing else would keep the other cores busy.
            return [Task(parsing.read_streams, arguments, memory * MOST_PARSERS, uses_all_threads=True, min_threads=2)]
        return [Task(parsing.read_streams, arguments, memory)]

    def placed(self) -> Iterator[PlacedBlock]:
        """Yield the parsed blocks in order, with their first lines. A line that could not be read ends this with an
        error.
        """
        for name, sections in itertools.groupby(self.sections, key=lambda section: section["name"]):
            line = 0
            for section in sections:
                detection = Detection.from_json(section["detection"])
                line = section.get("first_line") or line or detection.dialect.preamble_lines + 1
                for parsed in section["blocks"]:
                    yield PlacedBlock(name, line, detection, parsed, self.place)
                    line += parsed["lines"]
                if failure := section["failure"]:
                    raise InputError(f"{name}, line {line + failure[0]}: {failure[1]}.")


def _memory(block: int, dialect: Dialect) -> int:
    """Return the bytes that parsing a block of text of this size takes."""
    return 3 * block + _MEMORY_PER_ROW * block // dialect.row_bytes


def _pools(readings: Sequence[Reading], sizes: Sizes) -> list[Sequence[Reading]]:
    """Return the small files in groups that are each parsed by one task, or no group if such files are few."""
    small = [one for one in readings if 0 < _FILES_PER_BLOCK * one.estimated_rows() <= sizes.rows]
    if len(small) <= FILES_PER_PROBE:
        return []
    shares = [max(one.estimated_rows(), sizes.rows // _MOST_FILES_PER_TASK) for one in small]
    return [small[run.start : run.stop] for run in batch_by_size(shares, sizes.rows)]


def _pool_task(pool: Sequence[Reading], hints: Hints, sizes: Sizes) -> Task[list[list[Section]]]:
    """Return the task that parses some small files together."""
    files = [(one.file, one.detection, [at for at, rows in enumerate(one.probe["row_groups"]) if rows]) for one in pool]
    memory = sum(2 * _MEMORY_PER_ROW * one.estimated_rows() for one in pool) + 3 * _INFLATION * max(
        one.file.size for one in pool
    )
    # Tiny local files are mostly work for the interpreter, and two such tasks in one process only hinder each other.
    is_alone = pool[0].file.store.is_local and sum(one.estimated_rows() for one in pool) < _TINY_ROWS * len(pool)
    return Task(parsing.read_together, (files, hints, sizes), memory, uses_all_threads=is_alone)


def _read(engine: Engine, readings: Sequence[Reading], hints: Hints, sizes: Sizes, may_pool: Collection[int]) -> None:
    """Parse the files, and parse again from its start any that was cut inside a quoted field.

    The small ones among those whose places are in `may_pool` share their tasks. A file of the ledger is looked up
    there, and raises `MustReadAll` if it has never been parsed in this way.
    """
    for reading in (reading for reading in readings if reading.is_stored):
        if reading.key not in reading.parses:
            raise MustReadAll("the new files change how an old one is read")
        reading.sections = reading.parses[reading.key]
    unread = [reading for reading in readings if not reading.is_stored]
    total = sum(one.estimated_rows() for one in unread)
    pools = _pools([one for one in unread if one.place in may_pool], sizes)
    pooled = {reading.place for pool in pools for reading in pool}
    alone = [reading for reading in unread if reading.place not in pooled]
    plans = [reading.tasks(hints, sizes, reading.estimated_rows() * 4 >= total) for reading in alone]
    tasks: list[Task[Any]] = [*itertools.chain(*plans), *(_pool_task(pool, hints, sizes) for pool in pools)]
    results = iter(engine.run("reading", tasks))
    for reading, plan in zip(alone, plans, strict=True):
        reading.sections = [section for _ in plan for section in next(results)]
    for reading, sections in zip(itertools.chain(*pools), itertools.chain(*results), strict=True):
        reading.sections = sections
    for reading in unread:
        reading.parses[reading.key] = reading.sections
    torn = [reading for reading in alone if any(section["is_torn"] for section in reading.sections)]
    for reading in torn:
        reading.is_torn = True
    if torn:
        _read(engine, torn, hints, sizes, ())


def _pass_headers_on(readings: Sequence[Reading]) -> None:
    """Give each file that lacks a header the detection of the earlier part that has one."""
    members = [(reading, reading.members()[0]) for reading in readings if not reading.probe["is_archive"]]
    lead = next((member for _, member in members if folders.may_lead(member.detection)), None)
    for reading, member in members:
        reading.settled[member.name] = folders.following(member, lead)
        lead = member if folders.may_lead(member.detection) else lead


def _some_of(names: Collection[str]) -> str:
    """Return the first few of some names, as text for a message."""
    return ", ".join(sorted(names)[:_NAMED]) + f" and {len(names) - _NAMED} more" * (len(names) > _NAMED)


def _probes(engine: Engine, files: Sequence[InputFile], hints: Hints, may_share: bool) -> Iterator[Probe | None]:
    """Run the tasks that look at the start of each file, and return what they find."""
    step = min(max(len(files) // 4, FILES_PER_PROBE), _MOST_FILES_PER_TASK) if may_share else FILES_PER_PROBE
    groups = [(files[first : first + step], hints, may_share) for first in range(0, len(files), step)]
    return itertools.chain(
        *engine.run("detecting", [Task(parsing.probe, group, is_checkpointed=False) for group in groups])
    )


def detect_files(
    engine: Engine, files: Sequence[InputFile], hints: Hints, entries: Mapping[int, Entry] = {}
) -> list[Reading]:
    """Look at the start of each file, and return how to read those that may hold a wanted row.

    A file that has one of the ledger's `entries`, by its place, is not opened. Raises `InputError` for a file that
    plainly cannot be read.
    """
    new = [file for place, file in enumerate(files) if place not in entries]
    probes, readings = _probes(engine, new, hints, len(new) > FILES_PER_PROBE), []
    for place, file in enumerate(files):
        entry = entries.get(place)
        if probe := entry["probe"] if entry else next(probes):
            readings.append(Reading(file, place, probe, bool(entry), dict(entry["parses"]) if entry else {}))
    _pass_headers_on(readings)
    _sure_to_be_read(readings)
    return readings


def _sure_to_be_read(readings: Sequence[Reading]) -> set[int]:
    """Return the places of the files that will not be passed over. Beside an archive, that is not known of any yet."""
    if any(reading.probe["is_archive"] for reading in readings):
        return set()
    others = folders.passed_over([member for reading in readings for member in reading.members()])
    return {reading.place for reading in readings if reading.file.name not in others}


def sizes_for(readings: Sequence[Reading], partition_size: int) -> Sizes:
    """Return the size of a block and the number of buckets for these files."""
    rows = max(partition_size // _ROW_BYTES, _FEWEST_ROWS)
    return Sizes(partition_size, rows, sum(reading.estimated_rows() for reading in readings) // rows + 1)


class Inputs:
    """The input files, which the constructor detects and parses.

    Empty files, and tables that accompany the edge files but hold no edges, are left out.
    """

    def __init__(
        self,
        engine: Engine,
        files: Sequence[InputFile],
        hints: Hints,
        partition_size: int,
        entries: Mapping[int, Entry] = {},
        buckets: Callable[[int], int] = lambda needed: needed,
    ) -> None:
        """The files that have one of the ledger's `entries` are not read. `buckets` may change the count of those."""
        self._engine, self._hints, self.readings = engine, hints, detect_files(engine, files, hints, entries)
        sizes, self._may_pool = sizes_for(self.readings, partition_size), _sure_to_be_read(self.readings)
        self.sizes = dataclasses.replace(sizes, buckets=buckets(sizes.buckets))
        _read(engine, self.readings, hints, self.sizes, self._may_pool)
        self._detect_doubtful_files_alone()
        members = [member for reading in self.readings for member in reading.members()]
        self._side_tables = folders.passed_over(members)
        self._empty = {member.name for member in members if member.detection.is_empty}
        self.members = [member for member in members if member.name not in self._side_tables]

    def _detect_doubtful_files_alone(self) -> None:
        """Give each file that had a bad row under a shared detection its own, and parse again what that changes."""
        doubtful = [one for one in self.readings if one.probe["is_shared"] and not one.is_stored and one.has_bad_rows]
        if not doubtful:
            return
        before = [(one.detection, one.place in self._may_pool) for one in self.readings]
        for one, probe in zip(
            doubtful, _probes(self._engine, [one.file for one in doubtful], self._hints, False), strict=True
        ):
            one.probe = probe or one.probe
        for one in self.readings:
            one.settled = {}
        _pass_headers_on(self.readings)
        self._may_pool = _sure_to_be_read(self.readings)
        now = [(one.detection, one.place in self._may_pool) for one in self.readings]
        self._parse_again([one for one, old, new in zip(self.readings, before, now, strict=True) if old != new])

    def _parse_again(self, changed: Sequence[Reading]) -> None:
        """Parse some files again, and those that were parsed together with any of them."""
        places, paths = {one.place for one in changed}, {path for one in changed for path in one.parsed_into}
        again = [one for one in self.readings if one.place in places or one.parsed_into & paths]
        _read(self._engine, again, self._hints, self.sizes, self._may_pool)

    def report_passed_over(self) -> list[str]:
        """Log the files that were left out, and return a warning if any of them must have lost its rows."""
        cut_off = {reading.file.name for reading in self.readings if not reading.file.size}
        cut_off = {name for name in cut_off if name.lower().endswith(_NEVER_EMPTY)}
        if empty := self._empty - cut_off:
            log.warning("passing over %s: empty, which a failed download may be too", _some_of(empty))
        if others := self._side_tables - self._empty:
            log.info("passing over %s: no edges there", _some_of(others))
        cause = "empty, which such a file never is unless its writer failed, so its rows are missing; write it again"
        return [f"{_some_of(cut_off)}: {cause}"] if cut_off else []

    def placed(self) -> list[PlacedBlock]:
        """Return all the parsed blocks, in input order."""
        return [place for reading in self.readings for place in reading.placed() if place.name not in self._side_tables]

    def read_again(self, amend: Callable[[PlacedBlock], Dialect]) -> None:
        """Parse files again where `amend` returns a different dialect for one of their blocks.

        The new dialect applies to the whole text that the block is in. Other members of an archive keep theirs.
        """
        changed = []
        for reading in self.readings:
            kept = (place for place in reading.placed() if place.name not in self._side_tables)
            amended = {
                place.name: dataclasses.replace(place.detection, dialect=dialect)
                for place in kept
                if (dialect := amend(place)) != place.dialect
            }
            if amended:  # The other members of an archive stay as found, since they may owe a header to one of these.
                reading.settled |= {member.name: member.detection for member in reading.members()} | amended
                changed.append(reading)
        self._parse_again(changed)
