"""Apply what the user has said of an input to its first rows: which columns to read, and what its words mean."""

import math
import re

from graphc_ingestion.codes import canonical, meanings_of
from graphc_ingestion.dialect import Hints
from graphc_ingestion.layouts import find, plain
from graphc_ingestion.readers.fields import to_number


def asked_for(names: list[str], hints: Hints) -> list[list[int]] | None:
    """Return the indices of the columns in each entry of `--columns`, or None if it names one that is not there.

    An id may be made of several columns, as in `table+id`. With no `names`, the entries must all be numbers.
    """

    def place(wanted: str) -> int | None:
        if not names:
            return int(wanted) - 1 if wanted.isdecimal() and int(wanted) else None
        return names.index(wanted) if wanted in names else find(plain(wanted), names)

    found = []
    for at, wanted in enumerate(hints.columns or ()):
        parts = [place(part.strip()) for part in wanted.split("+")] if at < 2 and wanted not in names else [None]
        parts = [place(wanted)] if None in parts else parts
        found.append([part for part in parts if part is not None])
    return found if found and all(found) else None


def numbered(hints: Hints) -> tuple[int, ...] | None:
    """Return the indices of the columns if `--columns` gives them all by number, and else None."""
    return tuple(parts[-1] for parts in found) if (found := asked_for([], hints)) else None


def understood(cell: str, hints: Hints) -> str:
    """Return a cell, or if it is a word that `--signs` or `--missing` explains, the number that it stands for."""
    if not (hints.signs or hints.missing) or not cell or math.isfinite(to_number(cell)):
        return cell
    value = math.nan if canonical(cell) in hints.missing else meanings_of(hints.signs).get(canonical(cell))
    return cell if value is None else f"{value:g}"


def understood_line(line: str, hints: Hints) -> str:
    """Return a line of delimited text in which each field is `understood`: all of it, or else its last word."""

    def replace(field: re.Match[str]) -> str:
        start, gap, last = field[0].rpartition(" ")
        return whole if (whole := understood(field[0], hints)) != field[0] else start + gap + understood(last, hints)

    return re.sub(r'[^\t,;|"]+', replace, line) if hints.signs or hints.missing else line
