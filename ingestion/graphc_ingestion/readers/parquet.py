"""Read the wanted columns of a Parquet file. Any of them may be a Hive partition key in the file's path."""

import contextlib
import dataclasses
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes
from graphc_ingestion.dialect import Dialect
from graphc_ingestion.errors import InputError
from graphc_ingestion.file_names import partition_values
from graphc_ingestion.readers.records import Records, from_fields


class TableColumn(NamedTuple):
    """Where one file of a lake table has a column. Columns are renamed and dropped without rewriting the files."""

    name: str
    stored_names: tuple[str, ...] = ()  # Those that files may have for it. A partition key has none.
    field_id: int | None = None  # Beats the stored names, in a file that has ids.
    constant: str | None = None  # Its value in a file that lacks it.


class TableFile(NamedTuple):
    """What a lake table says of one of its files. For any other file, it is empty."""

    columns: tuple[TableColumn, ...] = ()
    deleted: Bytes | None = None  # One bit for each row, as `np.packbits` gives. Rows past its end are live.

    def is_live(self, start: int, count: int) -> NDArray[np.bool_]:
        """Return which of `count` rows, from row `start` on, have not been deleted."""
        packed = np.zeros(0, np.uint8) if self.deleted is None else self.deleted[start // 8 : (start + count + 7) // 8]
        is_deleted = np.unpackbits(packed)[start % 8 :][:count]
        return np.asarray(np.pad(is_deleted, (0, count - len(is_deleted))) == 0)


class Batch(NamedTuple):
    """Some columns of consecutive rows of a file, without the rows that have been deleted."""

    columns: list[pa.Array]
    is_live: NDArray[np.bool_]  # For each of the consecutive rows.


Places = dict[str, str | pa.Scalar]  # For each column, its name in the file or its one value.


@contextlib.contextmanager
def opened(name: str, file: IO[bytes]) -> Iterator[pq.ParquetFile]:
    """Open a Parquet file, and turn any failure in reading it into an error that names the file."""
    try:
        yield pq.ParquetFile(file, page_checksum_verification=True, buffer_size=1 << 20, pre_buffer=False)
    except (pa.ArrowException, OSError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{name}: the Parquet file is truncated or damaged ({cause}); fetch it again.") from None


def as_text(name: str, title: str, column: pa.Array) -> pa.Array:
    """Return a column as the bytes of its values' text, keeping nulls.

    If all the floats in a column are whole, they are written as integers, since a null often forces integer ids into
    floating point. A type that has no text form is an error, which names the file `name` and the column `title`.
    """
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


def _leaves(kind: pa.DataType) -> list[str]:
    """Return the path to each field within a struct, such as `.id`. Any other type has only the empty path."""
    if not pa.types.is_struct(kind):
        return [""]
    return [f".{field.name}{path}" for field in kind for path in _leaves(field.type)]


def _with_nested(file: pq.ParquetFile, places: Places) -> Places:
    """Return the places with each struct replaced by its fields, under names such as `author.id`."""
    schema, found = file.schema_arrow, Places()
    for column, place in places.items():
        if isinstance(place, str):
            found |= {column + path: place + path for path in _leaves(schema.field(place).type)}
        else:
            found[column] = place
    return found


def locate_columns(name: str, file: pq.ParquetFile, table: TableFile) -> Places:
    """Map each column to its name in the file, or to its constant value if the file does not store it.

    By default the columns are the stored ones, whose names must differ, and the Hive partition keys in the path `name`.
    If `table` lists the columns of a lake table, those are looked up instead, by field id or stored name.
    """
    keys = {key: pa.scalar(value, pa.string()) for key, value in partition_values(name).items()}
    stored = file.schema_arrow.names
    if not table.columns:
        if len(set(stored)) < len(stored):
            raise InputError(f"{name}: two columns have the same name, among {', '.join(stored)[:200]}; rename one.")
        return _with_nested(file, {column: column if column in stored else keys[column] for column in [*stored, *keys]})
    ids = {int((field.metadata or {}).get(b"PARQUET:field_id", -1)): field.name for field in file.schema_arrow}
    places: Places = {}
    for column in table.columns:
        has_ids = column.field_id is not None and max(ids, default=-1) >= 0
        candidates = [ids.get(column.field_id or 0)] if has_ids else column.stored_names
        found = (candidate for candidate in candidates if candidate in stored)
        places[column.name] = next(found, pa.scalar(column.constant, pa.string()))
    return _with_nested(file, places)


def bounds_in_group(file: pq.ParquetFile, group: int, place: str | pa.Scalar) -> tuple[Any, Any] | None:
    """Return the least and the greatest value of a column in a row group, or None if the footer does not say."""
    if not isinstance(place, str):
        return (place.as_py(), place.as_py()) if place.is_valid else None
    chunks = map(file.metadata.row_group(group).column, range(file.metadata.num_columns))
    found = next((chunk.statistics for chunk in chunks if chunk.path_in_schema == place), None)
    if found is None or not found.has_min_max:
        return None
    with contextlib.suppress(ValueError, OverflowError, pa.ArrowException):  # Python cannot hold every time or text.
        return found.min, found.max
    return None


def first_row(file: pq.ParquetFile, group: int) -> int:
    """Return the number of the row with which a row group starts, counting from 0."""
    return sum(file.metadata.row_group(earlier).num_rows for earlier in range(group))


def batches(
    file: pq.ParquetFile, places: Sequence[str | pa.Scalar], groups: Sequence[int], rows: int, table: TableFile
) -> Iterator[Batch]:
    """Yield the columns at `places` from consecutive row groups, up to `rows` at a time. A constant is repeated."""
    stored = list(dict.fromkeys(place for place in places if isinstance(place, str)))
    start = first_row(file, min(groups, default=0))
    for batch in file.iter_batches(rows, groups, stored, use_threads=False):
        is_live, start = table.is_live(start, len(batch)), start + len(batch)
        while any(pa.types.is_struct(kind) for kind in batch.schema.types):
            (batch,) = pa.table(batch).flatten().to_batches()
        columns = [batch[place] if isinstance(place, str) else pa.repeat(place, len(batch)) for place in places]
        yield Batch(columns if is_live.all() else [column.filter(is_live) for column in columns], is_live)


def _rounded(column: pa.Array) -> int:
    """Count the floats in a column that are so large that several whole numbers share each."""
    if not pa.types.is_floating(column.type):
        return 0
    exact = 2.0 ** (np.finfo(f"f{column.type.bit_width // 8}").nmant + 1)
    return int(pc.sum(pc.greater_equal(pc.abs(column.cast(pa.float64())), exact)).as_py() or 0)


def as_numbers(name: str, title: str, column: pa.Array) -> pa.Array:
    """Return a column of integers or floats as floats, one of times as seconds since 1970, and any other as text."""
    if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
        moments = column.cast(pa.timestamp("us", getattr(column.type, "tz", None)), safe=False)
        return pc.divide(moments.cast(pa.int64()).cast(pa.float64(), safe=False), 1e6)
    is_numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    return column.cast(pa.float64(), safe=False) if is_numeric else as_text(name, title, column)


def read(name: str, batch: Batch, dialect: Dialect) -> Records:
    """Return the records in one batch of columns. A row's number stands in for its line."""
    named = list(zip(dialect.names, batch.columns, strict=True))[: dialect.edge_fields]
    fields = [(as_text if dialect.is_id(at) else as_numbers)(name, *pair) for at, pair in enumerate(named)]
    records = from_fields(len(batch.is_live), np.flatnonzero(batch.is_live), fields + batch.columns[len(fields) :])
    return dataclasses.replace(records, rounded_ids=sum(map(_rounded, batch.columns[:2])))
