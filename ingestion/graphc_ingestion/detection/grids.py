"""Whether a table of numbers is a matrix or a list of edges."""

import dataclasses
import math
from typing import Literal, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Reals
from graphc_ingestion.detection import names
from graphc_ingestion.detection.sample import Column, usual_width
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import MATRIX
from graphc_ingestion.readers import matrices
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.fields import NULLS, to_number
from graphc_ingestion.readers.lines import split

Verdict = Literal["matrix", "open", "edges"]
CORNER = 200  # Rows and columns that are looked at.
MAY_BE_MATRIX = "the first columns are taken for source, target and value; if this is a matrix, pass --format matrix"
SQUARE_RATINGS = "the square matrix is taken to link vertices of one kind; if it holds users by items, pass --bipartite"
_SMALL = 10  # No rating, sign or correlation is larger, and nearly any list of ids is.


def _block(cells: Reals) -> Reals:
    size = min(*cells.shape, CORNER)
    return np.asarray(np.nan_to_num(cells[:size, :size], posinf=0, neginf=0))


def is_symmetric(cells: Reals) -> bool:
    return np.allclose(_block(cells), _block(cells).T)


def _has_even_diagonal(cells: Reals) -> bool:
    return np.allclose(diagonal := _block(cells).diagonal(), diagonal[0])


def weigh(cells: Reals, is_square: bool) -> Verdict:
    """`cells` are the top left corner, with NaN for none."""
    size, width = min(cells.shape), cells.shape[1]
    if size < 2:
        return "edges"
    magnitudes, ends = np.abs(np.nan_to_num(cells)), cells[:, :2]
    is_small = magnitudes.max() <= _SMALL
    are_alike = magnitudes[:, :2].max() <= _SMALL * max(magnitudes[:, 2:].max(initial=0), 1) and magnitudes.max() < 1e8
    with np.errstate(invalid="ignore"):
        are_no_ids = are_alike and bool(((ends % 1 > 0) | (ends < 0)).any() or np.isnan(ends).mean() >= 0.2)
    if is_square:
        is_mirrored = is_symmetric(cells)
        if size > 3 and (is_mirrored or are_no_ids or not _block(cells).diagonal().any()):
            return "matrix"
        if is_mirrored + _has_even_diagonal(cells) + are_no_ids > 1:
            return "matrix"
        if are_no_ids or is_mirrored or (size > 3 and is_small):
            return "matrix" if size > 5 else "open"
    if width < 4:
        return "edges"
    if (are_no_ids and width > 5) or (is_small and width > 7):
        return "matrix"
    has_repeats = 2 * len(np.unique(ends, axis=0)) < len(ends)
    return "open" if are_no_ids or (is_small and (width > 5 or has_repeats)) else "edges"


class Grid(NamedTuple):
    verdict: Verdict
    has_labels: tuple[bool, bool] = (False, False)  # Of rows, and of columns.
    are_labels_shared: bool = False
    ends_in_delimiter: bool = False
    cells: Reals = np.empty((0, 0))


def _is_text(cell: str) -> bool:
    return cell.lower() not in NULLS and math.isnan(to_number(cell))


def _labels_in(rows: list[list[str]], is_whole: bool, hints: Hints) -> tuple[bool, bool]:
    (corner, *top), first, width = rows[0], Column([row[0] for row in rows[1:]]), usual_width(rows[1:])
    could_name_columns = Column(top).is_key and all(top)
    if first.is_numeric:
        could_name_rows = first.is_key and first.is_whole and min(first.numbers) >= 0
    else:
        could_name_rows = first.is_key or not corner
    has_corner = could_name_rows and (len(rows[0]) == width - 1 or (not corner and could_name_columns))
    is_named = 2 * sum(map(_is_text, top)) > len(top) or (_is_text(corner) and first.is_numeric and could_name_columns)
    counts_up = Column(rows[0]).is_counter and (len(top) > 2 or len(top) == len(rows) - 2)
    is_mirrored = could_name_rows and could_name_columns and first.cells == top[: len(first.cells)] and _is_text(corner)
    has_header = is_named or has_corner or counts_up or is_mirrored if hints.header is None else hints.header
    if not has_header or not could_name_rows or not first.is_numeric:
        return could_name_rows and not first.is_numeric, has_header
    is_square_without = is_mirrored or (is_whole and len(rows) == width)
    names_ids = _is_text(corner) and (names.is_id(corner) or names.is_user(corner) or Column(top).is_numeric)
    return has_corner or is_square_without or names_ids, True


def grid_in(rows: list[list[str]], is_whole: bool, hints: Hints) -> Grid:
    """`rows` are the first lines, with their empty fields."""
    if len(rows) < 2 or len(set(map(len, rows[1:]))) > 1 + len(rows) // 10:
        return Grid("edges")
    if ends_in_delimiter := len(rows) != len(rows[0]) and all(not row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    has_row_labels, has_header = has_labels = _labels_in(rows, is_whole, hints)
    body = [row[has_row_labels:] for row in rows[has_header:]]
    width = usual_width(body)
    corner = [row[:CORNER] for row in body[:CORNER] if len(row) == width]
    if width < 2 or sum(_is_text(cell) for row in corner for cell in row) > max(len(corner) // 10, width > 3):
        return Grid("edges")
    cells = np.array([[to_number(cell) for cell in row] for row in corner])
    may_be_square = len(body) == width or (len(body) < width and not is_whole)
    is_shared = all(has_labels) and may_be_square and {row[0] for row in rows[1:]} <= set(rows[0][-width:])
    verdict = weigh(cells, may_be_square)
    if is_shared and (verdict == "open" or any(map(_is_text, rows[0][1:])) or width > 4):
        verdict = "matrix"
    elif width < 3 or (has_header and names.exact(rows[0], hints)):
        verdict = "edges"
    elif has_header and not may_be_square and verdict == "matrix" and not np.isnan(cells).any() and (cells % 0.5).any():
        verdict = "open"  # As likely to be measurements of the vertices.
    return Grid(verdict, has_labels, is_shared, ends_in_delimiter, cells)


def dialect_for(stream: Stream, grid: Grid, frame: Dialect, hints: Hints) -> tuple[Dialect, list[str]]:
    """With its doubts. A square matrix links vertices of one kind, unless it is lopsided and named apart."""
    if not grid.cells.size:
        raise InputError(f"{stream.name}: --format matrix was given, but these are not rows of equally many numbers.")
    document = stream.put_back(matrices.document_of(stream))
    lines, (has_row_labels, has_header) = matrices.filled_lines(document, frame), grid.has_labels
    first = split(next(line for at, (_, line) in enumerate(lines) if at == has_header), frame.delimiter)
    rows, width = 1 + sum(1 for _ in lines), len(first) - has_row_labels - grid.ends_in_delimiter
    is_by_place = (
        rows == width and not grid.are_labels_shared and (not all(grid.has_labels) or is_symmetric(grid.cells))
    )
    is_adjacency = is_by_place or (rows == width and grid.are_labels_shared)
    if hints.bipartite is False and rows != width and not all(grid.has_labels):
        raise InputError(f"{stream.name}: --no-bipartite needs a square matrix, and this is {rows:,} × {width:,}.")
    is_bipartite = not is_adjacency if hints.bipartite is None else hints.bipartite
    dialect = dataclasses.replace(
        frame,
        layout=MATRIX.name,
        syntax="matrix",
        width=width,
        has_labels=grid.has_labels,
        is_by_place=is_by_place and not is_bipartite,
        bipartite=is_bipartite,
        values=None if is_bipartite else "sign",
    )
    is_open = hints.bipartite is None and is_by_place and may_be_ratings(grid.cells)
    return dialect, [SQUARE_RATINGS] * is_open


def may_be_ratings(cells: Reals) -> bool:
    """Of the corner of a square matrix: a vertex seldom has an opinion of itself, other than a constant."""
    return not is_symmetric(cells) and not _has_even_diagonal(cells)
