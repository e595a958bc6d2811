"""The first rows of an input, in one form for every syntax, and what each of their columns looks like."""

import collections
import itertools
import math
import re
import statistics
from dataclasses import dataclass, field
from functools import cached_property

from graphc_ingestion.dialect import Dialect
from graphc_ingestion.layouts import Layout
from graphc_ingestion.readers.fields import NULLS, SIGN_WORDS, to_date, to_number, to_value

SAMPLE_ROWS = 1000
NO_VALUES, ANY_NUMBERS, SCALE, SIGNS = range(4)  # How much a column looks like the values of a signed graph.
_TICKS = (1e9, 1e6, 1e3, 1)
_EPOCH = 3e8, 4e9  # Seconds: 1979 to 2096.
_DATE = re.compile(r"\d{1,4}[-/.]\w{1,3}[-/.]\d{2,4}(?!\d)|\d\d?:\d\d")


def _is_mostly(found: int, cells: int) -> bool:
    return 2 * found >= cells > 0


class Column:
    def __init__(self, cells: list[str]) -> None:
        self.cells = cells

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.lower() not in NULLS]

    @cached_property
    def numbers(self) -> list[float]:
        return [number for number in map(to_number, self.filled) if math.isfinite(number)]

    @cached_property
    def is_numeric(self) -> bool:
        return _is_mostly(len(self.numbers), len(self.filled))

    @cached_property
    def is_whole(self) -> bool:
        return self.is_numeric and all(number % 1 == 0 for number in self.numbers)

    @cached_property
    def has_words(self) -> bool:
        """Words for signs. Among single letters, a few are signs by chance."""
        words = [cell.lower() for cell in self.filled if cell.lower() in SIGN_WORDS]
        is_lettered = bool(words) and all(len(word) == 1 and word.isalpha() for word in words)
        if is_lettered:
            return len(words) >= 0.95 * len(self.filled)
        return len(words) > 0.2 * len(self.filled) and _is_mostly(len(words) + len(self.numbers), len(self.filled))

    @cached_property
    def is_key(self) -> bool:
        return len(set(self.cells)) == len(self.cells) > 1

    @cached_property
    def is_counter(self) -> bool:
        first = self.numbers[0] if self.numbers else math.nan
        return len(self.cells) > 1 and first >= 0 and self.numbers == [first + n for n in range(len(self.cells))]

    @cached_property
    def ticks(self) -> float | None:
        """In a second, if these are numbers that count from 1970."""
        middle = statistics.median_low(self.numbers) if self.is_numeric else 0
        return next((ticks for ticks in _TICKS if _EPOCH[0] < middle / ticks < _EPOCH[1]), None)

    @cached_property
    def is_time(self) -> bool:
        if self.is_numeric:
            is_signed = min(self.numbers) < -1
            return (self.ticks is not None and not is_signed) or all(
                len(cell) == 8 and to_date(cell) > 0 for cell in self.filled[:20]
            )
        return _is_mostly(sum(bool(_DATE.match(cell)) for cell in self.filled), len(self.filled))

    @cached_property
    def rank(self) -> int:
        if self.has_words:
            return SIGNS
        if not self.is_numeric or self.is_time:
            return NO_VALUES
        least, most = min(self.numbers), max(self.numbers)
        if least < 0:
            return SIGNS if set(self.numbers) <= {-1, 0, 1} else SCALE
        return SCALE if 1 < most <= 10 else ANY_NUMBERS


def is_value(cell: str) -> bool:
    return math.isfinite(to_value(cell))


def usual_width(rows: list[list[str]]) -> int:
    return collections.Counter(map(len, rows)).most_common(1)[0][0] if rows else 0


def overlap(one: Column, other: Column) -> float:
    """The share of the fewer distinct cells that are in both."""
    ones, others = set(one.cells), set(other.cells)
    return len(ones & others) / max(min(len(ones), len(others)), 1)


def likeness(one: Column, other: Column) -> float:
    """The share of all distinct cells that are in both."""
    ones, others = set(one.cells), set(other.cells)
    return len(ones & others) / max(len(ones | others), 1)


@dataclass(frozen=True)
class Sample:
    file: str
    framing: Dialect  # Right in how records are cut, and blank in what they mean.
    names: list[str]  # Empty if the columns have none.
    rows: list[list[str]]
    declared: Layout | None = None  # By a banner, or by the syntax.
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def columns(self) -> list[Column]:
        """Of delimited text, without the pieces of records that a quoted line break makes."""
        width = max(len(self.names), usual_width(self.rows), min(max(map(len, self.rows), default=0), 3))
        whole = [row for row in self.rows if len(row) >= min(width, usual_width(self.rows), 3)]
        cells = [*map(list, itertools.zip_longest(*(row[:width] for row in whole), fillvalue=""))]
        return [Column(cells[at] if at < len(cells) else []) for at in range(width)]

    def column(self, place: int) -> Column:
        if place < len(self.columns):
            return self.columns[place]
        return Column([row[place] for row in self.rows if place < len(row)])
