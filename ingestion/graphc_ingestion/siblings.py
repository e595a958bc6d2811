"""Spare the small parts of one table a detection each, which would take longer than reading them.

A part is read like an earlier one if their names differ only in numbers, they have the same header or schema, and the
fields of their first rows look alike. If it has a bad row when it is read so, it must be detected by itself after all.
"""

import dataclasses
import functools
import re
from collections.abc import Callable, Hashable, Sequence

import pyarrow.parquet as pq

from graphc_ingestion.detection.columns import are_amazon_ids
from graphc_ingestion.detection.detect import Detection, cells_of
from graphc_ingestion.detection.sample import Column
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.errors import LineError
from graphc_ingestion.readers import json_lines, parquet
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.lines import decoded, split

Look = Callable[[Dialect], Hashable | None]
"""From a dialect to how a file starts if it is read so, or to None if that cannot be told."""

_HEAD_BYTES = 1 << 14
_MOST_LEADERS = 8  # Of one family of names.
_LOOKED_ROWS = 15
_KEY = re.compile(rb"""["']([^"'\\]{1,100})["']\s*:""")


def _kinds(columns: Sequence[Column]) -> tuple[Hashable, ...]:
    """Return what detection would go by in the first cells of a source, a target and some further columns."""
    ends = columns[:2]
    return (
        tuple(column.is_numeric for column in ends),
        (are_amazon_ids(*ends), are_amazon_ids(*ends[::-1])),
        tuple((column.rank, column.ticks) for column in columns[2:]),
    )


def _look_of_rows(text: bytes, dialect: Dialect) -> Hashable | None:
    """Return the width of the first rows of a delimited text, and what their fields are like."""
    lines = text.split(b"\n", _LOOKED_ROWS)[:-1]
    if not lines or not lines[0][:1].strip(b"#% \t\r"):
        return None
    rows = [split(decoded(line), dialect.delimiter) for line in lines]
    places = dialect.positions if dialect.width else range(max(len(rows[0]), 3))
    return len(rows[0]), _kinds([Column([row[at] for row in rows if at < len(row)]) for at in places])


def _look_of_records(text: bytes, dialect: Dialect) -> Hashable | None:
    """Return all the keys at the start of some JSON lines, and what the fields that are read are like."""
    try:
        records = json_lines.sample(b"\n".join(text.split(b"\n", _LOOKED_ROWS)[:-1]))
    except LineError:
        return None
    fields = list(map(json_lines.flattened, records))
    columns = [Column([str(one[name]) for one in fields if name in one]) for name in dialect.names]
    return (frozenset(_KEY.findall(text)), _kinds(columns)) if fields else None


def look_of_text(stream: Stream) -> Look:
    """Return how a delimited text or JSON lines start: with which header or keys, and which kinds of field."""
    head = stream.peek(_HEAD_BYTES)

    @functools.cache
    def look(dialect: Dialect) -> Hashable | None:
        of_rows = {"csv": _look_of_rows, "json": _look_of_records}.get(dialect.syntax)
        found = of_rows and of_rows(head[dialect.preamble_bytes :], dialect)
        return found and (head[: dialect.preamble_bytes], found)

    return lambda dialect: look(dataclasses.replace(dialect, row_bytes=1))


def look_of_parquet(file: pq.ParquetFile, places: parquet.Places, table: parquet.TableFile, group: int) -> Look:
    """Return how a Parquet file starts at a row group: with which columns, and in which unit of time."""

    def look(dialect: Dialect) -> Hashable | None:
        if dialect.syntax != "parquet" or not file.metadata.num_rows or not places.keys() >= {*dialect.names}:
            return None
        times: list[str] = []
        if "time" in dialect.extras:
            place = places[dialect.names[3 + dialect.extras.index("time")]]
            times = cells_of(next(parquet.batches(file, [place], [group], _LOOKED_ROWS, table)).columns[0])
        return tuple(places), tuple(file.schema_arrow.types), Column(times).ticks

    return look


class Siblings:
    """The detections that have been made so far, for later parts of the same tables to share."""

    def __init__(self) -> None:
        self._leaders: dict[str, list[tuple[Hashable, Detection]]] = {}

    def detection(self, name: str, look: Look, detect: Callable[[], Detection]) -> tuple[Detection, bool]:
        """Return the detection of an earlier part that starts alike, or else the file's own, and whether it is shared.

        One with any doubt is not passed on. Nor is one with no values or with words, since it would take bad rows too.
        """
        leaders = self._leaders.setdefault(re.sub(r"[0-9a-f-]{16,}|\d+|[a-z]{1,3}$", "0", name), [])
        for start, detection in leaders:
            if look(detection.dialect) == start:
                return detection, True
        own = detect()
        is_sure = not (
            own.refusal or own.warnings or own.alternative or own.dialect.is_unsigned or own.dialect.has_words
        )
        if is_sure and len(leaders) < _MOST_LEADERS and (start := look(own.dialect)) is not None:
            leaders.append((start, own))
        return own, False
