"""Find a delimited file's delimiter, header and columns."""

import csv
import dataclasses
import math
import re

from graphc_ingestion.dialect import BLANKS, Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import (
    AMAZON_ITEM,
    AMAZON_USER,
    EDGE_LIST,
    KONECT,
    LAYOUTS,
    RATINGS_2014,
    RATINGS_2018,
    Layout,
)
from graphc_ingestion.naming import Match, are_amazon_ids, dialect_of, match_names, numbered_columns, require_names
from graphc_ingestion.rows import to_number

_DELIMITERS = ("\t", ";", ",", "|", BLANKS)
_LONGEST_PREAMBLE = 30  # Lines, not counting comments and empty ones.
_KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*(\S*)", re.IGNORECASE)

Table = dict[int, list[str]]  # The fields of each line that has any.


def _split(line: str, delimiter: str) -> list[str]:
    line = line[:100_000].replace("\r", " ")  # The csv module refuses longer fields.
    if delimiter == BLANKS:
        line = line.replace("\t", " ").strip()
    fields = [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _table(lines: list[str], delimiter: str) -> Table:
    split = ((at, _split(line, delimiter)) for at, line in enumerate(lines) if not re.match(r"\s*(#(?!oc-)|%)", line))
    return {at: fields for at, fields in split if fields}


def _is_row(fields: list[str], places: tuple[int, ...]) -> bool:
    return len(fields) > max(places) and math.isfinite(to_number(fields[places[2]]))


def _is_header(fields: list[str], rows: list[list[str]], places: tuple[int, ...]) -> bool:
    """Tell a header of unknown names from a bad first row."""
    if len(fields) <= max(places) or not re.match(r"(?!(nan|null|none|n/?a|inf)$)[^\W\d]", fields[places[2]].lower()):
        return False
    ids = {row[place] for row in rows for place in places[:2]}
    shapes = {re.sub(r"\d+", "0", text) for text in ids}
    return not any(
        re.sub(r"\d+", "0", name) in shapes
        or (not name.isalpha() and (AMAZON_USER.fullmatch(name) or AMAZON_ITEM.fullmatch(name)))
        for name in (fields[place] for place in places[:2])
    )


def _konect(file: str, lines: list[str]) -> Layout | None:
    banner = _KONECT.match(next(line for line in lines if line.strip()).lstrip())
    if not banner:
        return None
    shape, weights = banner[1].lower(), banner[2].lower()
    if weights == "dynamic":
        raise InputError(f"{file}: in a dynamic KONECT network ±1 adds and removes edges, so it holds no signs.")
    is_rated = weights in ("weighted", "multiweighted")
    return dataclasses.replace(KONECT, values="stars" if is_rated else "sign", bipartite=shape == "bip")


def _commented_names(lines: list[str], delimiter: str, hints: Hints) -> tuple[list[str], Match] | None:
    """SNAP names its columns in the last comment."""
    for line in lines:
        if line.startswith("#"):
            for names in (_split(line.lstrip("# "), delimiter), line.lstrip("# ").split()):
                if match := match_names(names, hints):
                    return names, match
        elif line.strip():
            break
    return None


def _finish(
    match: Match, header: list[str], start: int, delimiter: str, lines: list[str], hints: Hints, width: int
) -> Dialect:
    layout, places = match
    rows = [row for at, row in _table(lines, delimiter).items() if at >= start and len(row) > max(places)]
    ids = [row[places[0]] for row in rows], [row[places[1]] for row in rows]
    names = [header[place] for place in places] if header else []
    is_matrix_style = any(line.lstrip().startswith("%") for line in lines[: start + 1])
    return dataclasses.replace(
        dialect_of(layout, "csv", names, ids, hints),
        positions=places,
        delimiter=delimiter,
        quoting=layout.quoting or delimiter not in ("\t", BLANKS) or lines[start - 1].startswith('"'),
        width=width,
        comment="%" if is_matrix_style else "#",
        preamble_lines=start,
    )


def _unnamed(file: str, lines: list[str], tables: dict[str, Table], konect: Layout | None, hints: Hints) -> Dialect:
    chosen = next((layout for layout in LAYOUTS if layout.name == hints.format), None)
    places = numbered_columns(hints) or (chosen or EDGE_LIST).positions
    numeric = {
        delimiter: [at for at, fields in table.items() if _is_row(fields, places)]
        for delimiter, table in tables.items()
    }
    delimiter = max(numeric, key=lambda delimiter: len(numeric[delimiter]))
    if konect and numeric[BLANKS]:
        delimiter = BLANKS
    table = tables[delimiter]
    if not numeric[delimiter] or (hints.columns and not numbered_columns(hints)) or (chosen and chosen.names):
        first = max((next(iter(table.values()), []) for table in tables.values()), key=len)
        if len(first) >= 3:
            require_names(file, first, hints)
        raise InputError(f"{file}: no line holds a source, a target and a numeric value, as a signed graph needs.")
    rows, start = [table[at] for at in numeric[delimiter]], numeric[delimiter][0]
    above = [at for at in table if at < start]
    if above and _is_header(header := table[above[-1]], rows, places):
        is_plain = len(header) == 3 and not re.search("time|date|id$", header[2], re.IGNORECASE)
        match = (EDGE_LIST, places) if is_plain and not hints.columns else require_names(file, header, hints)
        return _finish(match, header, above[-1] + 1, delimiter, lines, hints, len(header))
    # Lines of one field above the rows are a title. Anything else there is a bad row, and is counted.
    start = next((at for at in above if len(table[at]) > 1), start)
    if not konect and (named := _commented_names(lines, delimiter, hints)):
        return _finish(named[1], named[0], start, delimiter, lines, hints, 0)
    one, other = ([row[place] for row in rows] for place in places[:2])
    if konect or chosen or hints.columns:
        layout = konect or chosen or EDGE_LIST
    else:
        layout = (
            RATINGS_2014 if are_amazon_ids(one, other) else RATINGS_2018 if are_amazon_ids(other, one) else EDGE_LIST
        )
    return _finish((layout, numbered_columns(hints) or layout.positions), [], start, delimiter, lines, hints, 0)


def detect_delimited(file: str, lines: list[str], hints: Hints) -> Dialect:
    """All but the size of the preamble in bytes, which `lines` no longer tell."""
    if any(line.startswith("%%MatrixMarket") for line in lines[:1]):
        raise InputError(f"{file}: Matrix Market files are not read; load it with SciPy and call cluster_edges.")
    konect = _konect(file, lines)
    tables = {delimiter: _table(lines, delimiter) for delimiter in _DELIMITERS}
    if not numbered_columns(hints):
        for delimiter, table in tables.items():
            for at, fields in list(table.items())[:_LONGEST_PREAMBLE]:
                match = match_names(fields, hints)
                # What stands above a header is passed over, so it must not be rows.
                if match and not any(_is_row(row, match[1]) for above, row in table.items() if above < at):
                    return _finish(match, fields, at + 1, delimiter, lines, hints, len(fields))
    return _unnamed(file, lines, tables, konect, hints)
