"""Cut text into blocks of whole records."""

import re
from collections.abc import Callable, Iterator
from typing import IO

from graphc_ingestion.dialect import Dialect
from graphc_ingestion.errors import LineError
from graphc_ingestion.limits import LINE_TOO_LONG, LONGEST_LINE
from graphc_ingestion.readers import delimited, key_values
from graphc_ingestion.readers.containers import Stream

_STEP = 1 << 12
_KEY_ROOM = 256


def _boundary(dialect: Dialect) -> re.Pattern[bytes]:
    """Return the pattern that ends just before the start of a record."""
    return key_values.record_start(dialect) if dialect.syntax == "blocks" else re.compile(b"\n")


def _distance_to_boundary(peek: Callable[[int], bytes], dialect: Dialect) -> int | None:
    """Return how far it is to the next record or the end of the file, or None if that is over the limit."""
    size = _STEP
    while size < 4 * LONGEST_LINE:
        ahead = peek(min(size, LONGEST_LINE) + _KEY_ROOM)
        if found := _boundary(dialect).search(ahead):
            return found.end()
        if len(ahead) <= min(size, LONGEST_LINE):
            return len(ahead)
        size *= 4
    return None


def _too_long(block: bytes) -> LineError:
    """Return the error for an overlong line that follows this block."""
    return LineError(block.count(b"\n"), LINE_TOO_LONG)


def ends_inside_record(block: bytes, dialect: Dialect) -> bool:
    """Say whether a block ends inside a quoted field."""
    return dialect.syntax == "csv" and delimited.whole_records(block, dialect) < len(block)


def block_at(file: IO[bytes], start: int, stop: int, dialect: Dialect) -> bytes:
    """Return the bytes of the whole records that start at or after byte `start` and before byte `stop`.

    Neither position may lie in a record that has a quoted line break. Raise `LineError` if the last record runs too far
    past `stop`.
    """

    def align(position: int) -> int | None:
        def peek(size: int) -> bytes:
            file.seek(position - 1)
            return file.read(size)

        distance = _distance_to_boundary(peek, dialect)
        return None if distance is None else position - 1 + distance

    first = start if start == dialect.preamble_bytes else align(start)
    if first is None or first >= stop:  # The record belongs to an earlier range.
        return b""
    last = align(stop)
    file.seek(first)
    block = file.read((last or stop) - first)
    if last is None:
        raise _too_long(block)
    return block


def stream_blocks(stream: Stream, size: int, dialect: Dialect) -> Iterator[bytes]:
    """Yield all the records after the preamble, in blocks of about `size` bytes."""
    stream.read(dialect.preamble_bytes)
    carried = b""
    while more := stream.read(max(size, len(carried))):
        distance = _distance_to_boundary(stream.peek, dialect)
        if distance is None:
            raise _too_long(carried + more)
        block = b"".join([carried, more, stream.read(distance)])
        whole = delimited.whole_records(block, dialect) if dialect.syntax == "csv" else len(block)
        carried = block[whole:]
        if len(carried) > 2 * LONGEST_LINE:
            raise _too_long(block[:whole])
        if whole:
            yield block[:whole]
    if carried:
        yield carried
