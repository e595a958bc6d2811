"""Work out a text file's dialect from its first lines."""

import codecs
import dataclasses
import itertools
import re
import statistics

from graphc_ingestion import json_lines, key_values
from graphc_ingestion.containers import Stream
from graphc_ingestion.detect_delimited import detect_delimited
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError, LineError
from graphc_ingestion.limits import LINE_TOO_LONG, LONGEST_LINE
from graphc_ingestion.naming import dialect_of, match_names, require_names

_SAMPLE_BYTES = 1 << 17
_SAMPLE_LINES = 1000
_CONTROLS = bytes(set(range(32)) - set(b"\t\n\r\x0b\x0c\x1a"))


def _sample(stream: Stream) -> list[bytes]:
    """Whole lines, with their ends."""
    size = _SAMPLE_BYTES
    head = stream.peek(size)
    if len(head) - len(head.translate(None, _CONTROLS)) > len(head) / 50:
        raise InputError(f"{stream.name}: this is a binary file, not a text dump or Parquet.")
    while len(head) == size and len(re.findall(rb"\S[ \t\r]*\n", head)) < 20 and size <= LONGEST_LINE:
        size = min(4 * size, LONGEST_LINE + 2)
        head = stream.peek(size)
    *lines, rest = head.split(b"\n")
    if len(rest) > LONGEST_LINE:
        raise InputError(f"{stream.name}, line {len(lines) + 1}: {LINE_TOO_LONG}")
    return [line + b"\n" for line in lines] + ([rest] if rest and len(head) < size else [])


def _detect_json(file: str, lines: list[bytes], hints: Hints) -> Dialect:
    try:
        records = json_lines.sample(b"".join(lines))
    except LineError as error:
        raise InputError(f"{file}, line {error.line + 1}: {error.cause}.") from None
    if not records:
        raise InputError(f"{file}: no line holds a whole JSON object; write one review on each line (JSON lines).")
    keys = list(dict.fromkeys(key for record in records for key in record))
    layout, places = require_names(file, keys, hints)
    names = [keys[place] for place in places]
    sources, targets = ([str(record.get(name)) for record in records] for name in names[:2])
    return dialect_of(layout, "json", names, (sources, targets), hints)


def _detect_blocks(lines: list[str], hints: Hints) -> Dialect | None:
    keys = list(dict.fromkeys(found[1].lower() for line in lines if (found := re.match(key_values.KEY, line))))
    if not (match := match_names(keys, hints)):
        return None
    dialect = dialect_of(match[0], "blocks", [keys[place] for place in match[1]], ((), ()), hints)
    openers = (re.match(key_values.KEY, line) for before, line in itertools.pairwise(lines) if not before.strip())
    first_key = statistics.mode([keys[0], *(found[1].lower() for found in openers if found)])
    return dataclasses.replace(dialect, first_key=first_key)


def detect(stream: Stream, hints: Hints) -> Dialect:
    """Leaves `stream` where it was."""
    sample = _sample(stream)
    mean_bytes = sum(map(len, sample)) // max(len(sample), 1)
    raw = sample[:_SAMPLE_LINES] if any(map(bytes.strip, sample[:_SAMPLE_LINES])) else sample
    lines = [line.replace(codecs.BOM_UTF8, b"").decode(errors="replace").strip(" \r\n\x1a") for line in raw]
    filled = [line.lstrip() for line in lines if line.strip()]
    if not filled:
        raise InputError(f"{stream.name}: the file is empty.")
    if hints.format == "parquet":
        raise InputError(f"{stream.name}: --format parquet was given, but this is not a Parquet file.")
    is_json = any(re.match(r"""(\[\s*)*(\{\s*(u?["']|$)|\[?$)""", line) for line in filled[:5])
    if hints.format == "json" or (is_json and hints.format != "csv"):
        dialect = _detect_json(stream.name, raw, hints)
    elif blocks := _detect_blocks(lines, hints):
        dialect, mean_bytes = blocks, mean_bytes * 4
    else:
        dialect = detect_delimited(stream.name, lines, hints)
    preamble = sum(map(len, raw[: dialect.preamble_lines]))
    return dataclasses.replace(dialect, preamble_bytes=preamble, row_bytes=mean_bytes)
