"""Hold a graph from Python as a table, with what is needed to give its vertices back in the caller's terms."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc_ingestion.cleaning.rows import as_integers
from graphc_ingestion.readers.parquet import as_text

TITLE = "the edges"


@dataclass(frozen=True)
class Vertices:
    """Some vertices, by the caller's ids and by those in the table."""

    ids: NDArray[Any]  # The caller's own.
    texts: pa.Array  # Their ids in the table.


@dataclass(frozen=True)
class Given:
    """The caller's graph as a table of edges."""

    table: pa.Table
    options: dict[str, Any] = field(default_factory=dict)  # What the form implies, in place of the caller's.
    warnings: list[str] = field(default_factory=list)
    sides: Sequence[Vertices] = ()  # All the vertices in order, or the users and then the items.
    ends: Sequence[Any] = ()  # Or else the caller's sources and targets.


def objects(items: Sequence[Any]) -> NDArray[Any]:
    """Return an array with one element for each item, even if that is a tuple."""
    return np.fromiter(items, object, len(items))


def own_array(items: Any) -> NDArray[Any]:
    """Return the caller's ids as an array, which has a numeric type only where that changes no item."""
    if isinstance(items, pa.Array | pa.ChunkedArray) or hasattr(items, "to_arrow"):
        column = to_arrow(items)
        is_exact = not column.null_count and (pa.types.is_integer(column.type) or pa.types.is_floating(column.type))
        is_exact |= pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
        return np.asarray(column.to_numpy(zero_copy_only=False)) if is_exact else objects(column.to_pylist())
    if isinstance(getattr(items, "dtype", None), np.dtype):
        return np.asarray(items)
    items = list(items)
    if len(kinds := set(map(type, items))) == 1 and issubclass(kinds.pop(), int | float | np.number):
        with contextlib.suppress(OverflowError):
            return np.array(items, np.int64 if type(items[0]) is int else None)
    return objects(items)


def own_array_at(items: Any, places: NDArray[Any]) -> NDArray[Any]:
    """Return `own_array(items)[places]`. Of an Arrow column, no other item is turned into a Python object."""
    if isinstance(items, pa.Array | pa.ChunkedArray) or hasattr(items, "to_arrow"):
        column = to_arrow(items)
        if not column.null_count and (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
            return own_array(column.take(places))
    return np.asarray(own_array(items)[places])


def to_arrow(items: Any) -> pa.Array:
    """Return a column as an Arrow array. What Arrow has no one type for, such as a mixture, becomes text."""
    try:
        column = items.to_arrow() if hasattr(items, "to_arrow") else items
    except pa.ArrowException:  # Such as the 128-bit integers of Polars.
        column = items = list(items)
    if not isinstance(column, pa.Array | pa.ChunkedArray):
        try:
            column = pa.array(items, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            column = None
        if column is None or pa.types.is_nested(column.type):
            nulls = ("None", "nan", "<NA>", "NaT")
            texts = (None if not isinstance(item, str) and str(item) in nulls else str(item) for item in items)
            column = pa.array(texts, pa.large_string())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def texts_of(column: pa.Array) -> pa.Array:
    """Return a column of ids as the text that the stages will make of them."""
    return as_text(TITLE, "of ids", column)


def vertices_named(labels: Any) -> Vertices:
    """Pair the caller's labels with the text ids that stand for them in the table of edges.

    The texts are the labels as strings. If any would be empty, repeated, unencodable, hold a NUL or be rewritten as an
    integer, all the vertices get their positions as texts instead.
    """
    ids = own_array(labels)
    with contextlib.suppress(UnicodeError):
        texts = pa.array([str(item).encode() for item in ids], pa.large_binary())
        is_text = all(text and b"\0" not in text for text in texts.to_pylist())
        if is_text and as_integers(texts) == texts and len(texts.unique()) == len(ids):
            return Vertices(ids, texts)
    return Vertices(ids, texts_of(pa.array(np.arange(len(ids)))))


def unlinked_among(count: int, ends: NDArray[Any]) -> NDArray[np.intp]:
    """Return the vertices that are no edge's end. Each needs a self-loop to get a label."""
    return np.flatnonzero(np.bincount(np.ravel(ends).astype(np.intp), minlength=count) == 0)


def edge_table(sources: Any, targets: Any, values: Any) -> pa.Table:
    """Return three columns as a table with the names `source`, `target`, and `sign` or `value`.

    The third is named `sign` if it holds only -1, 0, 1 and nulls, even if all its values are 1.
    """
    columns = list(map(to_arrow, (sources, targets, values)))
    are_signs = set(columns[2].unique().to_pylist()) <= {-1, 0, 1, None}
    return pa.table(columns, names=["source", "target", "sign" if are_signs else "value"])
