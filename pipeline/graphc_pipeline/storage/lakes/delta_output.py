"""Replace the rows of a Delta table in one commit.

deltalake writes the commit into a local copy of the log. Its data files are then uploaded, and its log entry is created
only if no other writer has taken that version, which is how Delta itself commits.
"""

import functools
from collections.abc import Iterator
from pathlib import Path

import deltalake
import pyarrow as pa

from graphc_ingestion.errors import GraphCError, InputError
from graphc_ingestion.readers import containers, parquet
from graphc_ingestion.side_files import is_side_file
from graphc_pipeline.storage.drivers import SLICE
from graphc_pipeline.storage.lakes import delta
from graphc_pipeline.storage.lakes.delta_log import LAST_CHECKPOINT, LOG, commit_path, local_copy
from graphc_pipeline.storage.lakes.snapshot import PUBLISHED_COLUMNS, not_ours
from graphc_pipeline.storage.store import Store


def _run_id_in(place: Store, size: int, in_table: parquet.TableFile) -> str | None:
    """Return the `run_id` of a file's first row, or "" if it has no row, or None if it holds no published labels."""
    with place.open(size) as file:
        if not containers.is_parquet_file(file):
            return None
        with parquet.opened(place.name, file) as table:
            places = parquet.locate_columns(place.name, table, in_table)
            if not set(PUBLISHED_COLUMNS) <= places.keys():
                return None
            batches = parquet.batches(table, [places["run_id"]], range(table.num_row_groups), 1 << 10, in_table)
            return next((str(column[0].as_py()) for (column,), _ in batches if len(column)), "")


def published_run(table: Store) -> str | None:
    """Return the id of the run whose labels a table holds, or None if it is empty or does not exist yet.

    Raises `InputError` if the place holds anything else. The files of a first commit that was cut short may be there.
    """
    if all(path.endswith(".tmp") for path in table.listing(LOG)):
        for path, entry in table.listing().items():
            if not is_side_file(path) and _run_id_in(table.resolve(path), entry.size, parquet.TableFile()) is None:
                raise InputError(f"--publish delta:{table} is no Delta table, and holds {path}; give an empty folder.")
        return None
    for file in delta.snapshot(table, None).files:
        if (run_id := _run_id_in(file.store, file.size, file.in_table)) is None:
            raise not_ours(f"delta:{table}")
        if run_id:
            return run_id
    return None


def _chunks(path: Path) -> Iterator[bytes]:
    """Yield the bytes of a local file, a piece at a time."""
    with path.open("rb") as file:
        yield from iter(functools.partial(file.read, SLICE), b"")


def _files_in(copy: Path) -> dict[str, int]:
    """Return when each file below a local folder was last written, by its path there."""
    return {str(path.relative_to(copy)): path.stat().st_mtime_ns for path in copy.rglob("*") if path.is_file()}


def replace_rows(table: Store, rows: pa.RecordBatchReader, scratch: str) -> None:
    """Replace all the rows of a table in one commit, or create it. The files are first written in `scratch`.

    New columns are added, and those that the rows lack become null. Raises `GraphCError` if another writer commits
    first.
    """
    with local_copy(table, parent=scratch) as copy:
        before = _files_in(copy)
        deltalake.write_deltalake(copy, rows, mode="overwrite", schema_mode="merge")
        commit = commit_path(deltalake.DeltaTable(copy).version())
        new = [path for path, written in _files_in(copy).items() if before.get(path) != written and path != commit]
        for path in (path for path in new if not path.startswith(LOG)):
            table.stream(path, functools.partial(_chunks, copy / path))
        try:
            table.create(commit, entry := (copy / commit).read_bytes())
        except FileExistsError:  # Also what a retry of our own successful request looks like.
            if table.read(commit) != entry:
                raise GraphCError(f"{table}: another writer committed to this Delta table first; run again.") from None
        for path in sorted((path for path in new if path.startswith(LOG)), key=lambda path: path == LAST_CHECKPOINT):
            table.stream(path, functools.partial(_chunks, copy / path))  # A checkpoint, every so many commits.
