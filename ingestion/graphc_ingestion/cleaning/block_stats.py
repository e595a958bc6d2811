"""Count what kinds of values and ids a block holds. The counts add up over blocks, and detection weighs the totals."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Bytes, Longs, Reals
from graphc_core.runtime.jit import inline, kernel
from graphc_ingestion.cleaning.signs import MOST_STARS
from graphc_ingestion.texts import Texts

TEXT, INTEGER, WHOLE_FLOAT, ROUNDED_FLOAT, DECIMAL = range(5)
_ZERO, _NINE, _POINT, _PLUS, _MINUS, _LETTER_E = b"09.+-e"
_EXACT_DIGITS = 16  # A 64-bit float holds every whole number of fewer digits, and nine in ten of so many.


class ValueStats(NamedTuple):
    """Counts and extremes of some numeric values."""

    rows: int = 0
    negatives: int = 0
    zeros: int = 0
    above_five: int = 0
    fractions: int = 0  # Values that are no multiple of a half.
    least: float = math.inf
    top_negative: float = -math.inf
    runner_up: float = -math.inf  # The greatest value below `most`.
    most: float = -math.inf


@kernel
def _count_values(values: Reals) -> tuple[int, int, int, int, int, float, float, float, float]:
    """Return the fields of `ValueStats` for these values, in one pass."""
    negatives = zeros = above = fractions = 0
    least, top_negative, runner_up, most = np.inf, -np.inf, -np.inf, -np.inf
    for value in values:
        negatives, zeros, above = negatives + (value < 0), zeros + (value == 0), above + (value > MOST_STARS)
        fractions += np.floor(2 * value) != 2 * value
        least, top_negative = min(least, value), max(top_negative, value if value < 0 else -np.inf)
        runner_up, most = max(runner_up, min(value, most) if value != most else -np.inf), max(most, value)
    return len(values), negatives, zeros, above, fractions, least, top_negative, runner_up, most


def value_stats_of(values: Reals) -> ValueStats:
    """Return the counts and extremes of these values."""
    values = values.view()
    values.flags.writeable = False  # Or numba compiles for both kinds of array.
    return ValueStats(*_count_values(values))


def merge_value_stats(stats_by_part: Iterable[ValueStats]) -> ValueStats:
    """Return the counts and extremes of several parts' values together."""
    columns = ValueStats._make(zip(ValueStats(), *stats_by_part, strict=True))._asdict()
    most = max(columns["most"])
    counts = {name: sum(columns[name]) for name in ("rows", "negatives", "zeros", "above_five", "fractions")}
    runner_up = max(value for value in (*columns["runner_up"], *columns["most"]) if value < most or value == -math.inf)
    return ValueStats(
        **counts, least=min(columns["least"]), top_negative=max(columns["top_negative"]), runner_up=runner_up, most=most
    )


@inline
def _after_digits(data: Bytes, at: Any, stop: Any) -> Any:
    """Return the position after the digits that start at `at`."""
    while at < stop and np.uint8(data[np.uint64(at)] - _ZERO) < 10:
        at += 1
    return at


@kernel
def _form_of_number(data: Bytes, start: int, point: int, stop: int) -> int:
    """Classify the id in `data[start:stop]` as `WHOLE_FLOAT`, `ROUNDED_FLOAT`, `DECIMAL` or `TEXT`.

    Its leading digits end at `point`, which must be before `stop`. A rounded float is a whole number that may have lost
    digits, and a decimal has a fractional part.
    """
    end = _after_digits(data, point + 1, stop) if data[point] == _POINT else point
    written = needed = max(end - point - 1, 0)
    while needed and data[point + needed] == _ZERO:
        needed -= 1
    power, has_plus = 0, end + 1 < stop and data[end + 1] == _PLUS
    if end < stop:  # `12e34` is as likely to be hexadecimal.
        first = end + 1 + has_plus
        if data[end] | 32 != _LETTER_E or not (has_plus or written) or not 0 < stop - first <= 3:
            return TEXT
        if _after_digits(data, first, stop) < stop:
            return TEXT
        for at in range(first, stop):
            power = 10 * power + data[at] - _ZERO
    if needed > power:
        return DECIMAL
    is_cut_short = has_plus and 3 <= written < power  # As spreadsheets and `%g` write.
    is_long = point - start + power + (data[start] == _NINE) > _EXACT_DIGITS
    return ROUNDED_FLOAT if is_cut_short or is_long else WHOLE_FLOAT


@kernel
def _count_forms(ids: Texts, forms: Longs) -> int:
    """Count the sources and the targets by the form they are written in. Return the rows whose two ids are equal."""
    offsets, data = ids
    rows, self_pairs = (len(offsets) - 1) // 2, 0
    for index in range(2 * rows):
        start, stop = offsets[index] + (data[offsets[index]] == _MINUS), offsets[index + 1]
        point = _after_digits(data, start, stop)
        form = TEXT if point == start else INTEGER if point == stop else _form_of_number(data, start, point, stop)
        forms[int(index >= rows), form] += 1
    for row in range(rows):
        here, there = offsets[row], offsets[rows + row]
        while here < offsets[row + 1] and there < offsets[rows + row + 1] and data[here] == data[there]:
            here, there = here + 1, there + 1
        self_pairs += here == offsets[row + 1] and there == offsets[rows + row + 1]
    return self_pairs


class IdStats(NamedTuple):
    """Counts of the forms in which a block's ids are written."""

    forms: list[list[int]]  # For the sources and for the targets, how many have each form.
    self_pairs: int  # Rows whose source and target are the same text.


def id_stats_of(ids: Texts, rounded: int) -> IdStats:
    """Count the ids that are written as text, integers or floats, and the rows whose two ids are equal.

    `ids` holds the sources and then the targets. `rounded` is added to the count of floats that have lost digits.
    """
    forms = np.zeros((2, DECIMAL + 1), np.int64)
    self_pairs = _count_forms(ids, forms)
    forms[0, ROUNDED_FLOAT] += rounded
    return IdStats(forms.tolist(), self_pairs)


def are_whole_numbers(stats_by_block: Sequence[IdStats]) -> bool:
    """Say whether some ids are written as integers and none with a fraction, so that `2.0` elsewhere means `2`."""
    forms = np.sum([id_stats.forms for id_stats in stats_by_block], axis=(0, 1))
    return bool(forms[INTEGER] and not forms[DECIMAL])


class IdOverlap(NamedTuple):
    """The numbers of distinct ids that are sources, that are targets, and that are both."""

    sources: int
    targets: int
    shared: int
