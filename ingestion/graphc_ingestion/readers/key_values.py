"""Read blocks of `key: value` lines, as in the 2013 Amazon dump and Wiki-RfA. Other lines continue a review's text."""

import codecs
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_ingestion.dialect import Dialect
from graphc_ingestion.readers.records import Fault, Records, show_spans
from graphc_ingestion.texts import Texts, as_bytes, gather, line_offsets

KEYS = (r"\s*(\w+/\w+)\s*:", r"\s*(\w+)\s*:")  # A file's keys all have one of these forms.
_HEAD = 48  # Bytes of a line that can hold its key.


def record_start(dialect: Dialect) -> re.Pattern[bytes]:
    """Return a pattern for the line break before a line that surely starts a record."""
    return re.compile(rb"\n(?=[ \t]*%s\s*:)" % re.escape(dialect.first_key.encode()), re.IGNORECASE)


def read(block: bytes, dialect: Dialect) -> Records:
    """Return the records in a block of `key: value` lines."""
    data = as_bytes(block.replace(codecs.BOM_UTF8, b""))
    offsets = line_offsets(data)
    head_bytes = gather(data, offsets[:-1], np.minimum(offsets[1:], offsets[:-1] + _HEAD))
    ascii_only = Texts(head_bytes.offsets, np.minimum(head_bytes.data, 127))
    heads = pc.ascii_lower(pc.ascii_trim_whitespace(ascii_only.arrow(pa.large_string())))

    def matches(pattern: str) -> NDArray[np.bool_]:
        return np.asarray(pc.match_substring_regex(heads, f"^{pattern}").to_numpy(zero_copy_only=False))

    def has_key(key: str) -> NDArray[np.bool_]:
        return matches(rf"{re.escape(key)}\s*:")

    # A block that lacks its first key shows by the empty line before it and an id or value of its own.
    is_blank = pc.binary_length(heads).to_numpy() == 0
    is_first, has_field = has_key(dialect.first_key), [has_key(name) for name in dialect.names]
    paragraphs = np.cumsum(is_blank | is_first)
    is_headless = np.append(True, is_blank[:-1])[: len(is_blank)] & matches(KEYS["/" not in dialect.first_key])
    is_headless &= np.isin(paragraphs, paragraphs[has_field[0]]) & np.isin(paragraphs, paragraphs[has_field[2]])
    is_start = is_first | is_headless
    is_start[np.flatnonzero(np.logical_or.reduce([is_start, *has_field]))[:1]] = True
    lines, record_of = np.flatnonzero(is_start), np.cumsum(is_start) - 1

    faults, fields = np.zeros(len(lines), np.uint8), []
    for is_field in has_field:
        found = np.flatnonzero(is_field)
        faults[np.bincount(record_of[found], minlength=len(lines)) > 1] = Fault.REPEATED_KEY
        starts, stops = np.zeros((2, len(lines)), np.int64)
        starts[record_of[found]], stops[record_of[found]] = offsets[found], offsets[found + 1]
        text = gather(data, starts, stops).arrow()
        fields.append(pc.replace_substring_regex(text, r"^[^:]*:\s*|[\s\x1a]+$", ""))
    show = show_spans(data, offsets[lines], offsets[np.append(lines, len(is_start))[1:]])
    return Records(len(is_start), lines, fields, faults, show)
