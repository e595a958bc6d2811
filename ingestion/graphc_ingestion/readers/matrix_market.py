"""Read Matrix Market files. Ids are the file's own indices, which count from 1."""

import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import MOST_VERTICES
from graphc_ingestion.dialect import BLANKS, Dialect
from graphc_ingestion.errors import InputError
from graphc_ingestion.readers import blocks, delimited
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.fields import numbers_in
from graphc_ingestion.readers.matrices import document_of
from graphc_ingestion.readers.records import Records, declared_vertices, numbers_as_ids

_LONGEST_HEAD = 1 << 20
_VERTICES = 1 << 20  # Declared in one block.


class Banner(NamedTuple):
    """What the first lines of a Matrix Market file declare."""

    rows: int
    columns: int
    entries: int
    is_dense: bool
    is_symmetric: bool
    has_values: bool
    head: bytes  # All before the entries.


def banner_of(stream: Stream) -> Banner:
    """Parse the first lines of a Matrix Market file, without consuming them.

    Raise `InputError` if they are damaged, or if the matrix is complex, too large, or neither general nor symmetric.
    """
    found = re.match(rb"(?:\xef\xbb\xbf)*%%(.*)\n(?:[ \t\r]*(?:%.*)?\n)*(.*)\n?", stream.peek(_LONGEST_HEAD))
    words, sizes = (found[1].decode(errors="replace").lower().split(), found[2].split()) if found else ([], [])
    is_dense = "array" in words
    if (
        not found
        or len(words) != 5
        or len(sizes) != 3 - is_dense
        or not all(re.fullmatch(rb"\d{1,18}", n) for n in sizes)
    ):
        raise InputError(f"{stream.name}: the Matrix Market file is truncated or damaged; it has no banner and sizes.")
    if words[3] == "complex" or words[4] not in ("general", "symmetric"):
        raise InputError(f"{stream.name}: a {words[3]} {words[4]} Matrix Market file is not a signed graph.")
    rows, columns, is_symmetric = int(sizes[0]), int(sizes[1]), words[4] == "symmetric"
    if max(rows, columns) > MOST_VERTICES:
        raise InputError(f"{stream.name}: the matrix has more rows or columns than the limit of {MOST_VERTICES:,}.")
    cells = rows * (rows + 1) // 2 if is_symmetric else rows * columns
    return Banner(
        rows, columns, cells if is_dense else int(sizes[2]), is_dense, is_symmetric, words[3] != "pattern", found[0]
    )


def _dense_ends(places: np.ndarray, banner: Banner) -> list[pa.Array]:
    """Return the row and column ids of the cells at these places in a dense matrix.

    Cells come column by column, and of a symmetric matrix only those from the diagonal down.
    """
    if banner.is_symmetric:
        starts = np.cumsum([0, *range(banner.rows, 1, -1)])
        columns = np.searchsorted(starts, places, "right") - 1
        rows = places - starts[columns] + columns
    else:
        columns, rows = np.divmod(places, max(banner.rows, 1))
    return [numbers_as_ids(rows + 1), numbers_as_ids(columns + 1)]


def read(stream: Stream, dialect: Dialect, size: int) -> Iterator[Records]:
    """Yield the entries of a Matrix Market file in blocks, and then records that declare all its vertices.

    Entries of a pattern matrix get the value 1. A file with more or fewer entries than it declares is an error.
    """
    banner, seen = banner_of(stream), 0
    if banner.is_dense and 2 * banner.entries > len(stream.put_back(document_of(stream))):
        raise InputError(f"{stream.name}: the file is truncated; it is too short for {banner.entries:,} entries.")
    text = dataclasses.replace(dialect, syntax="csv", delimiter=BLANKS, comment="%")
    for block in blocks.stream_blocks(stream, size, text):
        records = delimited.read(block, text)
        fields, count = list(records.fields), len(records.lines)
        if banner.is_dense:
            fields = [*_dense_ends(np.arange(seen, seen + count), banner), fields[0]]
        elif not banner.has_values:
            fields[2] = pa.array(np.ones(count))
        seen += count
        yield dataclasses.replace(records, fields=fields).only((numbers_in(fields[2]) != 0) | dialect.keeps_zeros)
    if seen != banner.entries:
        raise InputError(
            f"{stream.name}: the file is truncated or damaged; it has {seen:,} of {banner.entries:,} entries."
        )
    for first in range(0, max(banner.rows, banner.columns), _VERTICES):
        ends = (np.arange(min(first, count - 1), min(first + _VERTICES, count)) for count in banner[:2])
        yield declared_vertices(*(numbers_as_ids(numbers + 1) for numbers in ends))
