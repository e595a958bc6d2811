"""The output tables: each schema, and how their parts are written and read."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from graphc_pipeline.storage.parts import Part, read_part
from graphc_pipeline.storage.store import Store

KINDS = ("user", "item", "node")
USER, ITEM, NODE = range(3)
PART_ROWS = 1 << 21
PARTS_AT_ONCE = 4  # That the threads of one task may hold.

_NUMBER, _COUNT, _TEXT, _SHARE = pa.int32(), pa.int64(), pa.string(), pa.float64()
SCHEMAS = {
    "vertices": pa.schema({"vertex": _NUMBER, "id": _TEXT, "kind": _TEXT}),
    "edges": pa.schema({"source": _NUMBER, "target": _NUMBER, "sign": pa.int8(), "weight": pa.float64()}),
    "rejects": pa.schema({"file": _TEXT, "line": _COUNT, "reason": _TEXT, "text": _TEXT}),
    "components": pa.schema({"vertex": _NUMBER, "component": _NUMBER}),
    "labels": pa.schema(
        {"id": _TEXT, "kind": _TEXT} | dict.fromkeys(("vertex", "component", "leaf", "cluster"), _NUMBER)
    ),
    "clusters": pa.schema(
        {"cluster": _NUMBER}
        | dict.fromkeys(("size", "users", "items", "nodes"), _COUNT)
        | dict.fromkeys(("pos_inside", "neg_inside", "pos_leaving", "neg_leaving"), _COUNT)
    ),
    "splits": pa.schema(
        dict.fromkeys(("split", "set", "parent", "depth"), _NUMBER)
        | {"size": _COUNT, "children": _NUMBER, "first_child": _NUMBER, "pos_cut": _COUNT, "neg_cut": _COUNT}
        | dict.fromkeys(("gain", "pos_in", "neg_out"), _SHARE)
    ),
}
_ASCENDING = ("vertex", "source", "line", "split")
_FEW_VALUES = ("kind", "sign", "weight", "file", "reason")


class TablePart(Part):
    rows: int
    stamp: str  # While the file has this stamp, it need not be read to be trusted.


def kind_column(codes: NDArray[Any]) -> pa.Array:
    return pa.DictionaryArray.from_arrays(codes.astype(np.int8), pa.array(KINDS))


def to_parquet(name: str, columns: Mapping[str, Any]) -> tuple[pa.Buffer, int]:
    """One part and its rows. A text column may come as a dictionary or with 64-bit offsets."""
    schema = pa.schema(field for field in SCHEMAS[name] if field.name != "weight" or field.name in columns)
    arrays = [
        columns[field.name] if field.type == _TEXT else pa.array(columns[field.name], field.type) for field in schema
    ]
    table, sink = pa.table(arrays, names=schema.names), pa.BufferOutputStream()
    pq.write_table(
        table,
        sink,
        use_dictionary=[column for column in schema.names if column in _FEW_VALUES],
        column_encoding={column: "DELTA_BINARY_PACKED" for column in schema.names if column in _ASCENDING},
        write_statistics=[field.name for field in schema if field.type != _TEXT],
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
        return ["table", *((part["bytes"], part["crc32"]) for part in self.parts)]

    @property
    def rows(self) -> int:
        return sum(part["rows"] for part in self.parts)

    @property
    def starts(self) -> list[int]:
        """The first row of each part, then the number of rows."""
        return list(np.cumsum([0, *(part["rows"] for part in self.parts)]).tolist())

    def only(self, start: int, stop: int) -> "Table":
        return Table(self.store, self.parts[start:stop])

    def read(self, columns: Sequence[str] | None = None, *, coded: Sequence[str] = ()) -> Iterator[pa.Table]:
        """One part at a time, checked. The `coded` columns stay dictionaries."""
        for part in self.parts:
            file = pq.ParquetFile(pa.BufferReader(read_part(self.store, part)), read_dictionary=coded)
            yield file.read(columns, use_threads=False)

    def arrays(self, *columns: str) -> Iterator[list[NDArray[Any]]]:
        """One part at a time, as writable arrays."""
        for table in self.read(columns):
            yield [np.require(table[column].to_numpy(), requirements="W") for column in columns]

    def edges(self, is_weighted: bool) -> Iterator[list[NDArray[Any]]]:
        """Of `edges/`: sources, targets, signs and, if there are any, weights."""
        return self.arrays("source", "target", "sign", *["weight"] * is_weighted)

    def column(self, name: str) -> NDArray[np.int32]:
        """A whole column of vertex, component or cluster numbers."""
        values = np.empty(self.rows, np.int32)
        for start, (part,) in zip(self.starts, self.arrays(name), strict=False):
            values[start : start + len(part)] = part
        return values
