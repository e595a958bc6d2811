"""Read the blocks of the Netflix Prize: a line such as `17:` names an item, and its ratings follow."""

import dataclasses
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.dialect import Dialect
from graphc_ingestion.readers import blocks, delimited
from graphc_ingestion.readers.containers import Stream
from graphc_ingestion.readers.fields import is_empty
from graphc_ingestion.readers.records import Records

HEADING = re.compile(r"(\d+):[,;\t]*")
NAMES = ["item", "user", "rating", "date"]  # The heading, and then the fields of each line below it.


def read(stream: Stream, dialect: Dialect, size: int) -> Iterator[Records]:
    """Yield the ratings in blocks, each with the item of the heading above it."""
    text, item = dataclasses.replace(dialect, syntax="csv", positions=(0, 1, 2)), pa.nulls(1, pa.large_binary())
    for block in blocks.stream_blocks(stream, size, text):
        records = delimited.read(block, text)
        first, second, third = records.fields
        is_heading = pc.ends_with(first, ":").to_numpy(zero_copy_only=False) & is_empty(second)
        # A lone field may be a damaged heading, so the rows below it have no item and are rejected.
        starts_block = is_empty(second) & is_empty(third) | is_heading
        headings = pc.replace_substring_regex(first.filter(starts_block), r"\s*:$", "")
        items = pa.concat_arrays([item, pc.if_else(is_heading[starts_block], headings, None)])
        columns, item = [items.take(np.cumsum(starts_block)), *records.fields], items[-1:]
        yield dataclasses.replace(records, fields=[columns[place] for place in dialect.positions]).only(~is_heading)
