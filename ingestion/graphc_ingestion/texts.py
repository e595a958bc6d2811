"""Hold byte strings both as Arrow arrays and as the plain arrays that kernels take."""

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import Bytes, Longs, offsets_of
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import kernel
from graphc_ingestion.errors import LineError
from graphc_ingestion.limits import LINE_TOO_LONG, LONGEST_LINE

QUOTE, NEWLINE = ord('"'), ord("\n")


class Texts(NamedTuple):
    """Byte strings laid end to end: string i is `data[offsets[i] : offsets[i + 1]]`. Offsets have 64 bits."""

    offsets: Longs
    data: Bytes

    def arrow(self, kind: pa.DataType | None = None) -> pa.Array:
        """Return the strings as an Arrow array that shares their memory."""
        buffers = [None, pa.py_buffer(self.offsets), pa.py_buffer(self.data)]
        return pa.Array.from_buffers(kind or pa.large_binary(), len(self.offsets) - 1, buffers)


def as_bytes(buffer: Any) -> Bytes:
    """Return a buffer as an array of bytes. It is always read-only, since numba would compile again for a writable
    one.
    """
    data = np.frombuffer(buffer, np.uint8)
    data.flags.writeable = False
    return data


def from_arrow(array: pa.Array) -> Texts:
    """Return the strings of a large binary Arrow array, without copying their bytes."""
    _, offsets, data = array.buffers()
    bounds = np.frombuffer(offsets, np.int64)[array.offset : array.offset + len(array) + 1] if offsets else [0]
    return Texts(np.array(bounds, np.int64), as_bytes(data or b""))


@kernel
def _copy(data: Bytes, starts: Longs, undouble: Bytes, offsets: Longs, out: Bytes) -> None:
    """Copy spans of `data` into `out`, and correct `offsets` for the quotes that are undoubled on the way."""
    cursor = planned = 0
    for index in range(len(starts)):
        length, planned = offsets[index + 1] - planned, offsets[index + 1]
        prefetch(data, starts[min(index + 12, len(starts) - 1)])
        if len(undouble) and undouble[index]:
            source, target = data[starts[index] : starts[index] + length], out[cursor : cursor + length]
            place = length = 0
            while place < len(source):
                target[length] = source[place]
                place += 1 + (source[place] == QUOTE)
                length += 1
        else:
            here, there = np.uint64(starts[index]), np.uint64(cursor)
            for step in range(np.uint64(length)):
                out[there + step] = data[here + step]
        cursor += length
        offsets[index + 1] = cursor


def gather(data: Bytes, starts: Longs, stops: Longs, undouble: Bytes | None = None) -> Texts:
    """Copy the spans `data[starts[i] : stops[i]]` into new `Texts`.

    `undouble` has a flag for each span. In a flagged span, each pair of quotes becomes one quote, as in CSV.
    """
    offsets = offsets_of(stops - starts)
    out = np.empty(offsets[-1], np.uint8)
    _copy(data, np.ascontiguousarray(starts), np.empty(0, np.uint8) if undouble is None else undouble, offsets, out)
    return Texts(offsets, as_bytes(out[: offsets[-1]]))


@kernel
def count_newlines(data: Bytes) -> int:
    """Return the number of line feeds in the data."""
    count = 0
    for index in range(len(data)):
        count += data[index] == NEWLINE
    return count


def line_offsets(data: Bytes) -> Longs:
    """Return where each line starts, and then where the last one ends. A line that is too long is an error."""
    ends = np.flatnonzero(data == NEWLINE) + 1
    offsets = np.concatenate([[0], ends[ends < len(data)], [len(data)] if len(data) else ends])
    refuse_long(np.diff(offsets), np.arange(len(offsets)))
    return offsets


def refuse_long(lengths: Longs, lines: Longs) -> None:
    """Raise a `LineError` for the first of these lines whose length is over the limit."""
    if len(too_long := np.flatnonzero(lengths > LONGEST_LINE)):
        raise LineError(int(lines[too_long[0]]), LINE_TOO_LONG)
