"""What every reader returns: the fields of each record, as they were written."""

import dataclasses
import enum
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Longs
from graphc_ingestion.texts import gather

SHOWN = 200  # Bytes of a rejected row that are kept.


class Fault(enum.IntEnum):
    """The reasons for which a record is rejected."""

    NONE = 0
    BROKEN_JSON = 1
    BROKEN_QUOTE = 2
    WRONG_WIDTH = 3
    REPEATED_KEY = 4
    NO_ID = 5
    ID_NOT_TEXT = 6
    NO_VALUE = 7
    NOT_A_NUMBER = 8
    NOT_STARS = 9
    NO_TIME = 10
    NO_WEIGHT = 11
    NOT_COMPARABLE = 12
    NO_SUCH_CODE = 13


@dataclass(frozen=True)
class Records:
    """What a reader found in one block. Lines count from 0 at the block's start."""

    line_count: int
    lines: Longs
    # Large binary, null or empty where missing. All but the ids may be float64, and one for a condition of any type.
    fields: Sequence[pa.Array]
    faults: Bytes
    show: Callable[[Longs], list[str]]  # The text of some records.
    are_vertices: bool = False  # They are no rows, and only declare their ids.
    rounded_ids: int = 0  # Ids that were stored as floats too large to be exact.

    def only(self, is_kept: NDArray[np.bool_]) -> "Records":
        """Return the records that a mask marks."""
        kept = np.flatnonzero(is_kept)
        return dataclasses.replace(
            self,
            lines=self.lines[kept],
            fields=[field.take(kept) for field in self.fields],
            faults=self.faults[kept],
            show=lambda indices: self.show(kept[indices]),
        )


def show_spans(
    data: Bytes, starts: Longs, stops: Longs, swap: tuple[bytes, bytes] = (b"", b"")
) -> Callable[[Longs], list[str]]:
    """Return a function that gives the text of some records, which lie at these spans of `data`.

    Each text is cut to `SHOWN` bytes. In it, the first item of `swap` is replaced by the second, which restores a
    delimiter that was shortened to one byte.
    """

    def show(indices: Longs) -> list[str]:
        spans = gather(data, starts[indices], np.minimum(stops[indices], starts[indices] + SHOWN))
        return [text.replace(*swap).decode(errors="replace").rstrip("\r\n") for text in spans.arrow().to_pylist()]

    return show


def from_fields(line_count: int, lines: Longs, fields: Sequence[pa.Array]) -> Records:
    """Return records that have no text of their own, and are shown by their fields."""

    def show(indices: Longs) -> list[str]:
        rows = zip(*(field.take(indices).to_pylist() for field in fields), strict=True)
        return [",".join(v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in row) for row in rows]

    return Records(line_count, lines, fields, np.zeros(len(lines), np.uint8), show)


def declared_vertices(sources: pa.Array, targets: pa.Array) -> Records:
    """Return records that only declare vertices, which may have no edge.

    Sources and targets are paired by position, and the shorter list is padded with its first id. If either list is
    empty, there are no records.
    """
    count = max(len(sources), len(targets)) if len(sources) and len(targets) else 0
    places = np.arange(count)
    ends = [ids.take(np.where(places < len(ids), places, 0)) for ids in (sources, targets)]
    records = from_fields(0, np.zeros(count, np.int64), [*ends, pa.nulls(count, pa.float64())])
    return dataclasses.replace(records, are_vertices=True)


def numbers_as_ids(numbers: NDArray[np.int64]) -> pa.Array:
    """Return integers as a field of ids."""
    return pa.array(numbers).cast(pa.large_string()).cast(pa.large_binary())
