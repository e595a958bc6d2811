"""Describe what a lake table is at one commit."""

from collections.abc import Mapping
from typing import NamedTuple

from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.parquet import TableFile
from graphc_ingestion.skipping import Statistics
from graphc_pipeline.storage.store import Store

PUBLISHED_COLUMNS = ("id", "cluster", "run_id")  # By which a table of published labels is known.


class LiveFile(NamedTuple):
    """A data file that belongs to a snapshot, with what the table says of it."""

    store: Store
    size: int
    stamp: str  # It changes with the file's rows and columns, and not with the table's other commits.
    in_table: TableFile
    partition: Mapping[str, str | None]  # As a Hive folder would name it.
    statistics: Statistics


class Snapshot(NamedTuple):
    """The live files of a table at one commit."""

    stamp: str  # It changes with each commit.
    files: list[LiveFile]  # The oldest first.
    committed: float  # Seconds since 1970.
    warning: str = ""  # Why this may not be the snapshot that the table's own engines read.
    is_mirrored: bool = False  # Any metadata of another format beside it is only derived from this.


def cannot_apply(table: Store, what: str, way_out: str) -> InputError:
    """Return the error for a table that has something which graphc cannot read."""
    return InputError(f"{table}: {what}, which graphc cannot apply; {way_out}, or export the table as plain Parquet.")


def first_line(error: Exception) -> str:
    """Return the start of a library's message, for one of ours."""
    cause = str(error).strip().partition("\n")[0][:300].rstrip(".") or type(error).__name__
    return f"it lacks {cause}" if isinstance(error, FileNotFoundError) else cause


def not_ours(target: str) -> InputError:
    """Return the error for a table to publish to that holds something other than labels."""
    return InputError(
        f"--publish {target} would replace the rows of a table that lacks the columns {', '.join(PUBLISHED_COLUMNS)}, "
        "and so holds other data; give a new table."
    )
