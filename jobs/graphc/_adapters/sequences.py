"""Adapt NumPy arrays, three columns, and lists of rows."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from graphc._adapters import frames, graphs, matrices
from graphc._adapters.given import TITLE, Given, edge_table
from graphc._calls import CutCall
from graphc_ingestion.detection import grids
from graphc_ingestion.detection.sample import is_value
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import MATRIX
from graphc_ingestion.readers.fields import NULLS


def _from_columns(columns: Sequence[Any], call: CutCall, warnings: Sequence[str] = ()) -> Given:
    """Adapt columns that have no names."""
    if len(columns) == 3 and not call.columns:
        return Given(edge_table(*columns), {"format": None}, list(warnings), ends=columns[:2])
    frame = frames.Frame([f"column_{place + 1}" for place in range(len(columns))], list(columns))
    dialect, alternatives = frames.find_columns(frame, call)
    table, warnings = frames.table_of(frame, dialect.positions), [*warnings, *alternatives]
    return Given(
        table, frames.options_for(dialect) | {"format": None}, list(warnings), ends=frames.ends_of(frame, dialect)
    )


def from_array(array: np.ndarray, call: CutCall) -> Given:
    """Adapt a NumPy array, which may be a matrix, a list of edges, or records with named fields."""
    if array.dtype.names:
        return frames.from_frame(
            frames.Frame(list(array.dtype.names), [array[name] for name in array.dtype.names]), call
        )
    if array.ndim != 2 or not array.size or array.dtype.kind == "c":
        raise InputError(f"An array must be a matrix or n × 3, of real values; this is {array.shape} of {array.dtype}.")
    (rows, width), is_numeric = array.shape, array.dtype.kind in "biuf"
    verdict = "edges"
    if is_numeric and not call.columns and call.format in (None, MATRIX.name):
        verdict = grids.classify(array[: grids.CORNER, : grids.CORNER].astype(np.float64), rows == width)
        is_told = call.format == MATRIX.name or (call.bipartite and width != 3)
        if verdict == "matrix" or is_told or rows == width != 3:
            return matrices.from_dense(array.astype(np.float64, copy=False), (None, None), call)
    if verdict == "open" or (width != 3 and not call.columns and not call.format and call.duplicates != "latest"):
        raise InputError(
            f"A {rows:,} × {width:,} array could be a matrix or a list of edges; "
            'pass format="matrix", or columns=(1, 2, 3) for the source, target and value.'
        )
    return _from_columns(list(array.T), call)


def _plausibility(sources: Sequence[Any], targets: Sequence[Any], values: Sequence[Any]) -> int:
    """Rate how much three columns of three look like edges, from 0 if they cannot be to 4."""
    if not all(is_value(str(value)) or str(value).lower() in NULLS for value in values):
        return 0
    ids = [*sources, *targets]
    if any(item is None or item != item for item in ids):
        return 1
    if any(isinstance(item, numbers.Real) and (float(item) < 0 or float(item) % 1) for item in ids):
        return 1
    has_no_loops = all(str(source) != str(target) for source, target in zip(sources, targets, strict=True))
    return 2 + has_no_loops + all(value in (-1, 1, None) or value != value for value in values)


def _from_three_by_three(items: Sequence[Any], call: CutCall) -> Given:
    """Adapt three sequences of three, which could be three columns or three edges.

    They are read as columns unless they look more like edges as rows, with a warning if that is in doubt. A tuple of
    lists is read as columns whenever its third list can be values.
    """
    transposed = list(zip(*items, strict=True))
    as_columns, as_rows = _plausibility(*items), _plausibility(*transposed)
    is_like_columns = isinstance(items, tuple) and not isinstance(items[0], tuple)
    is_like_rows = isinstance(items, list) and isinstance(items[0], tuple)
    if as_rows > as_columns and (not is_like_columns or not as_columns):
        return _from_columns(transposed, call)
    is_open = as_rows > 1 and not is_like_columns and (as_rows == as_columns or is_like_rows)
    warning = 'these are taken for sources, targets and values; if they are three edges, pass format="edge-list"'
    return _from_columns(items, call, [f"{TITLE}: {warning}"] * is_open)


def _is_matrix(items: Sequence[Any], call: CutCall) -> bool:
    """Say whether a sequence of sequences is a square matrix."""
    is_square = isinstance(items, list) and all(isinstance(row, list) and len(row) == len(items) for row in items)
    if not is_square or not all(isinstance(cell, numbers.Real) for row in items for cell in row):
        return False
    return (
        len(items) != 3 or call.format == MATRIX.name or grids.classify(np.array(items, np.float64), True) == "matrix"
    )


def from_sequence(items: Sequence[Any], call: CutCall) -> Given:
    """Adapt a list of dictionaries, of triples or of a matrix's rows, or three columns."""
    if items and all(isinstance(item, Mapping) for item in items):
        return frames.from_frame(frames.frame_of(graphs.by_name(items)), call)
    if not items or any(isinstance(item, str | bytes) or not hasattr(item, "__len__") for item in items):
        raise InputError("A list of edges must hold (source, target, value) triples, or be three columns.")
    shortest, width = min(map(len, items)), max(map(len, items))
    if shortest < width:
        raise InputError(f"The columns or rows of the edges must be equally long, not from {shortest} to {width}.")
    if width == 3 and all(isinstance(item, tuple) and isinstance(item[2], Mapping) for item in items):
        return graphs.from_edge_data(items, call)
    if _is_matrix(items, call):
        return from_array(np.array(items), call)
    is_literal = all(isinstance(item, tuple | list) for item in items)
    if len(items) == 3 and not (is_literal and width == 3 and call.format == "edge-list"):
        return _from_three_by_three(items, call) if is_literal and width == 3 else _from_columns(items, call)
    if width < 3:
        raise InputError(f"Each edge must be a (source, target, value) triple; these have {width} fields.")
    return _from_columns(list(zip(*items, strict=True)), call)
