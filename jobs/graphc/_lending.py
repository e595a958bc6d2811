"""Lend a folder to what a call has in memory, so that the functions which read a folder take that too.

The folder is in memory as well, and lasts for the call. Its tasks run in the caller's own process.
"""

import contextlib
import copy
import dataclasses
import os
from collections.abc import Iterable, Iterator, Mapping, Sized
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from graphc._adapters.side_tables import files_of
from graphc._result import InMemory, Run, memory_of
from graphc_ingestion.errors import InputError
from graphc_pipeline.execution.clients import IN_PROCESS
from graphc_pipeline.options import EngineOptions, Options
from graphc_pipeline.storage.folder import Folder, encode
from graphc_pipeline.storage.manifest import MANIFEST, RESULT, summary_of
from graphc_pipeline.storage.parts import checksum
from graphc_pipeline.storage.store import Store, scratch_store
from graphc_pipeline.storage.tables import Table, TablePart

_Call = TypeVar("_Call", bound=Options)

_COLUMNS = {"labels": ("id", "cluster", "kind"), "truth": ("id", "cluster", "kind"), "names": ("id", "name", "kind")}


def write_whole(store: Store, name: str, table: pa.Table) -> list[TablePart]:
    """Write a table to a store as one part, and return its list of parts."""
    pq.write_table(table, sink := pa.BufferOutputStream(), compression="none", store_schema=False)
    store.write(path := f"{name}/part-00000.parquet", chunks := [sink.getvalue()])
    (size, crc), entry = checksum(chunks), store.entry(path)
    return [{"path": path, "bytes": size, "crc32": crc, "rows": len(table), "stamp": entry.stamp if entry else ""}]


def _write_folder(memory: InMemory, store: Store) -> None:
    """Write a result that is in memory as a finished folder."""
    manifest = copy.deepcopy(memory.manifest)
    for stage in manifest["stages"].values():
        stage["tables"] = {name: write_whole(store, name, memory.tables[name]) for name in stage["tables"]}
    store.write(MANIFEST, encode(manifest))
    Folder(store).mark()


def _take_back(run: Run, memory: InMemory, store: Store) -> None:
    """Give a result in memory the stages that have been added to its folder, or replaced there."""
    stages, folder = memory.manifest["stages"], Folder(store)
    for name, stage in folder.stages.items():
        if name not in RESULT and (name not in stages or stages[name]["key"] != stage["key"]):
            for table in stages[name]["tables"] if name in stages else ():
                del memory.tables[table]
            stages[name] = stage
            memory.tables.update({t: pa.concat_tables(Table(store, p).read()) for t, p in stage["tables"].items()})
    run.summary |= summary_of(folder.manifest) | {"inputs": []}


def _is_row(item: Any) -> bool:
    """Say whether an item is a sequence of fields, and not one value."""
    return isinstance(item, Sized) and not isinstance(item, str)


def _by_position(clusters: list[Any], name: str, run: Run) -> dict[str, Any]:
    """Return as columns the labels that are in the order of a run's `ids`. A matrix's empty rows are no vertices."""
    if len(clusters) != len(run.ids):
        raise InputError(f"--{name} has {len(clusters):,} entries, but needs one for each of the {len(run.ids):,} ids.")
    rows = np.arange(len(clusters))
    if len(rows) > run.summary["graph"]["vertices"]:
        known = set(zip(*run.labels().select(["kind", "id"]).to_pydict().values(), strict=True))
        rows = np.flatnonzero([(kind, str(one)) in known for kind, one in zip(run.kinds, run.ids, strict=True)])
    return {"id": run.ids[rows], "cluster": [clusters[row] for row in rows], "kind": run.kinds[rows]}


def _as_rows(given: Any, name: str, run: Any) -> Any:
    """Return labels or names as a frame or a list of rows.

    They may be a mapping or a series from ids, and labels also a list in the order of the `ids` of the `run`.
    """
    is_columns = isinstance(given, Mapping) and bool(given) and all(map(_is_row, given.values()))
    if is_columns or hasattr(given, "columns"):
        return given
    rows = list(given.items() if hasattr(given, "items") else given) if isinstance(given, Iterable) else []
    if rows and _is_row(rows[0]):
        return rows
    if rows and name != "names" and isinstance(run, Run):
        return _by_position(rows, name, run)
    raise InputError(f"--{name} must be a path, a frame, a mapping from ids or a list of rows, and not be empty.")


@contextlib.contextmanager
def with_folders(call: _Call) -> Iterator[_Call]:
    """Provide the call with a path in place of each result or table that it has in memory.

    A result in memory afterwards has any tables that the block has added to its folder.
    """
    run: Any = getattr(call, "folder", None)
    with scratch_store() as root:
        changes: dict[str, Any] = {}
        for name in ("folder", *_COLUMNS):  # Each file is named as an error should call it, once `root` is cut off.
            given, title = getattr(call, name, None), "the result" if name == "folder" else f"the table of {name}"
            if isinstance(given, Run) and (memory := memory_of(given)):
                if name == "folder" or given is not run:
                    _write_folder(memory, root.resolve(title))
                changes[name] = changes["folder"] if name != "folder" and given is run else f"{root}/{title}"
            elif name != "folder" and not isinstance(given, Run | str | os.PathLike | None):
                files_of(_as_rows(given, name, run), title, _COLUMNS[name], root, None)
                changes[name] = f"{root}/{title}"
        if not changes:
            yield call
            return
        try:
            yield dataclasses.replace(
                call, **changes, **{"client": IN_PROCESS} if isinstance(call, EngineOptions) else {}
            )
        except InputError as error:
            raise InputError(str(error).replace(f"{root}/", "")) from None
        if memory := memory_of(run):
            _take_back(run, memory, root.resolve("the result"))
