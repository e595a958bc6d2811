"""Find where the rows of delimited text start, and what stands above them: a title, a header or counts."""

import re
from typing import NamedTuple

from graphc_ingestion.detection import names
from graphc_ingestion.detection.delimiters import SplitLines, trimmed
from graphc_ingestion.detection.sample import ANY_NUMBERS, NO_VALUES, Column, is_value, usual_width
from graphc_ingestion.dialect import Hints
from graphc_ingestion.explained import numbered
from graphc_ingestion.layouts import AMAZON_ITEM, AMAZON_USER
from graphc_ingestion.readers.fields import OPPOSITES, to_number

_LONGEST_PREAMBLE = 30  # Lines, not counting comments and empty ones.
HEADER_SKIPS_EDGE = "--header passes over line {}, which looks like an edge; leave the option out if it is one"


class Start(NamedTuple):
    """Where the data starts, the header if there is one, and any warning that this may be wrong."""

    line: int  # The first that is data.
    header: list[str]
    warning: str = ""


def _column(rows: list[list[str]], place: int) -> Column:
    """Return the cells at one index of the rows that are long enough."""
    return Column([row[place] for row in rows if place < len(row)])


def shape_of(text: str) -> str:
    """Return a text with a 0 for each run of digits, so that `u17` and `u5` are alike."""
    return re.sub(r"\d+", "0", text)


def _with_row_names(header: list[str], rows: list[list[str]]) -> list[str]:
    """Return the header with an empty name in front, if the rows start with names of their own as R writes them."""
    rows = list(map(trimmed, rows))
    first, last = _column(rows, 0), _column(rows, len(header))
    is_shifted = (
        len(header) > 2 and bool(rows) and usual_width(rows) == len(header) + 1 and (first.is_key or len(rows) == 1)
    )
    ends_in_time = last.is_time and not names.is_time(header[-1])
    return ["", *header] if is_shifted and last.filled and not ends_in_time else header


def known_header(table: SplitLines, hints: Hints) -> Start | None:
    """Return the start after the first header with known names, or None. What stands above it must not be rows."""
    lines = list(table)
    for place, line in enumerate(lines[:_LONGEST_PREAMBLE]):
        if (
            len(table[line]) > 2
            and not all(map(is_value, table[line][1:50]))
            and (match := names.exact(table[line], hints))
        ):
            above = (table[at] for at in lines[:place])
            if not any(len(row) > max(match.places) and is_value(row[match.places[2]]) for row in above):
                return Start(line + 1, _with_row_names(table[line], [table[at] for at in lines[place + 1 :]]))
    return None


def _is_header(fields: list[str], rows: list[list[str]], place: int) -> bool:
    """Say whether the line `fields` is a header of unknown names, and not a bad first row.

    `rows` are the lines below it, and `place` is the index of their column of values.
    """
    if len(fields) == place == usual_width(rows) - 1:
        rows, place = [row[1:] for row in rows], place - 1
    if len(fields) <= place or not re.match(r"(?!(nan|null|none|n/?a|inf)$)[^\W\d]", fields[place].lower()):
        return False
    words = {cell.lower() for cell in _column(rows, place).cells}
    if (
        any(fields[place].lower() in pair and words & set(pair) for pair in OPPOSITES)
        or fields[place].lower() == "neutral"
    ):
        return False
    ends = [at for at in range(min(len(fields), 3)) if at != place][:2]
    shapes = {shape_of(text) for at in ends for text in _column(rows, at).cells}
    return (
        names.is_value_name(fields[place])
        or names.are_placeholders(fields)
        or not any(
            shape_of(name) in shapes
            or (not name.isalpha() and (AMAZON_USER.fullmatch(name) or AMAZON_ITEM.fullmatch(name)))
            for name in (fields[at] for at in ends)
        )
    )


def are_counts(fields: list[str], rows: list[list[str]], is_whole: bool) -> bool:
    """Say whether a first line could hold the numbers of rows and of vertices."""
    if not all(re.fullmatch(r"[0-9]{1,18}", field) for field in fields) or not rows:
        return False
    numbers, distinct = list(map(int, fields)), min(len(set(_column(rows, place).cells)) for place in (0, 1))
    for place, number in enumerate(numbers) if numbers[0] >= distinct else ():
        is_of_rows = (
            len(rows) in (number, *(2 * number, number / 2) * (len(fields) == 2))
            if is_whole
            else 2 * number > len(rows)
        )
        if is_of_rows and any(other >= distinct for other in numbers[:place] + numbers[place + 1 :]):
            return True
    return False


def _stands_out(fields: list[str], rows: list[list[str]]) -> bool:
    """Say whether a line's third field lies outside the range of all that follow it."""
    column, value = _column(rows, 2), to_number(fields[2])
    return not column.numbers or not min(column.numbers) <= value <= max(column.numbers)


def _numbers_first(fields: list[str], rows: list[list[str]], is_whole: bool) -> tuple[bool, str]:
    """Judge whether the first line, `fields`, holds counts or column numbers and so is not an edge.

    Return whether it is plainly not an edge, and a warning, possibly empty, to give if it is read as one after all.
    `is_whole` says that `rows` are all the remaining rows of the text.
    """
    warning = "is taken for an edge, but may be {}; if so, pass --header"
    if len(fields) == 2:
        return are_counts(fields, rows, is_whole), ""
    if [to_number(field) for field in fields if field] == list(range(len(fields) - (not fields[0]))):
        columns = [_column(rows, place) for place in range(len(fields))]
        has_others = not all(column.is_numeric for column in columns) or any(column.is_time for column in columns)
        has_points = "." not in fields[-1] and any(all("." in cell for cell in column.cells) for column in columns)
        are_signs = len(rows) > 2 and set(columns[-1].numbers) <= {-1, 0, 1}
        return not fields[0] or has_others or has_points or are_signs, warning.format("the numbers of the columns")
    if len(fields) == 3 and are_counts(fields, rows, is_whole):
        ids = [max(_column(rows, place).numbers, default=0) for place in (0, 1)]
        is_bound = int(fields[2]) == len(rows) and all(int(fields[at]) >= ids[at] for at in (0, 1)) and len(rows) > 2
        is_open = is_bound or (
            len(rows) > 2 and _stands_out(fields, rows) and (is_whole or _column(rows, 2).rank > ANY_NUMBERS)
        )
        return False, warning.format("counts of vertices and edges") * is_open
    return False, ""


def _value_place(rows: list[list[str]], hints: Hints) -> int | None:
    """Return the index of a column of values, by which rows can be told from other lines, or None."""
    if places := numbered(hints):
        return places[2]
    columns = {place: _column(rows, place) for place in (*range(2, min(usual_width(rows), 50)), 1, 0)}
    found = (place for place, column in columns.items() if column.is_numeric or column.has_words)
    return next(found, 2 if _column(rows, 2).numbers else None)


def _despite_header(fields: list[str], rows: list[list[str]], is_whole: bool) -> str:
    """Return a warning if `--header` skips a line that looks like an edge, as it may in one part of several."""
    is_like_a_row = len(fields) == usual_width(rows) > 2 and is_value(fields[2]) and _column(rows, 2).rank > NO_VALUES
    if is_like_a_row and not _stands_out(fields, rows) and _numbers_first(fields, rows, is_whole) == (False, ""):
        return HEADER_SKIPS_EDGE.format(1)
    return ""


def start_of(table: SplitLines, is_whole: bool, hints: Hints) -> Start:
    """Return the first line of data, with any header and warning, for a text that has no known column names.

    The user's choice about a header is followed. Without one, title lines, a header of unknown names and a line of
    counts or column numbers are recognised and passed over.
    """
    lines, found = list(table), list(map(trimmed, table.values()))
    if hints.header is False or not table:
        return Start(0, [])
    if hints.header:
        top, rows = found[0], found[1:]
        is_naming = len(top) >= usual_width(rows) - 1 > 1 and not all(map(is_value, top[2:]))
        return Start(lines[0] + 1, _with_row_names(top, rows) * is_naming, _despite_header(top, rows, is_whole))
    place = _value_place([row for row in found[len(found) > 1 :] if len(row) > 2] or found[1:], hints)
    if place is None:
        first = next((at for at, row in enumerate(found) if len(row) > 2), 0)
        is_naming = not any(map(is_value, found[first])) and usual_width(found[first + 1 :]) == len(found[first])
        return Start(lines[first] + is_naming, found[first] * is_naming)
    least = min(max(place + 1, 3), max(map(len, found)))
    first = next((at for at, row in enumerate(found) if len(row) >= least and is_value(row[place])), 0)
    first += first + 1 < len(found) and _is_header(found[first], found[first + 1 :], place)
    rows = found[first:]
    if first and _is_header(found[first - 1], rows, place):
        return Start(lines[first - 1] + 1, _with_row_names(table[lines[first - 1]], rows))
    # Lines of one field above the rows are a title. Anything else there is a bad row, and is counted.
    first = next((at for at in range(first) if len(found[at]) > 1), first)
    top, rows = found[first], found[first + 1 :]
    is_no_edge, warning = _numbers_first(top, rows, is_whole) if rows and len(top) > 1 else (False, "")
    if is_no_edge:
        return Start(lines[first] + 1, top if len(top) > 2 else [])
    return Start(lines[first], [], warning and f"line {lines[first] + 1} {warning}")
