"""Read three columns of a Parquet file. Any of them may be a Hive partition key in the file's path."""

import contextlib
import urllib.parse
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from graphc_core.graph.arrays import Longs
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.naming import dialect_of, require_names
from graphc_ingestion.rows import Records

_SAMPLE_ROWS = 1000


@contextlib.contextmanager
def opened(name: str, file: IO[bytes]) -> Iterator[pq.ParquetFile]:
    try:
        yield pq.ParquetFile(file, page_checksum_verification=True, buffer_size=1 << 20, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{name}: the Parquet file is truncated or damaged ({cause})") from None


def _partition_keys(name: str) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in name.split("/")[:-1] if "=" in folder)
    return {key: None if value == "__HIVE_DEFAULT_PARTITION__" else urllib.parse.unquote(value) for key, value in pairs}


def as_text(name: str, title: str, column: pa.Array) -> pa.Array:
    """Ids are text. Whole floats are the integers that a null once forced into floating point."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if isinstance(column, pa.ExtensionArray):
        column = pa.array([value and str(value) for value in column.to_pylist()], pa.large_string())
    if pa.types.is_floating(column.type):
        column = pa.array(column.cast(pa.float64()).to_numpy(zero_copy_only=False), from_pandas=True)
        with contextlib.suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    try:
        is_bytes = "binary" in str(column.type) and not pa.types.is_nested(column.type)
        return (column if is_bytes else column.cast(pa.large_string())).cast(pa.large_binary())
    except pa.ArrowException:
        raise InputError(
            f"{name}: the column {title} holds {column.type}, not text or numbers; see --columns."
        ) from None


def batches(
    name: str, file: pq.ParquetFile, names: Sequence[str], groups: Sequence[int], rows: int
) -> Iterator[list[pa.Array]]:
    keys = _partition_keys(name)
    stored = [column for column in names if column in file.schema_arrow.names]
    for batch in file.iter_batches(rows, groups, stored, use_threads=False):
        yield [
            batch[column] if column in stored else pa.repeat(pa.scalar(keys[column], pa.string()), len(batch))
            for column in names
        ]


def column_names(name: str, file: pq.ParquetFile) -> list[str]:
    return list(dict.fromkeys([*file.schema_arrow.names, *_partition_keys(name)]))


def detect(name: str, file: pq.ParquetFile, hints: Hints) -> Dialect:
    columns = column_names(name, file)
    layout, places = require_names(name, columns, hints)
    names = [columns[place] for place in places]
    ids: list[list[str]] = [[], []]
    if file.metadata.num_rows:
        sample = next(batches(name, file, names, range(file.num_row_groups), _SAMPLE_ROWS))
        ids = [[str(text) for text in column.to_pylist()] for column in sample[:2]]
    return dialect_of(layout, "parquet", names, (ids[0], ids[1]), hints)


def read(name: str, columns: list[pa.Array], dialect: Dialect) -> Records:
    """A row's number stands in for its line."""
    sources, targets = (as_text(name, dialect.names[place], columns[place]) for place in (0, 1))
    is_numeric = pa.types.is_integer(columns[2].type) or pa.types.is_floating(columns[2].type)
    values = columns[2].cast(pa.float64(), safe=False) if is_numeric else as_text(name, dialect.names[2], columns[2])

    def show(indices: Longs) -> list[str]:
        rows = zip(*(column.take(indices).to_pylist() for column in (sources, targets, values)), strict=True)
        return [",".join(v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in row) for row in rows]

    count = len(sources)
    return Records(count, np.arange(count), sources, targets, values, np.zeros(count, np.uint8), show)
