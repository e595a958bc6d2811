"""Declare the schema of each output table, and write and read the tables' parts."""

import bisect
import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NotRequired

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from graphc_pipeline.storage.manifest import LEDGER, ROLES, ROWS
from graphc_pipeline.storage.parts import LostPart, Part, read_part
from graphc_pipeline.storage.store import Store

KINDS = ("user", "item", "node")
USER, ITEM, NODE = range(3)
IS_NEW = 4  # In the roles of a vertex, whose lower bits say whether it is a source and whether it is a target.
PART_ROWS = 1 << 19
PARTS_AT_ONCE = 4  # That the threads of one task may hold.

_NUMBER, _COUNT, _TEXT, _SHARE = pa.int32(), pa.int64(), pa.string(), pa.float64()
SCHEMAS = {
    "vertices": pa.schema({"vertex": _NUMBER, "id": _TEXT, "kind": _TEXT}),
    "edges": pa.schema({"source": _NUMBER, "target": _NUMBER, "sign": pa.int8(), "weight": pa.float64()}),
    "rejects": pa.schema({"file": _TEXT, "line": _COUNT, "reason": _TEXT, "text": _TEXT}),
    "components": pa.schema({"vertex": _NUMBER, "component": _NUMBER}),
    "labels": pa.schema(
        {"id": _TEXT, "kind": _TEXT}
        | dict.fromkeys(("vertex", "component", "leaf", "cluster"), _NUMBER)
        | {"cluster_id": _COUNT, "int_id": _COUNT, "path": pa.list_(pa.field("element", _COUNT))}
    ),
    "clusters": pa.schema(
        {"cluster": _NUMBER}
        | dict.fromkeys(("size", "users", "items", "nodes"), _COUNT)
        | dict.fromkeys(("pos_inside", "neg_inside", "pos_leaving", "neg_leaving"), _COUNT)
        | {"cluster_id": _COUNT, "volume": pa.float64()}
    ),
    "splits": pa.schema(
        dict.fromkeys(("split", "set", "parent", "depth"), _NUMBER)
        | {"size": _COUNT, "children": _NUMBER, "first_child": _NUMBER, "pos_cut": _COUNT, "neg_cut": _COUNT}
        | dict.fromkeys(("gain", "pos_in", "neg_out"), _SHARE)
        | {"evidence": pa.float64(), "repulsion": pa.int8(), "resolution": pa.float64()}
    ),
    "communities": pa.schema(
        {"community": _COUNT, "parent": _COUNT, "level": _NUMBER, "size": _COUNT, "evidence": pa.float64()}
    ),
    "constraints": pa.schema({"source": _NUMBER, "target": _NUMBER, "sign": pa.int8()}),
    "changes": pa.schema({"id": _TEXT, "kind": _TEXT, "before": _COUNT, "after": _COUNT}),
    "stability": pa.schema({"cluster": _NUMBER, "stability": _SHARE}),
    "confidence": pa.schema({"id": _TEXT, "kind": _TEXT, "vertex": _NUMBER, "cluster": _NUMBER, "confidence": _SHARE}),
    "profiles": pa.schema(
        {"cluster": _COUNT, "role": _TEXT, "rank": _NUMBER, "id": _TEXT, "kind": _TEXT, "vertex": _NUMBER}
        | {"name": _TEXT}
        | dict.fromkeys(("positive", "negative", "total_positive", "total_negative"), _COUNT)
    ),
    "connections": pa.schema(
        {"cluster": _NUMBER, "other": _NUMBER, "positive": _COUNT, "negative": _COUNT, "opposition": pa.float64()}
    ),
    "consensus": pa.schema({"id": _TEXT, "kind": _TEXT, "vertex": _NUMBER, "status": _SHARE, "influence": _SHARE}),
    "names": pa.schema({"id": _TEXT, "kind": _TEXT, "vertex": _NUMBER, "name": _TEXT}),
    LEDGER: pa.schema({"entry": _TEXT, "text": _TEXT}),
    ROLES: pa.schema({"roles": pa.int8()}),
    ROWS: pa.schema({"pair": _COUNT, "sign": pa.int8(), "file": _NUMBER, "weight": pa.float64(), "time": pa.float64()}),
}
_OPTIONAL = ("weight", "volume", "int_id", "path", "evidence", "repulsion", "resolution", "time")
_ASCENDING = ("vertex", "source", "split")  # Delta-encoded. fastparquet misreads that if the steps are large.
_OUT_OF_ORDER = ("profiles", "names")  # Their vertices make large steps.
_FEW_VALUES = {"kind", "sign", "weight", "file", "reason", "confidence", "level", "evidence", "role", "rank", "roles"}
_FEW_VALUES |= {"positive", "negative", "total_positive", "total_negative", "opposition", "status", "time"}


class TablePart(Part):
    """One Parquet file of a table."""

    rows: int
    stamp: str  # While the file has this stamp, it need not be read to be trusted.
    known: NotRequired[int]  # Of the roles: how many of the vertices are not new.
    first_source: NotRequired[int]  # Of the stored rows, unless there are none.


def kind_column(codes: NDArray[Any]) -> pa.Array:
    """Return the `kind` column for vertices with these codes, which index `KINDS`."""
    return pa.DictionaryArray.from_arrays(codes.astype(np.int8), pa.array(KINDS))


def kind_codes(column: pa.ChunkedArray) -> NDArray[np.uint8]:
    """Return each row's index in `KINDS`, for a `kind` column that was read as a dictionary."""
    chunks = [
        np.array([KINDS.index(kind) for kind in chunk.dictionary.to_pylist()], np.uint8)[chunk.indices.to_numpy()]
        for chunk in column.chunks
    ]
    return np.concatenate([np.empty(0, np.uint8), *chunks])


def to_parquet(name: str, columns: Mapping[str, Any]) -> tuple[pa.Buffer, int]:
    """Return the bytes of one part of the table `name`, and its number of rows.

    A text column may come as a dictionary or with 64-bit offsets.
    """
    schema = pa.schema(field for field in SCHEMAS[name] if field.name not in _OPTIONAL or field.name in columns)
    arrays = [
        columns[field.name] if field.type == _TEXT else pa.array(columns[field.name], field.type) for field in schema
    ]
    table, sink = pa.table(arrays, names=schema.names), pa.BufferOutputStream()
    ascending = [] if name in _OUT_OF_ORDER else [column for column in schema.names if column in _ASCENDING]
    pq.write_table(
        table,
        sink,
        use_dictionary=[column for column in schema.names if column in _FEW_VALUES],
        column_encoding=dict.fromkeys(ascending, "DELTA_BINARY_PACKED"),
        write_statistics=[field.name for field in schema if field.type != _TEXT and name not in (ROLES, ROWS)],
        store_schema=False,
    )
    return sink.getvalue(), len(table)


@dataclass(frozen=True)
class Table:
    """A table's parts, in order, wherever they are now."""

    store: Store
    parts: Sequence[TablePart]

    @property
    def identity(self) -> list[Any]:
        """The values that stand for the table in `digest`: the size and checksum of each part, and not its path."""
        return ["table", *((part["bytes"], part["crc32"]) for part in self.parts)]

    @property
    def rows(self) -> int:
        """The number of rows."""
        return sum(part["rows"] for part in self.parts)

    @property
    def starts(self) -> list[int]:
        """The first row of each part, and then the number of rows."""
        return list(np.cumsum([0, *(part["rows"] for part in self.parts)]).tolist())

    def only(self, start: int, stop: int) -> "Table":
        """Return the table of the parts from `start` to `stop`."""
        return Table(self.store, self.parts[start:stop])

    def holding_rows(self, start: int, stop: int) -> tuple["Table", int]:
        """Return the parts that hold the rows from `start` to `stop`, and how many of their rows precede `start`."""
        starts = self.starts
        first = bisect.bisect(starts, start) - 1
        return self.only(first, bisect.bisect_left(starts, stop)), start - starts[first]

    def overlapping_bucket(self, bucket: int, buckets: int) -> "Table":
        """Return the parts that may hold the ids of one of `buckets` equal ranges of id hashes.

        The table must have a part for each of its own equal ranges, as `vertices/` and `labels/` do.
        """
        count = len(self.parts)
        return self.only(bucket * count // buckets, -(-(bucket + 1) * count // buckets))

    def read(self, columns: Sequence[str] | None = None, *, coded: Sequence[str] = ()) -> Iterator[pa.Table]:
        """Yield one part at a time, after verifying its checksum. The `coded` columns stay dictionaries."""
        for part in self.parts:
            file = pq.ParquetFile(pa.BufferReader(read_part(self.store, part)), read_dictionary=coded)
            yield file.read(columns, use_threads=False)

    @contextlib.contextmanager
    def opened(self, index: int) -> Iterator[pq.ParquetFile]:
        """Open one part as a Parquet file, so that only the columns asked for are fetched.

        If its size or stamp has changed, or it has no stamp, all of it is read and verified instead. Raises `LostPart`
        if it is missing or damaged.
        """
        part = self.parts[index]
        if self.store.entry(part["path"]) != (part["bytes"], part["stamp"]) or not part["stamp"]:
            yield pq.ParquetFile(pa.BufferReader(read_part(self.store, part)))
            return
        try:
            with self.store.at(self.store.path(part["path"])).open(part["bytes"]) as file:
                yield pq.ParquetFile(file, pre_buffer=False)
        except (pa.ArrowException, OSError):
            raise LostPart(self.store.name, part["path"]) from None

    def rows_at(self, numbers: NDArray[Any], *columns: str) -> pa.Table:
        """Return the rows with these numbers, which must rise and be at least one, reading only the parts that hold
        them.
        """
        found, starts = [], self.starts
        for index, (first, last) in enumerate(itertools.pairwise(np.searchsorted(numbers, starts).tolist())):
            if first < last:
                with self.opened(index) as file:
                    found.append(file.read(columns).take(numbers[first:last] - starts[index]))
        return pa.concat_tables(found)

    def arrays(self, *columns: str) -> Iterator[list[NDArray[Any]]]:
        """Yield these columns of one part at a time, as writable arrays."""
        for table in self.read(columns):
            yield [np.require(table[column].to_numpy(), requirements="W") for column in columns]

    def edges(self, is_weighted: bool) -> Iterator[list[NDArray[Any]]]:
        """Yield each part of `edges/` as its sources, targets, signs and, if asked for, weights."""
        return self.arrays("source", "target", "sign", *(["weight"] if is_weighted else []))

    def column(self, name: str) -> NDArray[np.int32]:
        """Return a whole column of vertex, component or cluster numbers."""
        values = np.empty(self.rows, np.int32)
        for start, (part,) in zip(self.starts, self.arrays(name), strict=False):
            values[start : start + len(part)] = part
        return values
