"""The forms that an in-memory graph may take, as one Arrow table."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from graphc._calls import CutCall
from graphc_ingestion.dialect import Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import VALUE_NAMES, find
from graphc_ingestion.naming import match_names, require_names


def _from_arrays(arrays: Sequence[Any]) -> pa.Table:
    """With no names to go by, values of -1, 0 and 1 alone are signs, even if all are 1."""
    columns = [array if isinstance(array, pa.Array | pa.ChunkedArray) else pa.array(array) for array in arrays]
    are_signs = set(columns[2].unique().to_pylist()) <= {-1, 0, 1, None}
    return pa.table(columns, names=["source", "target", "sign" if are_signs else "value"])


def _from_matrix(call: CutCall) -> tuple[pa.Table, CutCall]:
    """A square matrix is an adjacency matrix unless told otherwise; any other has users for rows."""
    matrix = call.edges.tocoo(copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    rows, columns, values = matrix.row, matrix.col, matrix.data.astype(np.float64)
    if call.bipartite or (call.bipartite is None and matrix.shape[0] != matrix.shape[1]):
        return _from_arrays([rows, columns, values]), dataclasses.replace(call, bipartite=True)
    unlinked = np.setdiff1d(np.arange(max(matrix.shape)), np.union1d(rows, columns))  # A self-loop gets each a label.
    table = _from_arrays(
        [np.append(rows, unlinked), np.append(columns, unlinked), np.append(values, np.ones(len(unlinked)))]
    )
    return table, dataclasses.replace(call, bipartite=False, values=call.values or "sign")


def _from_frame(frame: Any, call: CutCall) -> tuple[pa.Table, CutCall]:
    """Only the three columns are converted, so the others may hold anything."""
    labels = list(
        frame.column_names if hasattr(frame, "column_names") else frame if isinstance(frame, dict) else frame.columns
    )
    names = list(map(str, labels))
    hints = Hints(call.format, tuple(map(str, call.columns)) if call.columns else None)
    is_unnamed = (
        len(names) == 3 and not call.columns and not match_names(names, hints) and find(VALUE_NAMES, names) in (None, 2)
    )
    places = (0, 1, 2) if is_unnamed else require_names("the table", names, hints)[1]
    arrays = [frame[labels[place]] for place in places]
    arrays = [array.to_arrow() if hasattr(array, "to_arrow") else array for array in arrays]
    table = _from_arrays(arrays)
    if is_unnamed:
        return table, call
    chosen = [names[place] for place in places]
    return table.rename_columns(chosen), dataclasses.replace(call, columns=chosen)


def as_table(call: CutCall) -> tuple[pa.Table, CutCall]:
    """The table, and the options with what its form implies."""
    edges = call.edges
    try:
        if hasattr(edges, "tocoo"):
            return _from_matrix(call)
        if isinstance(edges, dict) or hasattr(edges, "columns"):
            return _from_frame(edges, call)
        if isinstance(edges, tuple | list) and len(edges) == 3:
            return _from_arrays(edges), call
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"The edges cannot be read as three columns of equal length ({error}).") from None
    raise InputError(
        "The edges must be an Arrow table, a pandas or Polars frame, a tuple of three arrays "
        f"(sources, targets, values) or a SciPy sparse matrix, not {type(edges).__name__}."
    )
