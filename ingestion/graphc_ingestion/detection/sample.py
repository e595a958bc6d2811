"""Hold the first rows of an input in one form for every syntax, and describe what each of their columns looks like."""

import collections
import itertools
import math
import re
import statistics
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from graphc_ingestion.dialect import Dialect
from graphc_ingestion.layouts import Layout
from graphc_ingestion.readers.fields import NULLS, SIGN_WORDS, to_date, to_number, to_value

SAMPLE_ROWS = 1000
NO_VALUES, ANY_NUMBERS, SCALE, SIGNS = range(4)  # How much a column looks like the values of a signed graph.
_TICKS = (1e9, 1e6, 1e3, 1)
_EPOCH = 3e8, 4e9  # Seconds: 1979 to 2096.
_PLAIN_NUMBERS = re.compile(r"(?:-?[0-9]{1,30}+(?:\.[0-9]{1,30}+)?+(?: |$))++")
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}(?!\d)|\d\d?:\d\d")


def _is_mostly(found: int, cells: int) -> bool:
    """Say whether `found` is at least half of some cells."""
    return 2 * found >= cells > 0


class Column:
    """The cells of one column of a sample, as text."""

    def __init__(self, cells: list[str]) -> None:
        self.cells = cells

    @cached_property
    def filled(self) -> list[str]:
        """The cells that are neither empty nor a word for a missing value."""
        return [cell for cell in self.cells if cell.lower() not in NULLS]

    @cached_property
    def numbers(self) -> list[float]:
        """The values of the cells that are finite numbers."""
        parse = (
            float
            if _PLAIN_NUMBERS.fullmatch(text := " ".join(self.filled)) and text.count(" ") < len(self.filled)
            else to_number
        )
        return [number for number in map(parse, self.filled) if math.isfinite(number)]

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most filled cells are numbers."""
        return _is_mostly(len(self.numbers), len(self.filled))

    @cached_property
    def is_whole(self) -> bool:
        """Whether the column is numeric, and all its numbers are whole."""
        return self.is_numeric and all(number % 1 == 0 for number in self.numbers)

    @cached_property
    def has_words(self) -> bool:
        """Whether it holds words for signs. Single letters must nearly all be signs, since a few are by chance."""
        words = [*filter(SIGN_WORDS.__contains__, map(str.lower, self.filled))]
        is_lettered = bool(words) and all(len(word) == 1 and word.isalpha() for word in words)
        if is_lettered:
            return len(words) >= 0.95 * len(self.filled)
        return len(words) > 0.2 * len(self.filled) and _is_mostly(len(words) + len(self.numbers), len(self.filled))

    @cached_property
    def has_gaps(self) -> bool:
        """Whether it holds many whole numbers that leave half of their range all but unused, as codes do."""
        common = [
            number for number, count in collections.Counter(self.numbers).items() if 50 * count >= len(self.numbers)
        ]
        return (
            self.is_whole and len(self.numbers) >= 30 and 4 < 2 * len(common) + 1 < max(common) - min(common) + 2 < 13
        )

    @cached_property
    def is_key(self) -> bool:
        """Whether there are at least two cells, and no two are equal."""
        return len(set(self.cells)) == len(self.cells) > 1

    @cached_property
    def is_counter(self) -> bool:
        """Whether the cells count up by 1."""
        first = self.numbers[0] if self.numbers else math.nan
        return len(self.cells) > 1 and first >= 0 and self.numbers == [first + n for n in range(len(self.cells))]

    @cached_property
    def ticks(self) -> float | None:
        """The units in a second if the cells look like times since 1970, and else None."""
        middle = statistics.median_low(self.numbers) if self.is_numeric else 0
        return next((ticks for ticks in _TICKS if _EPOCH[0] < middle / ticks < _EPOCH[1]), None)

    @cached_property
    def is_time(self) -> bool:
        """Whether the cells look like times or dates."""
        if self.is_numeric:
            is_signed = min(self.numbers) < -1
            return (self.ticks is not None and not is_signed) or all(
                len(cell) == 8 and to_date(cell) > 0 for cell in self.filled[:20]
            )
        return _is_mostly(sum(bool(_DATE.match(cell)) for cell in self.filled), len(self.filled))

    @cached_property
    def rank(self) -> int:
        """How much the column looks like the values of a signed graph, from `NO_VALUES` to `SIGNS`."""
        if self.has_words:
            return SIGNS
        if not self.is_numeric or self.is_time:
            return NO_VALUES
        least, most = min(self.numbers), max(self.numbers)
        if least < 0:
            return SIGNS if set(self.numbers) <= {-1, 0, 1} else SCALE
        return SCALE if 1 < most <= 10 else ANY_NUMBERS


@lru_cache(maxsize=8)  # A frame in memory is sampled twice: to choose its columns, and as they are read.
def _column_of(cells: tuple[str, ...]) -> Column:
    """Return the column of these cells."""
    return Column(list(cells))


def is_value(cell: str) -> bool:
    """Say whether a cell is a number or a word for a sign."""
    return math.isfinite(to_value(cell))


def usual_width(rows: list[list[str]]) -> int:
    """Return the most common number of fields in the rows."""
    return collections.Counter(map(len, rows)).most_common(1)[0][0] if rows else 0


def overlap(one: Column, other: Column) -> float:
    """Return the share of the distinct cells of the column with fewer that the other has too."""
    ones, others = set(one.cells), set(other.cells)
    return len(ones & others) / max(min(len(ones), len(others)), 1)


def likeness(one: Column, other: Column) -> float:
    """Return the share of all distinct cells that are in both columns."""
    ones, others = set(one.cells), set(other.cells)
    return len(ones & others) / max(len(ones | others), 1)


@dataclass(frozen=True)
class Sample:
    """The first rows of an input, as text."""

    file: str
    framing: Dialect  # Right in how records are cut, and blank in what they mean.
    names: list[str]  # Empty if the columns have none.
    rows: list[list[str]]
    declared: Layout | None = None  # By a banner, or by the syntax.
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def columns(self) -> list[Column]:
        """The rows turned into columns of equal length, with short rows skipped and the others cut or padded.

        There are as many columns as there are names or as the usual row has fields, whichever is more, and at least
        three if any row has three. A row is skipped if it has fewer than three fields and is also shorter than the
        usual row, like the pieces that a quoted line break makes. The other rows are cut to the number of columns, or
        padded with empty cells.
        """
        usual = usual_width(self.rows)
        width = max(len(self.names), usual, min(max(map(len, self.rows), default=0), 3))
        whole = [row for row in self.rows if len(row) >= min(width, usual, 3)]
        cells = [*itertools.zip_longest(*(row[:width] for row in whole), fillvalue="")]
        return [_column_of(cells[at] if at < len(cells) else ()) for at in range(width)]

    def column(self, place: int) -> Column:
        """Return the column at an index, even one that most rows are too short for."""
        if place < len(self.columns):
            return self.columns[place]
        return Column([row[place] for row in self.rows if place < len(row)])
