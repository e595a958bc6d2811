"""Read one JSON object, or Python literal, per line.

Arrow parses a megabyte at a time. One odd line fails all of it, even in a field that is ignored, and
then only that megabyte is parsed line by line.
"""

import ast
import codecs
import collections
import itertools
import json
import warnings
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.json

from graphc_core.graph.arrays import Bytes, Longs
from graphc_core.runtime.jit import kernel
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.errors import LineError
from graphc_ingestion.layouts import plain
from graphc_ingestion.limits import DEEPEST_NESTING, TOO_DEEP
from graphc_ingestion.readers.records import Fault, Records, show_spans
from graphc_ingestion.texts import QUOTE, as_bytes, line_offsets

_CHUNK = 1 << 20
_BLANK, _ONE_OBJECT, _ODD, _TOO_DEEP = range(4)
_APOSTROPHE, _BACKSLASH, _OPEN, _CLOSE = b"'\\{}"
_MOST_TOKENS = 100_000  # Outside strings, in a Python literal: its syntax tree takes a kilobyte for each.


class _Number(str):
    """A JSON number as it was written, so that a numeric id stays the text it was."""


@kernel
def _shapes(data: Bytes, offsets: Longs) -> tuple[Bytes, Longs]:
    """Return whether each line is blank, one object, odd or too deep, and its number of bytes outside strings."""
    shapes, tokens = np.empty(len(offsets) - 1, np.uint8), np.zeros(len(offsets) - 1, np.int64)
    for index in range(len(shapes)):
        line = data[offsets[index] : offsets[index + 1]]
        at = depth = deepest = outside = 0
        while at < len(line):
            byte = line[at]
            at += 1
            if byte <= 32:
                continue
            tokens[index] += 1
            outside += (depth == 0) * (1 if byte == _OPEN else 2)
            if byte in (QUOTE, _APOSTROPHE):
                while at < len(line) and line[np.uint64(at)] != byte:
                    at += 2 if line[np.uint64(at)] == _BACKSLASH else 1
                at += 1
            depth += (byte | 32 == _OPEN) * 1 - (byte | 32 == _CLOSE)  # Bit 5 turns brackets into braces.
            deepest = max(deepest, depth)
        shapes[index] = _BLANK if outside == 0 else _ONE_OBJECT if outside == 1 and depth == 0 else _ODD
        if deepest > DEEPEST_NESTING:
            shapes[index] = _TOO_DEEP
    return shapes, tokens


def _scan_lines(block: bytes) -> tuple[Longs, Bytes, Longs]:
    """Return the offsets of a block's lines, and their `_shapes`. A line that is nested too deeply is an error."""
    data = as_bytes(block)
    offsets = line_offsets(data)
    shapes, tokens = _shapes(data, offsets)
    if len(too_deep := np.flatnonzero(shapes == _TOO_DEEP)):
        raise LineError(int(too_deep[0]), TOO_DEEP)
    return offsets, shapes, tokens


def _parse(line: bytes, tokens: int) -> dict[Any, Any] | None:
    """Parse one line as a JSON object or a Python dictionary, or return None."""
    text = line.decode(errors="surrogateescape").strip().lstrip("\ufeff")
    try:
        record = json.loads(text, strict=False, parse_int=_Number, parse_float=_Number, parse_constant=_Number)
    except (ValueError, RecursionError):
        try:
            with warnings.catch_warnings(action="ignore"):  # Of unknown escapes in the text.
                record = ast.literal_eval(text) if text.startswith("{") and tokens < _MOST_TOKENS else None
        except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError, OverflowError):
            return None
    return record if isinstance(record, dict) else None


def sample(block: bytes) -> list[dict[str, Any]]:
    """Return the records of the lines in a block that can be parsed."""
    offsets, _, tokens = _scan_lines(block)
    parsed = (_parse(block[offsets[at] : offsets[at + 1]], tokens[at]) for at in range(len(tokens)))
    return [{str(key): value for key, value in record.items()} for record in parsed if record]


def flattened(record: dict[Any, Any], depth: int = 3) -> dict[str, Any]:
    """Return a record in which the fields of each nested object have names of their own, such as `author.id`."""
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and value and depth:
            fields |= {f"{key}.{name}": inner for name, inner in flattened(value, depth - 1).items()}
        else:
            fields[str(key)] = value
    return fields


def _field(record: dict[Any, Any], name: str) -> Any:
    """Return a record's value under a name, which may be that of a nested field or spelt another way, or None."""
    if name in record:
        return record[name]
    if "." in name and name in (record := flattened(record)):
        return record[name]
    return next((value for key, value in record.items() if plain(str(key)) == plain(name)), None)


def _nested_schema(types: dict[str, pa.DataType]) -> list[pa.Field]:
    """Return the fields of a schema in which a name with a dot is a field within a struct."""
    fields, inner = [], collections.defaultdict[str, dict[str, pa.DataType]](dict)
    for name, kind in types.items():
        outer, dot, rest = name.partition(".")
        if dot:
            inner[outer][rest] = kind
        else:
            fields.append(pa.field(name, kind))
    return fields + [pa.field(outer, pa.struct(_nested_schema(own))) for outer, own in inner.items()]


def as_text(value: Any, is_id: bool) -> bytes | None:
    """Return a JSON value as the text of a field, or None if it counts as missing.

    Null and integers of more than 1024 bits are missing, as is an id that is a boolean, list or object. In any other
    field, a list or object becomes `?`, so that it is later rejected as invalid.
    """
    if isinstance(value, bool) and not is_id:
        return b"true" if value else b"false"
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        return None if is_id or value is None else b"?"
    if isinstance(value, int) and value.bit_length() > 1024:
        return None
    return str(value).encode(errors="surrogatepass")


def _read_quickly(chunk: memoryview, first: dict[Any, Any], dialect: Dialect, count: int) -> pa.Table | None:
    """Parse `count` lines with Arrow, by the types in the `first` record. Return None if any line does not fit."""
    names, edge_fields, is_flat = dialect.names, dialect.edge_fields, all(name in first for name in dialect.names)
    ids, first = [name for place, name in enumerate(names) if dialect.is_id(place)], flattened(first)

    def type_of(name: str) -> pa.DataType:
        if isinstance(first.get(name), _Number):
            is_exact = name in ids or (name in names[edge_fields:] and first[name].lstrip("-").isdecimal())
            return pa.int64() if is_exact else pa.float64()
        return pa.bool_() if isinstance(first.get(name), bool) and name not in ids else pa.large_string()

    types = {name: type_of(name) for name in names}
    schema = pa.schema(types if is_flat else _nested_schema(types))
    try:
        table = pyarrow.json.read_json(
            pa.BufferReader(pa.py_buffer(chunk)),
            pyarrow.json.ReadOptions(use_threads=False, block_size=len(chunk) + 1),
            pyarrow.json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore"),
        )
    except (pa.ArrowException, UnicodeError):
        return None
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    if len(table) != count or any(column.null_count for column in table.columns):
        return None
    columns = [table[name].cast(pa.large_string()).cast(pa.large_binary()) for name in names]
    return pa.table(columns, names=list(names))


def read(block: bytes, dialect: Dialect) -> Records:
    """Return a record for each line that is not blank in a block of JSON objects or Python dictionaries.

    A line that cannot be parsed gets the fault `BROKEN_JSON`. One that is nested too deeply raises `LineError`.
    """
    offsets, shapes, tokens = _scan_lines(block)
    for at in np.flatnonzero((shapes == _ODD) & (tokens < 10)):
        if not block[offsets[at] : offsets[at + 1]].replace(codecs.BOM_UTF8, b"").strip():
            shapes[at] = _BLANK
    lines = np.flatnonzero(shapes != _BLANK)
    starts, stops = offsets[lines], offsets[lines + 1]
    faults = np.zeros(len(lines), np.uint8)
    columns: list[list[pa.Array]] = [[pa.array([], pa.large_binary())] for _ in dialect.names]
    cuts = np.unique(np.append(np.searchsorted(starts, range(0, len(block), _CHUNK)), len(lines)))
    for first, last in itertools.pairwise(cuts.tolist()):
        parsed = (_parse(block[starts[at] : stops[at]], tokens[lines[at]]) for at in range(first, last))
        records, table = [next(parsed)], None
        if records[0] and (shapes[lines[first:last]] == _ONE_OBJECT).all():
            chunk = memoryview(block)[starts[first] : stops[last - 1]]
            table = _read_quickly(chunk, records[0], dialect, last - first)
        if table is None:
            records.extend(parsed)
            faults[first:last] = [Fault.BROKEN_JSON * (record is None) for record in records]
        for place, name in enumerate(dialect.names):
            if table is None:
                texts = [as_text(_field(record or {}, name), dialect.is_id(place)) for record in records]
                columns[place].append(pa.array(texts, pa.large_binary()))
            else:
                columns[place].extend(table.column(place).chunks)
    fields = list(map(pa.concat_arrays, columns))
    return Records(len(shapes), lines, fields, faults, show_spans(as_bytes(block), starts, stops))
