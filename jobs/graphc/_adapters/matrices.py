"""Adapt dense and sparse matrices. A square one links vertices of one kind, and any other has users for rows."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc._adapters.given import TITLE, Given, Vertices, edge_table, texts_of, unlinked_among, vertices_named
from graphc._calls import CutCall
from graphc_core.graph.arrays import MOST_VERTICES
from graphc_ingestion.detection import grids
from graphc_ingestion.errors import InputError

Entries = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]  # Rows, columns and values.


def _given(entries: Entries, sides: list[Vertices], call: CutCall, warnings: list[str]) -> Given:
    """Build the table of edges from a matrix's entries.

    `sides` holds one list of vertices for both rows and columns, or the users and then the items. With one list, a
    vertex without entries gets a self-loop, so that it is labelled.
    """
    rows, columns, values = entries
    options: dict[str, Any] = {"bipartite": len(sides) == 2, "format": None, "columns": None}
    if len(sides) == 1:
        options["values"] = call.values or "sign"
        unlinked = unlinked_among(len(sides[0].ids), np.append(rows, columns))
        rows, columns = np.append(rows, unlinked), np.append(columns, unlinked)
        values = np.append(values, np.full(len(unlinked), values[0] if len(values) else 1))
    return Given(edge_table(sides[0].texts.take(rows), sides[-1].texts.take(columns), values), options, warnings, sides)


def _numbered(count: int) -> Vertices:
    """Return this many vertices whose ids are their numbers."""
    return Vertices(np.arange(count), texts_of(pa.array(np.arange(count))))


def from_sparse(call: CutCall) -> Given:
    """Adapt a SciPy sparse matrix, in which repeated entries are summed and zeros are no edges.

    Unless `call.bipartite` says otherwise, a square matrix links vertices of one kind, and any other is users by items.
    That comes with a warning if it may be a square matrix that was built without a shape.
    """
    if call.edges.ndim != 2 or call.edges.dtype.kind == "c":
        raise InputError(f"A sparse matrix must have two dimensions and real values; this is {call.edges!r}.")
    if max(call.edges.shape) > MOST_VERTICES:
        raise InputError(f"The matrix has more rows or columns than the limit of {MOST_VERTICES:,}.")
    matrix = call.edges.tocoo(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    (rows, columns), entries = matrix.shape, (matrix.row, matrix.col, matrix.data.astype(np.float64))
    if not call.bipartite and (call.bipartite is not None or rows == columns):
        return _given(entries, [_numbered(max(rows, columns))], call, [])
    # Given no shape, SciPy takes the least that holds the entries.
    is_tight = matrix.nnz > 0 and (matrix.row.max() + 1, matrix.col.max() + 1) == (rows, columns)
    is_triangle = (matrix.row < matrix.col).all() or (matrix.row > matrix.col).all()
    is_open = call.bipartite is None and is_tight and (is_triangle or 2 * min(rows, columns) > max(rows, columns))
    warning = (
        f"{TITLE}: the {rows:,} × {columns:,} matrix is taken for users by items, but may only have been given no "
        "shape; if rows and columns are the same vertices, pass bipartite=False"
    )
    warnings = [warning] * bool(is_open and not (matrix.row == matrix.col).any())
    return _given(entries, [_numbered(rows), _numbered(columns)], call, warnings)


def from_dense(cells: NDArray[np.float64], labels: tuple[Any, Any], call: CutCall) -> Given:
    """Adapt a dense matrix, in which NaN and most zeros are no edges. `labels` are of each side, or None."""
    sides = [
        _numbered(n) if names is None else vertices_named(names) for n, names in zip(cells.shape, labels, strict=True)
    ]
    texts = [[] if names is None else list(map(str, side.ids)) for names, side in zip(labels, sides, strict=True)]
    is_square = cells.shape[0] == cells.shape[1]
    if call.bipartite is False and not is_square:
        raise InputError(f"bipartite=False needs a square matrix, and this is {cells.shape[0]:,} × {cells.shape[1]:,}.")
    is_bipartite, is_by_place, warnings = grids.sides_of(cells, texts, is_square, call.bipartite)
    if not is_bipartite and not is_by_place and texts[0] != texts[1]:
        if sorted(texts[0]) != sorted(texts[1]):
            raise InputError("bipartite=False needs the same labels on the rows and the columns.")
        places = {label: place for place, label in enumerate(texts[1])}
        cells = cells[:, [places[label] for label in texts[0]]]
    has_value = ~np.isnan(cells) & ((cells != 0) | grids.keeps_zeros(cells, is_bipartite, call.hints()))
    if not is_bipartite:
        np.fill_diagonal(has_value, has_value.diagonal() & np.isfinite(cells.diagonal()))
    rows, columns = np.nonzero(has_value)
    entries = rows, columns, cells[rows, columns]
    return _given(
        entries,
        sides if is_bipartite else [sides[labels[0] is None]],
        call,
        [f"{TITLE}: {warning}" for warning in warnings],
    )
