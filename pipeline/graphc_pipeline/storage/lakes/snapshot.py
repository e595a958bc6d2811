"""Describe what a lake table is at one commit."""

from typing import NamedTuple

from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.parquet import TableColumn
from graphc_pipeline.storage.store import Store


class LiveFile(NamedTuple):
    """A data file that belongs to a snapshot, and how its columns map to the table's."""

    store: Store
    size: int
    columns: tuple[TableColumn, ...]


class Snapshot(NamedTuple):
    """The live files of a table, and a stamp that changes with each commit."""

    stamp: str
    files: list[LiveFile]  # The oldest first.


def cannot_apply(table: Store, what: str, way_out: str) -> InputError:
    """Return the error for a table that has something which graphc cannot read."""
    return InputError(f"{table}: {what}, which graphc cannot apply; {way_out}, or export the table as plain Parquet.")
