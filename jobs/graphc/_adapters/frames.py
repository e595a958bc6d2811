"""Adapt Arrow tables, pandas and Polars frames, and dictionaries of columns."""

import contextlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc._adapters import matrices
from graphc._adapters.given import TITLE, Given, edge_table, texts_of, to_arrow
from graphc._calls import CutCall
from graphc_ingestion.cleaning.rows import joined_id
from graphc_ingestion.conditions import parse_condition
from graphc_ingestion.detection import detect, grids, names
from graphc_ingestion.detection.sample import SAMPLE_ROWS, Sample
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import EDGE_LIST, MATRIX
from graphc_pipeline.options import GraphOptions


class Frame(NamedTuple):
    """The columns of any kind of frame, with their labels."""

    labels: list[Any]
    columns: list[Any]
    index: Any = None  # Unless it only counts the rows.
    is_pivoted: bool = False  # Its rows and its columns are the values of two named things.

    @property
    def names(self) -> list[str]:
        """The labels of the columns, as text."""
        return list(map(str, self.labels))

    def heads(self, rows: int | None) -> list[pa.Array]:
        """Return the first this many rows of each column, or with None all of them, as Arrow arrays."""
        return [to_arrow(getattr(column, "iloc", column)[:rows]) for column in self.columns]


def frame_of(edges: Any) -> Frame:
    """Return the columns of a dictionary, an Arrow table, or a pandas or Polars frame."""
    if isinstance(edges, Mapping):
        return Frame(list(edges), list(edges.values()))
    if hasattr(edges, "column_names"):
        return Frame(edges.column_names, edges.columns)
    labels = list(edges.columns)
    if not hasattr(edges, "iloc"):
        return Frame(labels, [edges[label] for label in labels])
    is_pivoted = edges.index.name is not None and edges.columns.name not in (None, edges.index.name)
    index = None if not is_pivoted and np.array_equal(edges.index, np.arange(len(edges))) else edges.index
    return Frame(labels, [edges.iloc[:, place] for place in range(len(labels))], index, is_pivoted)


def with_index(edges: Any, options: GraphOptions) -> Any:
    """Return a pandas or Dask frame with its index as columns, if that is where its ids are."""
    own, hints = list(map(str, edges.columns)), options.hints()
    if hasattr(edges, "to_delayed"):  # Its index does not tell the names of its levels.
        index = [name for name in map(str, edges.reset_index().columns) if name not in own]
    else:
        index = [str(name) for name in edges.index.names if name is not None]
    is_wanted = index and not set(index) & set(own) and not names.exact(own, hints) and names.exact(index + own, hints)
    return edges.reset_index() if is_wanted else edges


def with_nested(frame: Frame, options: GraphOptions) -> Frame:
    """Return the frame with a column for each nested field that the `columns` option names, such as `author.id`."""
    labels, columns = list(frame.labels), list(frame.columns)
    for wanted in (part for entry in options.hints().columns or () for part in entry.split("+")):
        outer, *path = wanted.split(".")
        if path and wanted not in frame.names and outer in frame.names:
            column = frame.columns[frame.names.index(outer)]
            with contextlib.suppress(pa.ArrowException):
                structs = (
                    column
                    if isinstance(column, pa.Array | pa.ChunkedArray)
                    else pa.array(list(column), from_pandas=True)
                )
                columns.append(pc.struct_field(structs, path))
                labels.append(wanted)
    return frame._replace(labels=labels, columns=columns)


def find_columns(frame: Frame, options: GraphOptions) -> tuple[Dialect, list[str]]:
    """Return the dialect that says which columns will be read, and any warning that others may be meant.

    They are detected from the names and the first rows. Raises `InputError` if that fails, or if the name of a chosen
    column is repeated.
    """
    rows = list(map(list, zip(*(detect.cells_of(head) for head in frame.heads(SAMPLE_ROWS)), strict=False)))
    detection = detect.in_sample(Sample(TITLE, Dialect("", "parquet"), frame.names, rows), options.hints())
    if detection.refusal:
        raise InputError(detection.refusal)
    if repeated := [name for name in detection.dialect.names if frame.names.count(name) > 1]:
        raise InputError(f"{TITLE}: several columns are named {repeated[0]}; rename or drop the others.")
    for condition in map(parse_condition, detection.dialect.where):
        if condition.name_among(frame.names) is None:
            raise InputError(f"{TITLE}: give the column in --where {condition.text!r} by its name.")
    return detection.dialect, [f"{TITLE}: {detection.alternative}"] * bool(detection.alternative)


def table_of(frame: Frame, places: tuple[int, ...]) -> pa.Table:
    """Return the columns at `places` as an Arrow table. The others are not converted, and so may hold anything."""
    return pa.table({frame.names[place]: to_arrow(frame.columns[place]) for place in dict.fromkeys(places)})


def options_for(dialect: Dialect) -> dict[str, Any]:
    """Return the `columns` option that makes the ingest stage read a frame's `table_of` a dialect as that does.

    They are given by name, or by position if the names are all numbers or one is blank. If the dialect has a weight
    column beside its signs or has no values, the option is None, since only automatic detection finds that.
    """
    if "weight" in dialect.extras or dialect.is_unsigned:
        return {"columns": None}
    chosen = list(dialect.names[: dialect.edge_fields])
    if (all(name.isdecimal() for name in chosen) and not dialect.where) or not all(map(str.strip, chosen)):
        stored = list(dict.fromkeys(dialect.positions))
        chosen = [str(stored.index(place) + 1) for place in dialect.positions[: dialect.edge_fields]]
    roles = list(zip(dialect.extras, chosen[3:], strict=True))
    source, target = (
        "+".join([*(name for role, name in roles if role == end), chosen[at]])
        for at, end in enumerate(("source", "target"))
    )
    return {"columns": [source, target, chosen[2], *(name for role, name in roles if role == "time")]}


def ends_of(frame: Frame, dialect: Dialect) -> list[Any]:
    """Return the caller's sources and targets. An id of several columns is given as its text."""
    ends, roles = [], list(zip(dialect.extras, dialect.positions[3:], strict=False))
    for at, end in enumerate(("source", "target")):
        parts = [
            frame.columns[place] for place in (*(place for role, place in roles if role == end), dialect.positions[at])
        ]
        ends.append(
            parts[0]
            if len(parts) == 1
            else joined_id([texts_of(to_arrow(part)) for part in parts]).cast(pa.large_string())
        )
    return ends


def _cells(frame: Frame, rows: int | None = None) -> np.ndarray | None:
    """Return the first rows of a frame as a matrix of floats, or None if it holds anything but numbers."""
    with contextlib.suppress(pa.ArrowException):
        columns = frame.heads(rows)
        if all(pa.types.is_primitive(column.type) or pa.types.is_null(column.type) for column in columns):
            return np.column_stack(
                [column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False) for column in columns]
            )
    return None


def _is_matrix(frame: Frame, call: CutCall) -> tuple[bool, list[str]]:
    """Say whether a frame is a matrix and not a list of edges.

    Also returns a list of warnings, which has one if the frame is taken for edges but could be a matrix.
    """
    count, width = len(frame.columns[0]), len(frame.columns)
    is_shared = frame.index is not None and count == width and set(frame.index) == set(frame.labels)
    if call.format or call.columns or (names.exact(frame.names, call.hints()) and not is_shared):
        return call.format == MATRIX.name, []
    if (corner := _cells(frame._replace(columns=frame.columns[: grids.CORNER]), grids.CORNER)) is None:
        return False, []
    verdict = grids.classify(corner, count == width)
    is_numbered = frame.labels == list(range(width))
    if (
        (is_shared and not is_numbered)
        or frame.is_pivoted
        or verdict == "matrix"
        or (count == width > 5 and is_numbered)
    ):
        return True, []
    has_row_labels = frame.index is not None and isinstance(frame.index[0], str) and grids.is_small(corner)
    return False, [f"{TITLE}: {grids.MAY_BE_MATRIX}"] * (verdict == "open" or has_row_labels)


def from_frame(frame: Frame, call: CutCall) -> Given:
    """Return a frame as a table of edges, whether it lists edges or is a matrix."""
    if len({len(column) for column in frame.columns}) != 1 or not len(frame.columns[0]):
        raise InputError("The edges must be columns of equal length, with at least one row.")
    is_matrix, warnings = _is_matrix(frame, call)
    if is_matrix:
        if (cells := _cells(frame)) is None:
            raise InputError("A matrix must hold numbers only; make a column of labels the index.")
        is_numbered = frame.labels == list(range(len(frame.labels))) and frame.index is None
        return matrices.from_dense(cells, (frame.index, None if is_numbered else frame.labels), call)
    is_unnamed = (
        len(frame.labels) == 3 and not (call.columns or call.where) and not any(map(names.is_value_name, frame.names))
    )
    if is_unnamed and names.layout_of_ends(*frame.names[:2]) == EDGE_LIST and len(set(frame.names)) == 3:
        return Given(edge_table(*frame.columns), {"format": None}, warnings, ends=frame.columns[:2])
    dialect, alternatives = find_columns(frame := with_nested(frame, call), call)
    ends = ends_of(frame, dialect)
    return Given(table_of(frame, dialect.positions), options_for(dialect), warnings + alternatives, ends=ends)
