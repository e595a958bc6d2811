"""Read the edge lists that networkx writes: two ids and a dictionary, as in `1 2 {'weight': -1}`."""

import codecs
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.dialect import BLANKS, Dialect
from graphc_ingestion.readers.records import Records, show_spans
from graphc_ingestion.texts import Texts, as_bytes, line_offsets

KEY = r"""[{,]\s*u?['"]([^'"]+)['"]\s*:"""


def ends_pattern(delimiter: str) -> str:
    """Return a regular expression for the two ids before a line's dictionary."""
    if delimiter == BLANKS:
        return r"^\s*(?P<source>\S+)[ \t]+(?P<target>\S+)[ \t]+\{"
    gap = "".join(f"\\x{byte:02x}" for byte in delimiter.encode())
    return rf"^ *(?P<source>[^{gap}]+?) *{gap} *(?P<target>[^{gap}]+?) *{gap} *\{{"


def value_pattern(key: str) -> str:
    """Return a regular expression for the value of one key, which may be quoted or like `np.float64(0.5)`."""
    return (
        rf"""[{{,]\s*u?['"]{re.escape(key)}['"]\s*:\s*(?:[\w.]+\()?['"]?(?P<value>[^,'")}}]*)['")]*\s*(?:,.*)?\}}\s*$"""
    )


def read(block: bytes, dialect: Dialect) -> Records:
    """Return the records in a block of networkx edge lines, skipping blank lines and comments.

    A field that cannot be found in its line is null.
    """
    data = as_bytes(block.replace(codecs.BOM_UTF8, b""))
    offsets = line_offsets(data)
    lines = Texts(offsets, data).arrow()

    def parts(pattern: str) -> list[pa.Array]:
        return list(pc.extract_regex(lines, pattern).flatten())

    ends = parts(ends_pattern(dialect.delimiter))
    keys = zip(dialect.positions[2:], dialect.names[2:], strict=True)
    fields = ends + [ends[position] if position < 2 else parts(value_pattern(key))[0] for position, key in keys]
    is_idle = pc.and_(pc.match_substring_regex(lines, r"^[\s\x1a]*(#|$)"), fields[2].is_null())
    count, show = len(lines), show_spans(data, offsets[:-1], offsets[1:])
    records = Records(count, np.arange(count), fields, np.zeros(count, np.uint8), show)
    return records.only(~is_idle.to_numpy(zero_copy_only=False))
