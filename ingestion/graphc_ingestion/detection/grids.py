"""Tell whether a table of numbers is a matrix or a list of edges."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Reals
from graphc_ingestion.codes import meanings_of
from graphc_ingestion.detection import names
from graphc_ingestion.detection.sample import Column, usual_width
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import MATRIX, plain
from graphc_ingestion.readers import matrices
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.fields import INFINITIES, NULLS, SIGN_WORDS, to_number, to_value
from graphc_ingestion.readers.lines import split

Verdict = Literal["matrix", "open", "edges"]
CORNER = 200  # Rows and columns that are looked at.
MAY_BE_MATRIX = "the first columns are taken for source, target and value; if this is a matrix, pass --format matrix"
_SMALL = 10  # No rating, sign or correlation is larger, and nearly any list of ids is.


def _block(cells: Reals) -> Reals:
    """Return the top left square of the cells, with 0 for missing and infinite ones."""
    size = min(*cells.shape, CORNER)
    return np.asarray(np.nan_to_num(cells[:size, :size], posinf=0, neginf=0))


def is_small(cells: Reals) -> bool:
    """Say whether all cells are small enough to be ratings, signs or correlations."""
    return bool(np.abs(np.nan_to_num(cells)).max() <= _SMALL)


def is_symmetric(cells: Reals) -> bool:
    """Say whether the top left square is symmetric."""
    return np.allclose(_block(cells), _block(cells).T)


def _has_even_diagonal(cells: Reals) -> bool:
    """Say whether all cells on the diagonal are equal."""
    return np.allclose(diagonal := _block(cells).diagonal(), diagonal[0])


def classify(cells: Reals, is_square: bool) -> Verdict:
    """Judge a table of numbers to be a "matrix" or a list of "edges", or return "open" if it could be either.

    `cells` is the top left corner of the table, with NaN for missing values. `is_square` says whether the whole table
    may be square.
    """
    size, width = min(cells.shape), cells.shape[1]
    if size < 2:
        return "edges"
    magnitudes, ends = np.abs(np.nan_to_num(cells)), cells[:, :2]
    are_alike = magnitudes[:, :2].max() <= _SMALL * max(magnitudes[:, 2:].max(initial=0), 1) and magnitudes.max() < 1e8
    with np.errstate(invalid="ignore"):
        are_no_ids = are_alike and bool(((ends % 1 > 0) | (ends < 0)).any() or np.isnan(ends).mean() >= 0.2)
    if is_square:
        block, is_mirrored = _block(cells), is_symmetric(cells)
        if size > 3 and (is_mirrored or are_no_ids or not block.diagonal().any()):
            return "matrix"
        if not np.tril(block).any() or not np.triu(block).any():
            return "matrix"
        if size < 6 and not is_mirrored and not are_no_ids and (np.abs(cells[:, -1 if size < 3 else 2]) == 1).all():
            return "edges"
        if is_mirrored + _has_even_diagonal(cells) + are_no_ids > 1:
            return "matrix"
        if are_no_ids or is_mirrored or (size > 3 and is_small(cells)):
            return "matrix" if size > 5 else "open"
    if width < 4:
        return "edges"
    if (are_no_ids and width > 5) or (is_small(cells) and width > 7):
        return "matrix"
    has_repeats = 2 * len(np.unique(ends, axis=0)) < len(ends)
    return "open" if are_no_ids or (is_small(cells) and (width > 5 or has_repeats)) else "edges"


class MatrixSides(NamedTuple):
    """What the rows and the columns of a matrix stand for."""

    is_bipartite: bool
    is_by_place: bool  # Row n and column n are one vertex, whatever they are called.
    warnings: list[str]


def _bare(label: str) -> str:
    """Return a label in a form that survives R, which rewrites the labels of columns but not those of rows."""
    return plain(label).lstrip("x")


def sides_of(cells: Reals, labels: Sequence[Sequence[str]], is_square: bool, asked: bool | None) -> MatrixSides:
    """Decide whether a matrix is bipartite and whether its rows match its columns by position, with any warnings.

    `labels` holds the row labels and the column labels. `asked` is the user's choice of bipartite or not, which wins
    unless it is None. Otherwise a matrix is bipartite unless it is square and its labels, if any, agree.
    """
    is_labelled = all(map(len, labels))
    is_shared = is_labelled and set(labels[0]) <= set(labels[1])
    are_alike = all(_bare(row) == _bare(column) for row, column in zip(*labels, strict=False))
    is_bipartite = not (is_square and (is_shared or are_alike)) if asked is None else asked
    is_apart = is_labelled and set(labels[0]).isdisjoint(labels[1])
    is_by_place = is_square and not is_bipartite and not is_shared and (are_alike or is_apart)
    warnings = []
    if asked is None and is_by_place and not is_symmetric(cells) and not _has_even_diagonal(cells):
        warnings.append(
            "the square matrix is taken to link vertices of one kind; if it holds users by items, pass --bipartite"
        )
    if asked is None and is_square and is_bipartite and len(cells) > 2 and is_symmetric(cells):
        warnings.append(
            "the symmetric matrix is taken for users by items; if rows and columns are the same, pass --no-bipartite"
        )
    return MatrixSides(is_bipartite, is_by_place, warnings)


def keeps_zeros(cells: Reals, is_bipartite: bool, hints: Hints) -> bool:
    """Say whether 0 is a value in a matrix: a code of `--signs`, or a similarity or distance under a threshold."""
    if not hints.threshold or is_bipartite or not is_symmetric(cells):
        return "0" in meanings_of(hints.signs)
    return hints.is_distance or abs(hints.threshold) <= 1 or bool(_has_even_diagonal(cells) and cells[0, 0])


class Grid(NamedTuple):
    """What the first lines of a text show of it as a matrix."""

    verdict: Verdict
    has_labels: tuple[bool, bool] = (False, False)  # Of rows, and of columns.
    labels: Sequence[Sequence[str]] = ((), ())
    ends_in_delimiter: bool = False
    cells: Reals = np.empty((0, 0))
    has_words: bool = False


def _is_text(cell: str) -> bool:
    """Say whether a cell is neither a number nor a word for a missing one."""
    return cell.lower() not in (*NULLS, *INFINITIES) and math.isnan(to_number(cell))


def _labels_in(rows: list[list[str]], is_whole: bool, hints: Hints) -> tuple[bool, bool]:
    """Say whether a table has labels for its rows, and whether it has them for its columns."""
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
    """Judge whether the first `rows` of a text, with their empty fields, are those of a matrix."""
    if len(rows) < 2 or len(set(map(len, rows[1:]))) > 1 + len(rows) // 10:
        return Grid("edges")
    if ends_in_delimiter := len(rows) != len(rows[0]) and all(not row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    has_row_labels, has_header = has_labels = _labels_in(rows, is_whole, hints)
    body = [row[has_row_labels:] for row in rows[has_header:]]
    width = usual_width(body)
    corner = [row[:CORNER] for row in body[:CORNER] if len(row) == width]
    texts = [cell for row in corner for cell in row if _is_text(cell)]
    has_words = all(has_labels) and 2 * sum(cell.lower() in SIGN_WORDS for cell in texts) > sum(map(len, corner))
    if width < 2 or (len(texts) > max(len(corner) // 10, width > 3) and not has_words):
        return Grid("edges")
    cells = np.array([[(to_value if has_words else to_number)(cell) for cell in row] for row in corner])
    may_be_square = len(body) == width or (len(body) < width and not is_whole)
    is_shared = all(has_labels) and may_be_square and {row[0] for row in rows[1:]} <= set(rows[0][-width:])
    verdict = classify(cells, may_be_square)
    if is_shared and (verdict == "open" or any(map(_is_text, rows[0][1:])) or width > 4):
        verdict = "matrix"
    elif width < 3 or (has_header and names.exact(rows[0], hints)):
        verdict = "edges"
    elif has_words:
        verdict = "open"
    elif has_header and not may_be_square and verdict == "matrix" and not np.isnan(cells).any() and (cells % 0.5).any():
        verdict = "open"  # As likely to be measurements of the vertices.
    elif verdict == "edges" and all(has_labels) and _is_text(rows[1][0]) and is_small(cells):
        verdict = "matrix" if np.isnan(cells).any() else "open"
    labels = [row[0] for row in rows[has_header:] if has_row_labels], rows[0][-width:] * has_header
    return Grid(verdict, has_labels, labels, ends_in_delimiter, cells, has_words)


def dialect_for(stream: Stream, grid: Grid, framing: Dialect, hints: Hints) -> tuple[Dialect, list[str]]:
    """Return the dialect of a matrix, and any warnings about it.

    This reads the whole text to count its rows, and puts it back. Raise `InputError` if `grid` has no cells, or if
    `--no-bipartite` was given for a matrix that is neither square nor labelled on both sides.
    """
    if not grid.cells.size:
        raise InputError(f"{stream.name}: --format matrix was given, but these are not rows of equally many numbers.")
    document = stream.put_back(matrices.document_of(stream))
    lines, (has_row_labels, has_header) = matrices.filled_lines(document, framing), grid.has_labels
    first = split(next(line for at, (_, line) in enumerate(lines) if at == has_header), framing.delimiter)
    rows, width = 1 + sum(1 for _ in lines), len(first) - has_row_labels - grid.ends_in_delimiter
    sides = sides_of(grid.cells, grid.labels, rows == width, hints.bipartite)
    if hints.bipartite is False and rows != width and not all(grid.has_labels):
        raise InputError(f"{stream.name}: --no-bipartite needs a square matrix, and this is {rows:,} × {width:,}.")
    dialect = dataclasses.replace(
        framing,
        layout=MATRIX.name,
        syntax="matrix",
        width=width,
        has_labels=grid.has_labels,
        is_by_place=sides.is_by_place,
        bipartite=sides.is_bipartite,
        values=None if sides.is_bipartite and not grid.has_words else "sign",
        has_words=grid.has_words,
        keeps_zeros=keeps_zeros(grid.cells, sides.is_bipartite, hints),
    )
    return dialect, sides.warnings
