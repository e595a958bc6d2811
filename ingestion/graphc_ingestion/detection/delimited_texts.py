"""Take a sample of delimited text: find its delimiter, tell a matrix from a list, and see where its rows start."""

import dataclasses
import itertools
import re
from typing import NamedTuple

from graphc_ingestion.detection import delimiters, first_lines, foreign, grids, names, pair_lists
from graphc_ingestion.detection.delimiters import SplitLines, table_of, trimmed
from graphc_ingestion.detection.first_lines import Start
from graphc_ingestion.detection.sample import Column, Sample, is_value, usual_width
from graphc_ingestion.dialect import BLANKS, Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.explained import numbered, understood_line
from graphc_ingestion.layouts import KONECT, MATRIX, Layout
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.lines import is_comment, split

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*(\S*)", re.IGNORECASE)


class Head(NamedTuple):
    """The first lines of a text, as bytes and decoded."""

    raw: list[bytes]
    lines: list[str]
    is_whole: bool  # The text has no more.

    def framing(self, delimiter: str, start: int) -> Dialect:
        """Return the dialect that cuts this text into records, for data from line `start` on."""
        comments = itertools.takewhile(lambda line: is_comment(line) or not line, self.lines[start:])
        is_matrix_style = any(line.lstrip().startswith("%") for line in (*self.lines[:start], *comments))
        return Dialect(
            "",
            "csv",
            delimiter=delimiter,
            quoting=self.lines[start - 1].startswith('"'),
            comment="%" if is_matrix_style else "#",
            preamble_lines=start,
            preamble_bytes=sum(map(len, self.raw[:start])),
        )


def _konect(file: str, lines: list[str]) -> Layout | None:
    """Return the layout that a KONECT banner in the first non-blank line declares, or None if there is no banner.

    Raise `InputError` for a dynamic network, whose values are not signs.
    """
    if not (banner := _KONECT.match(next(filter(str.strip, lines)).lstrip())):
        return None
    shape, weights = banner[1].lower(), banner[2].lower()
    if weights == "dynamic":
        raise InputError(f"{file}: in a dynamic KONECT network ±1 adds and removes edges, so it holds no signs.")
    is_rated = weights in ("weighted", "multiweighted")
    return dataclasses.replace(KONECT, values="stars" if is_rated else "sign", bipartite=shape == "bip")


def _commented_names(lines: list[str], delimiter: str, hints: Hints) -> list[str]:
    """Return the column names in a leading comment, as SNAP writes them, if they are known ones."""
    for line in itertools.takewhile(lambda line: line.startswith("#") or not line.strip(), lines):
        for found in (split(line.lstrip("# "), delimiter), line.lstrip("# ").split()):
            if names.exact(found, hints):
                return found
    return []


def _delimiter(lines: list[str], is_konect: bool, hints: Hints) -> tuple[str, Start | None]:
    """Return the delimiter, and the start of the data if a known header gave the delimiter away."""
    if all(is_comment(line) or not line for line in lines):  # Every id may be a hashtag.
        lines = [re.sub(r"^#(?=\S)", "", line) for line in lines]
    present = [mark for mark in delimiters.DELIMITERS if mark == BLANKS or any(mark in line for line in lines)]
    tables = {mark: table_of(lines, mark) for mark in ([hints.delimiter] if hints.delimiter else present)}
    places = numbered(hints)
    for mark, table in tables.items() if not places and hints.header is not False else ():
        if start := first_lines.known_header(table, hints):
            return mark, start
    if is_konect and any(len(row) > 2 for row in tables.get(BLANKS, {}).values()):
        return BLANKS, None
    return delimiters.likeliest(tables, places[2] if places else 2), None


def _with_marked_rows(lines: list[str], delimiter: str) -> tuple[SplitLines, int]:
    """Split the lines into fields, keeping those that start with `#` but look like data.

    Where ids are text, `#vote` may be an id and not a comment. Return the fields by line index, and the number of
    fields that such a line must have to count as a row. That number is 0 if all such lines are taken for comments.
    """
    table = table_of(lines, delimiter)
    rows = list(map(trimmed, table.values()))
    if Column([row[0] for row in rows[1:] or rows]).is_numeric:
        return table, 0
    marked = {at: trimmed(split(line, delimiter)) for at, line in enumerate(lines) if re.match(r"#\S", line)}
    width = usual_width([row for row in rows if len(row) > 2] or list(marked.values()))
    targets, ids = Column([row[1] for row in rows if row[1:]]), {cell for row in rows for cell in row[:2]}
    found = {
        at: row
        for at, row in marked.items()
        if len(row) == width > 2
        and any(map(is_value, row[2:]))
        and (targets.is_numeric or not rows or not is_value(row[1]))
    }
    if marked and all(at not in found or (row[0] not in ids and row[0][1:] in ids) for at, row in marked.items()):
        return table, 0  # They are notes, or rows that were struck out.
    return dict(sorted((table | found).items())), width


def sample_delimited(stream: Stream, head: Head, hints: Hints) -> Sample:
    """Return a sample of a delimited text, which may be a list of edges or a matrix.

    For a list, this finds the delimiter, the header and the first line of data. For a matrix, it reads the whole text
    and puts it back, and the sample has a dialect but no rows. Adjacency lists raise `InputError`.
    """
    file, konect = stream.name, _konect(stream.name, head.lines)
    lines = [understood_line(line, hints) for line in head.lines]
    delimiter, start = _delimiter(lines, konect is not None, hints)
    table, marked_width = _with_marked_rows(lines, delimiter)
    warnings: list[str] = []
    if not konect and not hints.columns and hints.format in (None, "csv", MATRIX.name):
        if not start and hints.format != MATRIX.name:
            foreign.refuse_adjacency_lists(file, lines, head.is_whole)
        body = dict(itertools.dropwhile(lambda pair: len(trimmed(pair[1])) < 2, table.items()))
        grid = grids.grid_in(list(body.values()), head.is_whole, hints)
        if grid.verdict == "matrix" or hints.format == MATRIX.name:
            dialect, warnings = grids.dialect_for(stream, grid, head.framing(delimiter, min(body, default=0)), hints)
            return Sample(file, dialect, [], [], MATRIX, warnings)
        warnings = [grids.MAY_BE_MATRIX] * (grid.verdict == "open")
    if konect and hints.header is None:
        start = start or Start(min(table, default=0), [])
    if not start:
        start_of = pair_lists.start_of if pair_lists.is_pair_list(table) else first_lines.start_of
        start = start_of(table, head.is_whole, hints)
    framing, named = head.framing(delimiter, start.line), trimmed(start.header)
    if named:
        framing = dataclasses.replace(framing, width=len(named), unnamed=len(start.header) - len(named))
    else:
        framing = dataclasses.replace(framing, marked_width=marked_width * (framing.comment == "#"))
        named = [] if konect else _commented_names(lines, delimiter, hints)
    rows = [trimmed(row) for line, row in table.items() if line >= start.line]
    return Sample(file, framing, named, rows, konect, warnings + [start.warning] * bool(start.warning))
