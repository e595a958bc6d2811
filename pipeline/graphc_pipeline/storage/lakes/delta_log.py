"""Make a local copy of a Delta table's log. deltalake works on that copy, so it needs no credentials of its own."""

import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from deltalake.exceptions import DeltaError

from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.events import metered
from graphc_pipeline.storage.lakes.snapshot import first_line
from graphc_pipeline.storage.store import Store, entry_of, modified

LOG = "_delta_log"
LAST_CHECKPOINT = f"{LOG}/_last_checkpoint"
_LOG_FILE = re.compile(rf"{LOG}/(?:(\d{{20}})\.(?:checkpoint\.[\w.-]+|json)|_sidecars/\w[\w.-]*)")
_TRIES = 3


def commit_path(version: int) -> str:
    """Return the path of a commit's file within its table."""
    return f"{LOG}/{version:020}.json"


def copy_file(table: Store, path: str, copy: Path, size: int = 0) -> None:
    """Copy one file of a table to the same path below a local folder."""
    (copy / path).parent.mkdir(parents=True, exist_ok=True)
    (copy / path).write_bytes(table.read(path, size=size))


def _copy_log(table: Store, copy: Path, has_history: bool) -> None:
    """Copy a table's log from its last checkpoint on, or with `has_history` all of it. The files keep their times."""
    # The pointer is read before the listing, so that the checkpoint which it names is in the listing.
    pointer = None if has_history else table.read_if_present(LAST_CHECKPOINT)
    first = int(found[1]) if (found := re.search(rb'"version"\s*:\s*(\d+)', pointer or b"")) else 0
    files = table.describe_files(LOG)
    wanted = [path for path in files if (name := _LOG_FILE.fullmatch(path)) and int(name[1] or first) >= first]
    for path in metered(f"reading the log of {table}", wanted):
        copy_file(table, path, copy, entry_of(files[path]).size)
        if written := modified(files[path]):
            os.utime(copy / path, (written, written))


@contextlib.contextmanager
def local_copy(table: Store, *, has_history: bool = False, parent: str | None = None) -> Iterator[Path]:
    """Provide a temporary folder in `parent` that holds a copy of a table's log, or nothing if there is no table.

    An error of deltalake within the block becomes an `InputError` that names the table.
    """
    for _ in range(_TRIES):
        with tempfile.TemporaryDirectory(prefix="graphc-delta-", dir=parent) as folder:
            copy = Path(folder).resolve()
            try:
                _copy_log(table, copy, has_history)
            except FileNotFoundError:  # A writer has just cleaned old entries away.
                continue
            try:
                yield copy
            except (DeltaError, OSError) as error:
                cause = first_line(error).replace(f"file://{copy}", table.name).replace(str(copy), table.name)
                raise InputError(f"{table}: this Delta table cannot be used ({cause}).") from None
            return
    raise GraphCError(f"{table}: the log of this Delta table keeps losing files as it is read; run again.")
