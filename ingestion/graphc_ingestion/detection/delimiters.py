"""Find what separates the fields of a text."""

from graphc_ingestion.detection.sample import is_value
from graphc_ingestion.dialect import BLANKS
from graphc_ingestion.readers.lines import is_comment, split

DELIMITERS = ("\t", "\x01", "::", ";", ",", "||", "|", BLANKS)
_MOST_FIELDS = 20_000

SplitLines = dict[int, list[str]]  # The fields of each line that has any.


def trimmed(fields: list[str]) -> list[str]:
    """Return a row's fields without the empty ones at its end."""
    return fields[: max((at + 1 for at, field in enumerate(fields) if field), default=0)]


def table_of(lines: list[str], delimiter: str) -> SplitLines:
    """Split each line that is no comment by the delimiter. Return the fields of those that have any, by line."""
    found = ((at, split(line, delimiter, _MOST_FIELDS)) for at, line in enumerate(lines) if not is_comment(line))
    return {at: fields for at, fields in found if any(fields)}


def likeliest(tables: dict[str, SplitLines], value_place: int) -> str:
    """Return the likeliest delimiter, given the same lines split by each candidate in `tables`.

    The best one makes the most rows with a value at index `value_place`, and leaves no rival delimiter inside the ids.
    If none makes rows with values, the number of fields decides.
    """
    rows = {
        mark: [row for row in table.values() if len(row) > 2 and any(map(is_value, row[:50]))]
        for mark, table in tables.items()
    }
    in_place = {mark: sum(len(row) > value_place and is_value(row[value_place]) for row in rows[mark]) for mark in rows}
    most = max((len(rows[mark]) for mark in rows if mark != BLANKS), default=0)
    marks = [mark for mark in rows if mark != BLANKS and len(rows[mark]) >= max(0.9 * most, 1)]
    if not marks:
        widths = {mark: sum(min(len(row), 3) for row in table.values()) for mark, table in tables.items()}
        even = [mark for mark in tables if mark != BLANKS and widths[mark] >= 2 * len(tables[mark]) > 0]
        return BLANKS if in_place.get(BLANKS) else max(even or widths, key=widths.__getitem__)

    def holds(mark: str, other: str) -> bool:
        return 2 * sum(other in row[0] + row[1] for row in rows[mark]) > len(rows[mark])

    clean = [mark for mark in marks if not any(holds(mark, other) for other in marks if other != mark)]
    best = max(clean or marks, key=in_place.__getitem__)
    by_blanks = in_place.get(BLANKS, 0)
    is_tie = by_blanks == in_place[best] > 0 and best != "\t" and all(row[0].count(" ") > 1 for row in rows[best])
    return BLANKS if is_tie or (by_blanks > in_place[best] and by_blanks >= 0.9 * len(rows[best])) else best
