"""Read CSV, TSV and blank-separated records, copying only their three fields.

Arrow's CSV reader gives no line numbers, fails a block for one ragged row, cannot split on runs of
blanks, and silently merges rows around a lone quote. Here a field is quoted only if its quote closes
at the end of a field; any other quote is text.
"""

from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Bytes, Longs
from graphc_core.runtime.jit import inline, kernel
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.limits import LONGEST_LINE
from graphc_ingestion.rows import Fault, Records, show_spans
from graphc_ingestion.texts import NEWLINE, QUOTE, as_bytes, count_newlines, gather, refuse_long

_SPACE, _TAB = ord(" "), ord("\t")
_AMAZON_PREFIX = tuple(b"oc-")
_NOT_QUOTED, _NEEDS_MORE = -1, -2


class _Form(NamedTuple):
    delimiter: int
    quoting: bool
    comment: int
    width: int
    source: int
    target: int
    value: int


class _Spans(NamedTuple):
    lines: Longs
    starts: Longs  # Row 0 is the record; rows 1 to 3 are its source, target and value.
    stops: Longs
    is_quoted: Bytes
    faults: Bytes


@inline
def _is_padding(byte: Any, delimiter: int) -> Any:
    return byte <= _SPACE and byte != NEWLINE and byte != 0 and (byte != delimiter or byte == _SPACE)


@kernel
def _is_comment(data: Bytes, mark: int, width: int) -> bool:
    """Under a header, a mark with text right after it starts an id. Amazon's `#oc-` always does."""
    after = data[mark + 1 : mark + 4]
    if width:
        return len(after) == 0 or after[0] <= _SPACE
    return len(after) < 3 or (after[0], after[1], after[2]) != _AMAZON_PREFIX


@kernel
def _is_whole_tab_row(data: Bytes, at: int, width: int) -> bool:
    fields = 1
    while at < len(data) and data[at] != NEWLINE:
        fields += data[at] == _TAB
        at += 1
    return fields >= max(width, 3)


@kernel
def _closing_quote(data: Bytes, form: _Form, record: int, opening: int, is_final: bool) -> int:
    at, end, second_line = opening + 1, min(len(data), opening + LONGEST_LINE), -1
    while at < end:
        if data[at] == QUOTE:
            if at + 1 == len(data) or data[at + 1] != QUOTE:
                break
            at += 1
        elif data[at] == NEWLINE and second_line < 0:
            second_line = at + 1
        at += 1
    if at >= end:
        return _NOT_QUOTED if is_final or end < len(data) else _NEEDS_MORE
    after = at + 1
    while after < len(data) and _is_padding(data[after], form.delimiter):
        after += 1
    if after < len(data) and data[after] not in (form.delimiter, NEWLINE):
        return at if form.delimiter == _SPACE and after > at + 1 else _NOT_QUOTED
    if form.delimiter == _TAB and second_line >= 0:  # Many TSV writers never quote: two whole rows stay two.
        are_rows = _is_whole_tab_row(data, record, form.width) and _is_whole_tab_row(data, second_line, form.width)
        return _NOT_QUOTED if are_rows else at
    return at


@inline
def _trimmed(data: Bytes, start: Any, stop: Any) -> tuple[Any, Any]:
    """Without blanks, and without the no-break spaces that spreadsheets pad with."""
    while start < stop:
        if 0 < data[stop - 1] <= _SPACE:
            stop -= 1
        elif 0 < data[start] <= _SPACE:
            start += 1
        elif data[stop - 1] == 0xA0 and stop - start > 1 and data[stop - 2] == 0xC2:
            stop -= 2
        elif data[start] == 0xC2 and stop - start > 1 and data[start + 1] == 0xA0:
            start += 2
        else:
            break
    return start, stop


@kernel
def _scan(data: Bytes, form: _Form, is_final: bool, spans: _Spans) -> tuple[int, int]:
    """Returns the records found, and where the first one starts that `data` ends inside."""
    lines, starts, stops, is_quoted, faults = spans
    size, delimiter = len(data), form.delimiter
    other_delimiter = _TAB if delimiter == _SPACE else delimiter
    needed = form.width if max(form.source, form.target, form.value) > 2 else 0
    at = line = count = 0
    while at < size:
        while at + 2 < size and data[at] == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
            at += 3
        record, lines[count], faults[count] = at, line, Fault.NONE
        for row in range(1, 4):
            starts[row, count] = stops[row, count] = is_quoted[row, count] = 0
        field = filled = 0
        while True:
            while at < size and _is_padding(data[at], delimiter):
                at += 1
            if field == 0 and at < size and data[at] == form.comment and _is_comment(data, at, form.width):
                while at < size and data[at] != NEWLINE:
                    at += 1
                break
            start, closing = at, _NOT_QUOTED
            has_quote = form.quoting and at < size and data[at] == QUOTE
            if has_quote:
                closing = _closing_quote(data, form, record, at, is_final)
                if closing == _NEEDS_MORE:
                    return count, record
                if closing >= 0:
                    line += count_newlines(data[at:closing])
                    at = closing + 1
            while at < size:
                byte = data[np.uint64(at)]
                if (byte == delimiter) | (byte == NEWLINE) | (byte == other_delimiter):
                    break
                at += 1
            first, last = _trimmed(data, start + 1, closing) if closing >= 0 else _trimmed(data, start, at)
            row = (field == form.source) + 2 * (field == form.target) + 3 * (field == form.value)
            if row:
                starts[row, count], stops[row, count], is_quoted[row, count] = first, last, closing >= 0
                if has_quote and closing < 0 and other_delimiter != _TAB:
                    faults[count] = Fault.BROKEN_QUOTE
            field += 1
            if last > first:
                filled = field
            if at == size or data[at] == NEWLINE:
                break
            at += 1
        if filled:
            if not faults[count] and (filled > form.width > 0 or field < needed):
                faults[count] = Fault.WRONG_WIDTH
            starts[0, count], stops[0, count] = record, at
            count += 1
        at += 1
        line += 1
    return count, size


def _spans(data: Bytes, dialect: Dialect, newlines: int, is_final: bool) -> tuple[_Spans, int, int]:
    form = _Form(ord(dialect.delimiter), dialect.quoting, ord(dialect.comment), dialect.width, *dialect.positions)
    room = min(newlines, len(data) // 2) + 2
    starts, stops = np.empty((2, 4, room), np.int64)
    spans = _Spans(np.empty(room, np.int64), starts, stops, np.empty((4, room), np.uint8), np.empty(room, np.uint8))
    return spans, *_scan(data, form, is_final, spans)


def whole_records(block: bytes, dialect: Dialect) -> int:
    """How much of a block of whole lines is whole records: all, unless it ends inside a quote."""
    if not dialect.quoting or b'"' not in block:
        return len(block)
    data = as_bytes(block)
    return _spans(data, dialect, count_newlines(data), is_final=False)[2]


def read(block: bytes, dialect: Dialect) -> Records:
    data = as_bytes(block)
    newlines = count_newlines(data)
    spans, count, _ = _spans(data, dialect, newlines, is_final=True)
    starts, stops = spans.starts[:, :count], spans.stops[:, :count]
    refuse_long(stops[0] - starts[0], spans.lines)
    fields = [gather(data, starts[row], stops[row], spans.is_quoted[row]).arrow() for row in (1, 2, 3)]
    show = show_spans(data, starts[0], stops[0])
    return Records(newlines, spans.lines[:count], fields[0], fields[1], fields[2], spans.faults[:count], show)
