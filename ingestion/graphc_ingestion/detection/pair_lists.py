"""Find where the rows start in a text with two ids a line, whose first line may be an edge, a header or two counts.

Such a text has no column of values by which to tell its rows from other lines, so a line is compared with the ids below
it. Whatever cannot be told for sure comes with a warning that names the option for the other reading.
"""

import collections
import re

from graphc_ingestion.detection import names
from graphc_ingestion.detection.delimiters import SplitLines, trimmed
from graphc_ingestion.detection.first_lines import HEADER_SKIPS_EDGE, Start, are_counts, shape_of
from graphc_ingestion.detection.sample import Column, usual_width
from graphc_ingestion.dialect import Hints
from graphc_ingestion.layouts import EDGE_LIST

_MAY_BE_HEADER = "is taken for an edge, but may be a header; if so, pass --header"
_MAY_BE_EDGE = "is taken for {}, but may be an edge; if so, pass --no-header"


def is_pair_list(table: SplitLines) -> bool:
    """Say whether most lines have two fields, and none has more."""
    rows = [trimmed(row) for row in table.values()]
    return usual_width(rows) == 2 and max(map(len, rows)) == 2


def _is_word(text: str) -> bool:
    """Say whether a text has no digit."""
    return not re.search(r"\d", text)


def _are_column_names(fields: list[str]) -> bool:
    """Say whether two fields are among the usual names of columns. Single letters and codes are not."""
    if not all(len(field) > 1 and _is_word(field[:-1]) for field in fields):
        return False
    tests = names.is_id, names.is_user, names.is_value_name, names.is_time
    is_known = any(test(field) for test in tests for field in fields)
    return is_known or names.are_placeholders(fields) or names.layout_of_ends(*fields) != EDGE_LIST


def _has_lone_edges(rows: list[list[str]]) -> bool:
    """Say whether some row has two ids that are in no other row."""
    uses = collections.Counter(cell for row in rows for cell in row)
    return any(all(uses[cell] == 1 for cell in row) for row in rows)


def _holds_counts(fields: list[str], rows: list[list[str]], is_whole: bool) -> bool:
    """Say whether a line of two whole numbers is more likely the counts of vertices and edges than an edge.

    If only the start of the text is known, any two large ids would pass for counts. So there the larger number must
    also lie at or beyond an end of the range of the ids.
    """
    ids = Column([cell for row in rows for cell in row]).numbers
    if not ids:
        return True
    if not are_counts(fields, rows, is_whole):
        return False
    return is_whole or not min(ids) <= max(map(int, fields)) < max(ids)


def _start_at(line: int, fields: list[str], rows: list[list[str]], is_whole: bool) -> Start:
    """Decide whether a `line` of two `fields` is an edge, a header or counts, and return where the data then starts.

    It is an edge if it looks like the `rows` below it, and a header if it has the usual names or is plainly unlike
    them. That leaves two words that are in no row: they are taken for an edge only if some row is as isolated.
    """
    edge, header, subject = Start(line, []), Start(line + 1, fields), f"line {line + 1}"
    ids = {cell for row in rows for cell in row}
    if ids and all(field.isdecimal() for field in fields) and _holds_counts(fields, rows, is_whole):
        return Start(line + 1, [], f"{subject} {_MAY_BE_EDGE.format('counts of vertices and edges')}")
    if Column(fields).numbers or set(map(shape_of, fields)) & set(map(shape_of, ids)):
        return edge
    if _are_column_names(fields) or (ids and set(map(_is_word, fields)).isdisjoint(map(_is_word, ids))):
        return header
    if not ids or not all(map(_is_word, fields)):
        return edge
    if _has_lone_edges(rows):
        return edge._replace(warning=f"{subject} {_MAY_BE_HEADER}")
    return header._replace(warning=f"{subject} {_MAY_BE_EDGE.format('a header')}")


def start_of(table: SplitLines, is_whole: bool, hints: Hints) -> Start:
    """Return the first line of data, with any header and warning. `is_whole` says that the text has no more lines.

    The user's choice about a header is followed. Without one, lines of one field at the top are a title, and so is one
    line of two fields above the usual names of columns.
    """
    if hints.header is False:
        return Start(0, [])
    (line, top), *below = [(at, row) for at, cells in table.items() if len(row := trimmed(cells)) == 2]
    rows = [row for _, row in below]
    start = _start_at(line, top, rows, is_whole)
    if hints.header:
        first = min(table)
        warning = HEADER_SKIPS_EDGE.format(first + 1) if start == Start(first, []) else ""
        is_naming = first == line and not Column(top).numbers
        return Start(first + 1, top if is_naming else [], warning)
    if len(rows) > 1 and _are_column_names(rows[0]):
        second = _start_at(below[0][0], rows[0], rows[1:], is_whole)
        if second.header and rows[0] != top:
            return second
    return start
