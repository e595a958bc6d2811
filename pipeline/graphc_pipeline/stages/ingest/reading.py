"""Plan the reading of the inputs, and settle what could not be known before all was read."""

import collections
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.signs import Evidence, judge
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.tasks import Task, pack
from graphc_pipeline.stages.ingest import parsing
from graphc_pipeline.stages.ingest.parsing import ParsedBlock, Probe, Section, Sizes, dialect_from
from graphc_pipeline.storage.inputs import InputFile

_ROW_BYTES = 40  # Of a ratings row: this turns the partition size into rows.
_FEWEST_ROWS = 25_000
_SHORTEST_RANGE = 1 << 16  # A task is not worth less.
_INFLATION = 4  # Of compressed text, as a guess; it only sets the number of buckets.
_FILES_PER_PROBE = 16
_MEMORY_PER_ROW = 130


class PlacedBlock(NamedTuple):
    """A parsed block, with its place in the input."""

    name: str
    first_line: int  # From 1.
    dialect: Dialect
    parsed: ParsedBlock

    @property
    def evidence(self) -> Evidence:
        return Evidence(*self.parsed["evidence"])


@dataclass
class _Reading:
    file: InputFile
    probe: Probe
    settled: dict[str, Dialect] = dataclasses.field(default_factory=dict)  # By text, in place of detection.
    is_torn: bool = False
    sections: list[Section] = dataclasses.field(default_factory=list)

    @property
    def dialect(self) -> Dialect:
        return self.settled.get(self.file.store.name) or dialect_from(self.probe["dialect"])

    def estimated_rows(self) -> int:
        if self.dialect.syntax == "parquet":
            return sum(self.probe["row_groups"])
        return self.file.size * (1 if self.probe["is_verbatim"] else _INFLATION) // self.dialect.row_bytes

    def tasks(self, hints: Hints, sizes: Sizes, is_alone: bool) -> list[Task[list[Section]]]:
        file, dialect = self.file, self.dialect
        if dialect.syntax == "parquet":
            rows = self.probe["row_groups"]
            runs = pack(rows, sizes.rows)
            return [
                Task(
                    parsing.read_row_groups,
                    (file, dialect, list(run), sizes),
                    memory=2 * _MEMORY_PER_ROW * min(sizes.rows, sum(rows[group] for group in run)),
                )
                for run in runs
            ]
        if self.probe["is_verbatim"] and not self.is_torn:
            step = max(_SHORTEST_RANGE // sizes.block(dialect), 1) * sizes.block(dialect)
            memory = _memory(min(sizes.block(dialect), file.size), dialect)
            return [
                Task(parsing.read_range, (file, dialect, start, min(start + step, file.size), sizes), memory)
                for start in range(dialect.preamble_bytes, file.size, step)
            ]
        memory = _memory(min(sizes.stream_block(dialect), 4 * _INFLATION * file.size), dialect)
        arguments = file, hints, dict(self.settled), sizes
        if is_alone:  # Nothing else would keep the other cores busy.
            return [
                Task(parsing.read_streams, arguments, memory * parsing.MOST_PARSERS, is_wide=True, fewest_threads=2)
            ]
        return [Task(parsing.read_streams, arguments, memory)]

    def placed(self) -> Iterator[PlacedBlock]:
        for name, sections in itertools.groupby(self.sections, key=lambda section: section["name"]):
            line = 0
            for section in sections:
                dialect = dialect_from(section["dialect"])
                line = line or dialect.preamble_lines + 1
                for parsed in section["blocks"]:
                    yield PlacedBlock(name, line, dialect, parsed)
                    line += parsed["lines"]
                if failure := section["failure"]:
                    raise InputError(f"{name}, line {line + failure[0]}: {failure[1]}.")


def _memory(block: int, dialect: Dialect) -> int:
    return 3 * block + _MEMORY_PER_ROW * block // dialect.row_bytes


def _read(engine: Engine, readings: Sequence[_Reading], hints: Hints, sizes: Sizes) -> None:
    total = sum(reading.estimated_rows() for reading in readings)
    plans = [reading.tasks(hints, sizes, reading.estimated_rows() * 4 >= total) for reading in readings]
    results = iter(engine.run("reading", [task for plan in plans for task in plan]))
    for reading, plan in zip(readings, plans, strict=True):
        reading.sections = [section for _ in plan for section in next(results)]
    torn = [reading for reading in readings if any(section["is_torn"] for section in reading.sections)]
    for reading in torn:
        reading.is_torn = True
    if torn:
        _read(engine, torn, hints, sizes)


def _pool(dialect: Dialect) -> tuple[Any, ...]:
    """Files that name their columns alike are taken for parts of one data set, and judged together."""
    return dialect.layout, dialect.names


def _refuse_negative_stars(placed: Sequence[PlacedBlock]) -> None:
    for place in placed:
        evidence = place.evidence
        if place.dialect.values == "stars" and not place.dialect.is_sure_of_values and evidence.least < 0:
            raise InputError(
                f"{place.name}, line {place.first_line + evidence.first_negative_line}: the value "
                f"{evidence.first_negative:g} is not a star rating, though the file's names or ids say stars. "
                "If this column holds signed weights, pass --values sign; to reject such rows, pass --values stars."
            )


def read_inputs(
    engine: Engine, files: Sequence[InputFile], hints: Hints, partition_size: int
) -> tuple[list[PlacedBlock], Sizes]:
    """All blocks in input order, each with a dialect that says stars or sign."""
    groups = [files[first : first + _FILES_PER_PROBE] for first in range(0, len(files), _FILES_PER_PROBE)]
    probes = engine.run("detecting", [Task(parsing.probe, (group, hints), has_receipt=False) for group in groups])
    readings = [_Reading(*pair) for pair in zip(files, itertools.chain(*probes), strict=True)]
    rows = max(partition_size // _ROW_BYTES, _FEWEST_ROWS)
    sizes = Sizes(partition_size, rows, sum(reading.estimated_rows() for reading in readings) // rows + 1)
    _read(engine, readings, hints, sizes)

    placed = [place for reading in readings for place in reading.placed()]
    _refuse_negative_stars(placed)
    pools = collections.defaultdict(list)
    for place in placed:
        if not place.dialect.values:
            pools[_pool(place.dialect)].append(place)
    verdicts = {
        key: judge(pool[0].name, [place.evidence for place in pool], hints.threshold is not None)
        for key, pool in pools.items()
    }

    def settle(dialect: Dialect) -> Dialect:
        return dataclasses.replace(dialect, values=dialect.values or verdicts[_pool(dialect)])

    # Values above 5 were let through, and have now turned out to be bad star ratings.
    for reading in readings:
        for place in reading.placed():
            if not place.dialect.values and settle(place.dialect).values == "stars" and place.evidence.above_five:
                reading.settled[place.name] = settle(place.dialect)
    _read(engine, [reading for reading in readings if reading.settled], hints, sizes)
    return [place._replace(dialect=settle(place.dialect)) for reading in readings for place in reading.placed()], sizes
