"""List the reader for each syntax of text."""

import functools
from collections.abc import Callable, Iterator

from graphc_ingestion.dialect import Dialect
from graphc_ingestion.readers import (
    attributes,
    blocks,
    delimited,
    headed_blocks,
    json_lines,
    key_values,
    matrices,
    matrix_market,
    pajek,
)
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.records import Records

BY_BLOCK: dict[str, Callable[[bytes, Dialect], Records]] = {
    "csv": delimited.read,
    "json": json_lines.read,
    "blocks": key_values.read,
    "attributes": attributes.read,
}
_FROM_START: dict[str, Callable[[Stream, Dialect, int], Iterator[Records]]] = {
    "matrix": matrices.read,
    "matrix-market": matrix_market.read,
    "pajek": pajek.read,
    "netflix": headed_blocks.read,
}


def _given(records: Records) -> Records:
    """Return records that have been read already."""
    return records


def block_readers(stream: Stream, size: int, dialect: Dialect) -> Iterator[Callable[[], Records]]:
    """Yield, for each block of the stream, a function that returns its records and may be called on another thread.

    For the syntaxes in `BY_BLOCK`, a block has about `size` bytes and the function parses it. The others
    are parsed as the iterator advances, and the function only hands over the result.
    """
    if dialect.syntax in _FROM_START:
        return (functools.partial(_given, records) for records in _FROM_START[dialect.syntax](stream, dialect, size))
    found = blocks.stream_blocks(stream, size, dialect)
    return (functools.partial(BY_BLOCK[dialect.syntax], block, dialect) for block in found)
