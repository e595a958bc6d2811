"""Read CSV, TSV and blank-separated records, copying only the fields that are wanted.

Arrow's CSV reader gives no line numbers, fails a block for one ragged row, cannot split on runs of
blanks, and silently merges rows around a lone quote. Here a field is quoted only if its quote closes
at the end of a field; any other quote is text.
"""

from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from graphc_core.graph.arrays import Bytes, Longs
from graphc_core.runtime.jit import inline, kernel
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.limits import LONGEST_LINE
from graphc_ingestion.readers.fields import coded_in, numbers_in
from graphc_ingestion.readers.records import Fault, Records, show_spans
from graphc_ingestion.texts import NEWLINE, QUOTE, as_bytes, count_newlines, gather, refuse_long

_SPACE, _TAB = ord(" "), ord("\t")
_AMAZON_PREFIX = tuple(b"oc-")
_NOT_QUOTED, _NEEDS_MORE = -1, -2
_BACKSLASH, _CAPITAL_N = b"\\N"
_MARKED = 255  # In place of a fault: the line starts like a comment, and has the fields of a row.
_SPARE_BYTES = bytes(range(0xFF, 0xF4, -1))  # No UTF-8 text holds these.


class _Form(NamedTuple):
    """The part of a dialect that the tokenizer needs, in a form that a kernel can take."""

    delimiter: int
    quoting: bool
    comment: int
    marked_width: int
    needed: int  # A row with fewer fields may have its columns shifted.
    width: int
    room: int  # The most fields that a row may have, or 0.
    columns: Longs  # The different columns that are wanted.
    row_of: Longs  # For each column up to the last of those, its row in `_Spans`, or 0.


class _Spans(NamedTuple):
    """Where the tokenizer has found each record and its wanted fields."""

    lines: Longs
    starts: Longs  # Row 0 is the record; the next are its wanted fields.
    stops: Longs
    is_quoted: Bytes
    faults: Bytes


@inline
def _is_padding(byte: Any, delimiter: int) -> Any:
    """Say whether a byte is white space that is neither the delimiter nor a line feed."""
    return byte <= _SPACE and byte != NEWLINE and byte != 0 and (byte != delimiter or byte == _SPACE)


@kernel
def _is_comment(data: Bytes, mark: int, width: int) -> bool:
    """Say whether the comment character at position `mark` starts a comment rather than an id.

    In a file with a header (`width` is not 0), it does only if white space or the end of the data follows. Without a
    header, it does unless it starts an Amazon id such as `#oc-R1`.
    """
    after = data[mark + 1 : mark + 4]
    if width:
        return len(after) == 0 or after[0] <= _SPACE
    return len(after) < 3 or (after[0], after[1], after[2]) != _AMAZON_PREFIX


@kernel
def _is_whole_tab_row(data: Bytes, at: int, width: int) -> bool:
    """Say whether the line from `at` on has enough tab-separated fields to be a row."""
    fields = 1
    while at < len(data) and data[at] != NEWLINE:
        fields += data[at] == _TAB
        at += 1
    return fields >= max(width, 3)


@kernel
def _closing_quote(data: Bytes, form: _Form, record: int, opening: int, is_final: bool) -> int:
    """Return the position of the quote that closes a field, or `_NOT_QUOTED`, or `_NEEDS_MORE` data to tell."""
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
    """Return the bounds of a field without blanks, and without the no-break spaces that spreadsheets pad with."""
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
    r"""Split `data` into records, and write their lines, field positions and faults to `spans`.

    Blank lines and comments are skipped, and a field of `\N` counts as empty. Return the number of records and how
    many bytes were consumed. Unless `is_final`, the scan stops before a record with a quote that is still open at the
    end of `data`.
    """
    lines, starts, stops, is_quoted, faults = spans
    size, delimiter = len(data), form.delimiter
    other_delimiter = _TAB if delimiter == _SPACE else delimiter
    row_of, last_column = form.row_of, len(form.row_of) - 1
    at = line = count = 0
    while at < size:
        while at + 2 < size and data[at] == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
            at += 3
        record, lines[count], faults[count] = at, line, Fault.NONE
        field = filled = 0
        is_marked = False
        while True:
            while at < size and _is_padding(data[at], delimiter):
                at += 1
            if field == 0 and at < size and data[at] == form.comment and _is_comment(data, at, form.width):
                is_marked = form.marked_width > 0 and at + 1 < size and data[at + 1] > _SPACE
                if not is_marked:
                    while at < size and data[at] != NEWLINE:
                        at += 1
                    break
            start, closing = at, _NOT_QUOTED
            has_quote = form.quoting and not is_marked and at < size and data[at] == QUOTE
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
            row = row_of[field] if field <= last_column else 0
            if row:
                is_null = last - first == 2 and data[first] == _BACKSLASH and data[first + 1] == _CAPITAL_N
                starts[row, count], stops[row, count] = first, first if is_null else last
                is_quoted[row, count] = closing >= 0
                if has_quote and closing < 0 and other_delimiter != _TAB:
                    faults[count] = Fault.BROKEN_QUOTE
            field += 1
            if last > first:
                filled = field
            if at == size or data[at] == NEWLINE:
                break
            at += 1
        if field <= last_column:
            for row in range(1, len(starts)):
                if form.columns[row - 1] >= field:
                    starts[row, count] = stops[row, count] = is_quoted[row, count] = 0
        if filled and (filled == form.marked_width or not is_marked):
            if is_marked:
                faults[count] = _MARKED
            elif not faults[count] and (filled > form.room > 0 or field < form.needed):
                faults[count] = Fault.WRONG_WIDTH
            starts[0, count], stops[0, count] = record, at
            count += 1
        at += 1
        line += 1
    return count, size


def _spans(data: Bytes, delimiter: int, dialect: Dialect, newlines: int, is_final: bool) -> tuple[_Spans, int, int]:
    """Tokenize the data. Return the spans, their number, and how many bytes are whole records."""
    positions, width = dialect.positions, dialect.width
    columns, row_of = np.array(list(dict.fromkeys(positions))), np.zeros(max(positions) + 1, np.int64)
    row_of[columns] = 1 + np.arange(len(columns))
    needed = width if max(positions[:3]) > 2 else 0
    form = _Form(
        delimiter,
        dialect.quoting,
        ord(dialect.comment),
        dialect.marked_width,
        needed,
        width,
        width + dialect.unnamed,
        columns,
        row_of,
    )
    shape = len(columns) + 1, min(newlines, len(data) // 2) + 2
    starts, stops = np.empty((2, *shape), np.int64)
    spans = _Spans(np.empty(shape[1], np.int64), starts, stops, np.empty(shape, np.uint8), np.empty(shape[1], np.uint8))
    return spans, *_scan(data, form, is_final, spans)


def _with_one_byte(block: bytes, dialect: Dialect) -> tuple[bytes, bytes]:
    """Return the block with its delimiter replaced by a single byte if it is longer, and that byte."""
    delimiter = dialect.delimiter.encode()
    if len(delimiter) == 1:
        return block, delimiter
    spare = bytes([next((byte for byte in _SPARE_BYTES if byte not in block), _SPARE_BYTES[0])])
    return block.replace(delimiter, spare), spare


def whole_records(block: bytes, dialect: Dialect) -> int:
    """Return how many bytes of a block of whole lines are whole records: all, unless it ends inside a quote."""
    if not dialect.quoting or b'"' not in block:
        return len(block)
    text, delimiter = _with_one_byte(block, dialect)
    data = as_bytes(text)
    _, _, whole = _spans(data, delimiter[0], dialect, count_newlines(data), is_final=False)
    if len(text) == len(block):
        return whole
    return whole + text.count(delimiter, 0, whole) * (len(dialect.delimiter.encode()) - 1)


def read(block: bytes, dialect: Dialect) -> Records:
    """Return the records in a block of delimited text.

    Blank lines and comments are skipped. A line that starts like a comment is kept if it has `dialect.marked_width`
    fields and a valid value. An overlong record is an error.
    """
    text, delimiter = _with_one_byte(block, dialect)
    data = as_bytes(text)
    newlines = count_newlines(data)
    spans, count, _ = _spans(data, delimiter[0], dialect, newlines, is_final=True)
    starts, stops, faults = spans.starts[:, :count], spans.stops[:, :count], spans.faults[:count]
    refuse_long(stops[0] - starts[0], spans.lines)
    by_position = {
        position: gather(data, starts[row], stops[row], spans.is_quoted[row]).arrow()
        for row, position in enumerate(dict.fromkeys(dialect.positions), 1)
    }
    fields = [by_position[position] for position in dialect.positions]
    if len(text) != len(block):
        fields = [pc.replace_substring(field, delimiter, dialect.delimiter) for field in fields]
    stand_in = delimiter if len(text) != len(block) else b""
    show = show_spans(data, starts[0], stops[0], (stand_in, dialect.delimiter.encode() * len(stand_in)))
    records = Records(newlines, spans.lines[:count], fields, faults, show)
    if not dialect.marked_width or not (is_marked := faults == _MARKED).any():
        return records
    faults[is_marked] = Fault.NONE
    values = coded_in(fields[2], dialect.signs) if dialect.signs else numbers_in(fields[2], dialect.has_words)
    return records.only(~is_marked | np.isfinite(values))
