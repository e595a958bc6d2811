"""Apply `--where` conditions to cells, and to the bounds that a file or a row group gives for its cells.

The value decides how a cell is compared: as a number, as a time, or else as text. So a condition means the same for
Parquet, for text and for a partition folder. As in SQL, a null never passes.
"""

import datetime
import decimal
import functools
import math
import operator
import re
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_core.graph.arrays import Reals
from graphc_ingestion.conditions import Condition, Value
from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.fields import NULLS, is_among, is_empty, numbers_in, times_in, to_date, to_number
from graphc_ingestion.readers.parquet import as_numbers, as_text

Bounds = tuple[Any, Any]  # No cell is below the first, or above the second.
DAY = 86_400  # Seconds.
_COMPARISONS = {"=": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
_COMPARISONS |= {">": operator.gt, ">=": operator.ge}
_EQUALITIES = ("=", "!=")
_TRUTH_VALUES = ("true", "false")
_EXACT = 2**53  # From here on, several whole numbers share a float.
_FINER_UNITS_FROM = (1e11, 1e14, 1e17)  # A time since 1970 that is this large is in ms, in µs, in ns.
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_FLOAT32_ERROR = 2e-7
_NEVER_TRUNCATED = 16  # Characters. A longer text may have been cut short in a table's statistics.


class Verdicts(NamedTuple):
    """What a condition makes of each cell of a column."""

    passes: NDArray[np.bool_]
    is_unreadable: NDArray[np.bool_]  # It cannot be put in order with the value, as a word cannot with a number.


class _Operand(NamedTuple):
    """A condition's value, in the form in which it is compared."""

    kind: Literal["number", "time", "text"]
    value: Any  # A Decimal, seconds since 1970, or a text.


@functools.lru_cache(1 << 12)
def _operand(value: Value, wants_text: bool) -> _Operand:
    """Return a value as a number or a time if it is one, and else as text. If it `wants_text`, quotes make it text."""
    if not (wants_text and value.is_quoted):
        if "," not in value.text and value.text.isascii() and math.isfinite(to_number(value.text)):
            return _Operand("number", decimal.Decimal(value.text.strip()))
        if math.isfinite(seconds := to_date(value.text)):
            return _Operand("time", seconds)
    return _Operand("text", value.text)


def as_seconds(times: Reals) -> Reals:
    """Return times as seconds since 1970, given numbers in any unit down to nanoseconds, or dates such as 20240131."""
    known = times[np.isfinite(times)]
    if len(known) and known.min() >= 19000101 and known.max() <= 21001231:
        distinct, places = np.unique(times, return_inverse=True)
        dates = np.array([to_date(f"{number:.0f}") for number in distinct.tolist()])[places]
        if np.count_nonzero(np.isfinite(dates)) == len(known):
            return np.asarray(dates)
    return np.asarray(times / 1000.0 ** np.searchsorted(_FINER_UNITS_FROM, np.abs(times), side="right"))


def _type_of(column: pa.Array) -> Literal["number", "time", "text"]:
    """Return what a column holds, by its Arrow type."""
    if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
        return "time"
    return "number" if pa.types.is_integer(column.type) or pa.types.is_floating(column.type) else "text"


class _Cells:
    """One column of a block, converted on demand to what it is compared as."""

    def __init__(self, condition: Condition, column: pa.Array) -> None:
        self._condition, self._column, self.type = condition, column, _type_of(column)

    @functools.cached_property
    def _field(self) -> pa.Array:
        """The cells as floats if the column holds numbers or times, and else as bytes."""
        return as_numbers("--where", self._condition.column, self._column)

    @functools.cached_property
    def _numbers(self) -> Reals:
        """The number in each cell, or NaN."""
        return numbers_in(self._field)

    @functools.cached_property
    def _seconds(self) -> Reals:
        """The time in each cell, or NaN."""
        return self._numbers if self.type == "time" else as_seconds(times_in(self._field, 1))

    def is_null(self, counts_words: bool) -> NDArray[np.bool_]:
        """Return which cells are null, or empty in a text file, or with `counts_words` a word such as `NA`."""
        if self.type != "text":
            return np.isnan(self._numbers)
        if counts_words:
            return is_among(self._field, np.full(len(self._field), np.nan), NULLS)
        is_from_text_file = self._column.type == pa.large_binary()
        return is_empty(self._field) if is_from_text_file else np.asarray(self._field.is_null())

    def _against_number(self, number: decimal.Decimal) -> Reals:
        """Return each cell less a number, or something of that sign. Large whole numbers are compared exactly."""
        if pa.types.is_floating(self._column.type):  # 0.7 is another number in 32 bits.
            return np.asarray(self._numbers - pa.scalar(float(number)).cast(self._column.type).as_py())
        differences = self._numbers - float(number)
        if abs(number) >= _EXACT and len(ties := np.flatnonzero(differences == 0)):
            texts = as_text("--where", self._condition.column, self._column.take(ties)).dictionary_encode()
            exact = [decimal.Decimal(text.decode().replace(",", ".")) for text in texts.dictionary.to_pylist()]
            differences[ties] = np.array([float(one.compare(number)) for one in exact])[texts.indices.to_numpy()]
        return np.asarray(differences)

    def against(self, operand: _Operand) -> Reals:
        """Return a number for each cell that is below, at or above 0 as the cell is to the operand, or NaN.

        Raises `InputError` if no cell of this type could be compared with it.
        """
        if self.type not in ("text", operand.kind) and (self.type, operand.kind) != ("number", "time"):
            wanted = "a number" if self.type == "number" else "a date, such as 2024-01-31 or 2024-01-31T13:00"
            condition = self._condition
            raise InputError(f"--where {condition.text!r}: {condition.column} holds {self.type}s; give {wanted}.")
        if pa.types.is_boolean(self._column.type) and str(operand.value).lower() not in _TRUTH_VALUES:
            raise InputError(f"--where {self._condition.text!r}: {self._condition.column} is either true or false.")
        if operand.kind == "number":
            return self._against_number(operand.value)
        if operand.kind == "time":
            return np.asarray(self._seconds - operand.value)
        cells, text = self._field.fill_null(b""), operand.value.encode(errors="surrogateescape")
        if operand.value.lower() in _TRUTH_VALUES:
            cells, text = pc.ascii_lower(cells.view(pa.large_string())).view(pa.large_binary()), text.lower()
        return np.asarray(np.subtract(pc.greater(cells, text), pc.less(cells, text), dtype=float))


def check_cells(condition: Condition, column: pa.Array) -> Verdicts:
    """Apply a condition to each cell of a column. Raises `InputError` if its type does not suit the value."""
    cells = _Cells(condition, column.dictionary_decode() if pa.types.is_dictionary(column.type) else column)
    is_equality = condition.operator in _EQUALITIES
    operands = [_operand(value, is_equality and cells.type == "text") for value in condition.values]
    passes = np.zeros(len(column), bool)
    for operand in operands:
        differences = cells.against(operand)
        passes |= _COMPARISONS[condition.operator](differences, 0)
    is_unread = np.isnan(differences)
    has_cell = ~cells.is_null(counts_words=not is_equality and bool(is_unread.any()))
    return Verdicts(passes & has_cell, is_unread & has_cell & (not is_equality))


def constant_passes(condition: Condition, cell: str | None, path: str) -> bool:
    """Say whether a partition value of the file at `path` passes. Raises `InputError` if it cannot be compared."""
    passes, is_unreadable = _check_constant(condition, cell)
    if is_unreadable:
        raise InputError(f"{path}: --where {condition.text!r} cannot be applied to its partition value {cell!r}.")
    return passes


@functools.lru_cache(1 << 14)  # Many files share each partition.
def _check_constant(condition: Condition, cell: str | None) -> tuple[bool, bool]:
    """Return whether one text passes a condition, and whether it is unreadable."""
    verdicts = check_cells(condition, pa.array([cell], pa.string()))
    return bool(verdicts.passes[0]), bool(verdicts.is_unreadable[0])


def bounds_in_seconds(bounds: Bounds) -> tuple[float, float] | None:
    """Return the bounds of a column of times as seconds since 1970, or None if they bound no times."""
    if all(isinstance(end, datetime.date) for end in bounds):
        return to_date(bounds[0].isoformat()), to_date(bounds[1].isoformat())
    if all(isinstance(end, str) and _ISO_DATE.match(end) for end in bounds):
        first, last = (to_date(end[:10]) for end in bounds)
        has_clock = max(map(len, bounds)) > 10  # Then time zones may put the texts in another order than the times.
        return None if math.isnan(first + last) else (first - DAY * has_clock, last + 2 * DAY * has_clock)
    if all(type(end) in (int, float) for end in bounds) and 0 < bounds[0] <= bounds[1] < 100 * bounds[0]:
        first, last = as_seconds(np.array(bounds, float)).tolist()
        return (first, last) if first <= last else None  # Or else the two are in different units.
    return None


def _comparable_bounds(bounds: Bounds, operand: _Operand) -> Bounds | None:
    """Return bounds that hold for the cells when they are compared as this operand is, or None if none are known."""
    low, high = bounds
    if operand.kind == "time":
        return bounds_in_seconds(bounds)
    if operand.kind == "text":
        is_known = isinstance(low, str) and operand.value.lower() not in _TRUTH_VALUES
        return (low, high + chr(0x10FFFF)) if is_known else None
    if isinstance(low, float):
        is_known = math.isfinite(low) and math.isfinite(high)
        return (low - abs(low) * _FLOAT32_ERROR, high + abs(high) * _FLOAT32_ERROR) if is_known else None
    return bounds if type(low) in (int, decimal.Decimal) else None


def may_pass(condition: Condition, bounds: Bounds | None) -> bool:
    """Say whether a cell within these bounds could pass a condition, or be unreadable. In doubt the answer is yes."""
    if bounds is None:
        return True
    is_text = isinstance(bounds[0], str)
    if is_text and bounds[0] == bounds[1] and len(bounds[0]) < _NEVER_TRUNCATED:
        return any(_check_constant(condition, bounds[0]))
    for value in condition.values:
        operand = _operand(value, is_text and condition.operator in _EQUALITIES)
        if (ends := _comparable_bounds(bounds, operand)) is None:
            return True
        if any(_COMPARISONS[condition.operator](end, operand.value) for end in ends):
            return True
        if condition.operator == "=" and ends[0] < operand.value < ends[1]:
            return True
    return False
