"""Turn a JSON array of records into JSON lines, so that a record's number stands in for its line."""

import re

import numpy as np

from graphc_core.graph.arrays import Bytes
from graphc_core.runtime.jit import kernel
from graphc_ingestion.errors import InputError
from graphc_ingestion.texts import NEWLINE, QUOTE, as_bytes

_SPACE, _COMMA, _APOSTROPHE, _BACKSLASH, _OPEN, _CLOSE = b" ,'\\{}"


def is_array(head: bytes) -> bool:
    """Say whether a text starts as a JSON array of objects."""
    return re.match(rb"""(\xef\xbb\xbf)*\s*\[\s*\{\s*u?["']""", head) is not None


@kernel
def _break_between_records(data: Bytes, out: Bytes) -> bool:
    """Copy an array to `out` with one record on each line, and say whether every bracket and quote is closed."""
    depth = quote = 0
    is_escaped = False
    for at in range(len(data)):
        byte = data[at]
        out[at] = _SPACE if byte == NEWLINE else byte
        if quote:
            quote *= is_escaped or byte != quote
            is_escaped = not is_escaped and byte == _BACKSLASH
        elif byte in (QUOTE, _APOSTROPHE):
            quote = byte
        elif byte | 32 == _OPEN:  # Bit 5 turns brackets into braces.
            out[at] = byte if depth else _SPACE
            depth += 1
        elif byte | 32 == _CLOSE:
            depth -= 1
            out[at] = byte if depth else NEWLINE
        elif byte == _COMMA and depth == 1:
            out[at] = NEWLINE
    return depth == 0 and quote == 0


def as_lines(name: str, document: bytes) -> bytes:
    """Return a JSON array of records as JSON lines."""
    out = np.empty(len(document), np.uint8)
    if not _break_between_records(as_bytes(document), out):
        raise InputError(f"{name}: the JSON array is truncated or damaged; a bracket or quote is never closed.")
    return out.tobytes()
