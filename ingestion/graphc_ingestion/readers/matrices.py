"""Read a dense matrix: each cell that is neither empty nor zero is a record."""

import io
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.dialect import Dialect
from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.fields import INFINITIES, NULLS, is_among, numbers_in
from graphc_ingestion.readers.lines import decoded, split
from graphc_ingestion.readers.records import Records, declared_vertices, from_fields

_CELLS = 1 << 18  # In one block.


def document_of(stream: Stream) -> bytes:
    """Read and return the whole text of a matrix, or raise `InputError` if it is over the size limit."""
    return stream.read_document("the matrix", "write its entries as an edge list, or pass it to graphc.cluster_edges")


def filled_lines(document: bytes, dialect: Dialect) -> Iterator[tuple[int, str]]:
    """Yield the lines after the preamble that are neither empty nor comments, with their numbers from there."""
    (file := io.BytesIO(document)).seek(dialect.preamble_bytes)
    for number, line in enumerate(map(decoded, file)):
        if line.strip(f"{dialect.delimiter} \t") and not line.startswith(("# ", "% ")):
            yield number, line


def as_field(texts: Sequence[str]) -> pa.Array:
    """Return texts as a field of records."""
    return pa.array([text.encode(errors="surrogateescape") for text in texts], pa.large_binary())


def _entries(rows: list[tuple[int, str, list[str]]], columns: pa.Array, first_line: int, dialect: Dialect) -> Records:
    """Return a record for each cell of some rows that holds a value. A row is its line, label and cells.

    An infinite cell on the diagonal holds none, nor does a zero unless the dialect keeps those.
    """
    lines, labels, cells = zip(*rows, strict=True)
    values = as_field([cell for row in cells for cell in row])
    numbers = numbers_in(values)
    places = np.flatnonzero(((numbers != 0) | dialect.keeps_zeros) & ~is_among(values, numbers, NULLS))
    row_of, column_of = np.divmod(places, len(columns))
    fields = [as_field(labels).take(row_of), columns.take(column_of), values.take(places)]
    records = from_fields(lines[-1] + 1 - first_line, np.array(lines)[row_of] - first_line, fields)
    is_diagonal = pc.equal(*fields[:2]).to_numpy(zero_copy_only=False) & (not dialect.bipartite)
    return records.only(~(is_diagonal & is_among(fields[2], numbers[places], INFINITIES)))


def read(stream: Stream, dialect: Dialect, _size: int) -> Iterator[Records]:
    """Yield the records of a dense matrix in blocks, and then records that declare all its vertices.

    The file is held whole. Rows and columns are named by their labels, or else numbered from 0. An empty or repeated
    label, or a row of the wrong width, is an error.
    """
    lines = filled_lines(document_of(stream), dialect)
    (has_row_labels, has_header), width = dialect.has_labels, dialect.width
    columns = list(map(str, range(width)))
    if has_header:
        columns = split(next(lines)[1], dialect.delimiter)
        columns = columns[: len(columns) - (not columns[-1])][-width:]
    found = list(lines)
    labels = [split(line, dialect.delimiter, 1)[0] if has_row_labels else str(at) for at, (_, line) in enumerate(found)]
    if dialect.is_by_place:
        labels = columns = labels if has_row_labels else columns
    for names in (labels, columns):
        if len(set(names)) < len(names) or not all(names):
            raise InputError(
                f"{stream.name}: a label of the matrix is empty or repeated; give each row and column its own."
            )
    column_ids, first_line, rows = as_field(columns), 0, []
    for (number, line), label in zip(found, labels, strict=True):
        cells = split(line, dialect.delimiter)[has_row_labels:]
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"{stream.name}, line {dialect.preamble_lines + number + 1}: "
                f"this row of the matrix has {len(cells)} cells, and the others have {width}."
            )
        rows.append((number, label, cells[:width]))
        if len(rows) * width >= _CELLS or number == found[-1][0]:
            yield _entries(rows, column_ids, first_line, dialect)
            first_line, rows = number + 1, []
    yield declared_vertices(as_field(labels), column_ids)
