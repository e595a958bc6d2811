"""What a table is at one commit."""

from typing import NamedTuple

from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.parquet import TableColumn
from graphc_pipeline.storage.store import Store


class LiveFile(NamedTuple):
    store: Store
    size: int
    columns: tuple[TableColumn, ...]


class Snapshot(NamedTuple):
    stamp: str
    files: list[LiveFile]  # The oldest first.


def cannot_apply(table: Store, what: str, way_out: str) -> InputError:
    return InputError(f"{table}: {what}, which graphc cannot apply; {way_out}, or export the table as plain Parquet.")
