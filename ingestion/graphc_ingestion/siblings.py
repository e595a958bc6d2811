"""Spare the small parts of one table a detection each, which would take longer than reading them.

A part is read like an earlier one if their names differ only in numbers, they have the same header or schema, and the
fields of their first rows look alike.
"""

import re
from collections.abc import Callable, Hashable, Iterable
from typing import Any

import pyarrow.parquet as pq

from graphc_ingestion.detection.detect import Detection, cells_of
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.errors import LineError
from graphc_ingestion.readers import json_lines, parquet
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.lines import decoded, split

Look = Callable[[Dialect], Hashable | None]
"""From a dialect to how a file starts if it is read so, or to None if that cannot be told."""

_HEAD_BYTES = 1 << 14
_MOST_LEADERS = 8  # Of one family of names.
_NUMBER = re.compile(r"-?(\d+)(\.\d*)?")
_TIME_DIGITS = 9


def _classes(cells: Iterable[str]) -> tuple[int, ...]:
    """Return -1 for each text, 0 for each short number, and for a longer one a class that tells the units of time."""
    digits = (len(found[1]) if (found := _NUMBER.fullmatch(cell)) else -1 for cell in cells)
    return tuple(count // 3 if count >= _TIME_DIGITS else min(count, 0) for count in digits)


def look_of_text(stream: Stream) -> Look:
    """Return how a delimited text or JSON lines start: with which header or keys, and which classes of field."""
    head = stream.peek(_HEAD_BYTES)

    def look(dialect: Dialect) -> Hashable | None:
        preamble, (line, is_whole, _) = head[: dialect.preamble_bytes], head[dialect.preamble_bytes :].partition(b"\n")
        if not is_whole or not line[:1].strip(b"#% \t\r"):
            return None
        if dialect.syntax == "csv":
            cells = split(decoded(line), dialect.delimiter)
            is_named = bool(dialect.width) and len(cells) > max(dialect.positions)
            return preamble, len(cells), _classes([cells[at] for at in dialect.positions] if is_named else cells)
        try:
            records = json_lines.sample(line) if dialect.syntax == "json" else []
        except LineError:
            return None
        fields: dict[str, Any] = json_lines.flattened(records[0]) if records else {}
        return (
            _classes(str(fields[name]) for name in dialect.names) if fields.keys() >= {*dialect.names} > set() else None
        )

    return look


def look_of_parquet(file: pq.ParquetFile, places: parquet.Places, table: parquet.TableFile, group: int) -> Look:
    """Return how a Parquet file starts at a row group: with which columns, and in which unit of time."""

    def look(dialect: Dialect) -> Hashable | None:
        if dialect.syntax != "parquet" or not file.metadata.num_rows or not places.keys() >= {*dialect.names}:
            return None
        times: list[str] = []
        if "time" in dialect.extras:
            place = places[dialect.names[3 + dialect.extras.index("time")]]
            times = cells_of(next(parquet.batches(file, [place], [group], 1, table)).columns[0])
        return tuple(places), tuple(file.schema_arrow.types), _classes(times)

    return look


class Siblings:
    """The detections that have been made so far, for later parts of the same tables to share."""

    def __init__(self) -> None:
        self._leaders: dict[str, list[tuple[Hashable, Detection]]] = {}

    def detection(self, name: str, look: Look, detect: Callable[[], Detection]) -> Detection:
        """Return the detection of an earlier part that starts like this file, or else the one that `detect` makes.

        A detection with any doubt is not passed on.
        """
        leaders = self._leaders.setdefault(re.sub(r"[0-9a-f-]{16,}|\d+|[a-z]{1,3}$", "0", name), [])
        for start, detection in leaders:
            if look(detection.dialect) == start:
                return detection
        own = detect()
        is_sure = not (own.refusal or own.warnings or own.alternative)
        if is_sure and len(leaders) < _MOST_LEADERS and (start := look(own.dialect)) is not None:
            leaders.append((start, own))
        return own
