"""Keep a Delta or Iceberg table at the labels of a folder's current run.

The table's own `run_id` column says which run it holds, so a rerun commits nothing twice, wherever the last one died.
"""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from graphc_ingestion.errors import InputError
from graphc_pipeline.events import log
from graphc_pipeline.execution.resources.machine import scratch_parent
from graphc_pipeline.option_parsers import catalog_table
from graphc_pipeline.storage.folder import Folder, encode
from graphc_pipeline.storage.history import History
from graphc_pipeline.storage.lakes.tables import needing_extra
from graphc_pipeline.storage.manifest import ALL_TABLES, FORMAT_VERSION, RUNS, load_versioned, run_of
from graphc_pipeline.storage.store import PRIVATE, Store

if TYPE_CHECKING:
    import pyarrow as pa

_LAST_TARGET = f"{PRIVATE}/published.json"


class Target(NamedTuple):
    """A lake table that labels are published to."""

    name: str  # As `--publish` takes it, without credentials.
    published_run: Callable[[], str | None]  # Raises `InputError` if the table cannot take labels.
    replace_rows: Callable[["pa.RecordBatchReader"], None]


def open_target(text: str, storage: Mapping[str, Any] | None) -> Target:
    """Return the table that a value of `--publish` names. Raises `InputError` if its library is not installed."""
    if text.startswith("delta:"):
        table = Store(text.removeprefix("delta:"), storage)
        with needing_extra(table, "delta"):
            from graphc_pipeline.storage.lakes import delta_output
        replace_rows = functools.partial(delta_output.replace_rows, table, scratch=scratch_parent())
        return Target(f"delta:{table}", functools.partial(delta_output.published_run, table), replace_rows)
    name = catalog_table(text)
    with needing_extra(name, "iceberg"):
        from graphc_pipeline.storage.lakes import iceberg_output
    return Target(
        text,
        functools.partial(iceberg_output.published_run, name),
        functools.partial(iceberg_output.replace_rows, name),
    )


def _labels_with_run_id(folder: Folder) -> "pa.RecordBatchReader":
    """Return a folder's labels with a `run_id` column, to be read a part at a time. Raises `LostPart` if damaged."""
    import pyarrow as pa

    from graphc_pipeline.storage.tables import Table

    stage, run_id = folder.stages["cluster"], run_of(folder.manifest)["run_id"]
    folder.require({**stage, "tables": {"labels": stage["tables"]["labels"]}})
    labels = Table(folder.store, stage["tables"]["labels"])

    def batches() -> Iterator["pa.RecordBatch"]:
        for part in filter(len, labels.read()):
            yield from part.append_column("run_id", pa.repeat(run_id, len(part))).combine_chunks().to_batches()

    with labels.opened(0) as file:
        return pa.RecordBatchReader.from_batches(file.schema_arrow.append(pa.field("run_id", pa.string())), batches())


def is_published(folder: Folder, target: Target) -> bool:
    """Say whether a table holds the labels of a folder's clustering."""
    return target.published_run() == run_of(folder.manifest)["run_id"]


def _holds_own_run(folder: Folder, target: Target) -> bool:
    """Say whether a table is empty, or holds a run that a folder keeps or was the last to publish there."""
    history, note = History(folder), load_versioned(folder.store, _LAST_TARGET) or {}
    own = [history.current_id(), *(run.run_id for run in history.runs()), *note.get("run_ids", ())]
    return target.published_run() in (None, *own)


def publish_labels(folder: Folder, target: Target) -> None:
    """Replace a table's rows with a folder's labels, unless it holds them already. The caller holds the lease.

    The folder notes the table, so that a rollback can follow, and the runs that it holds before and after.
    """
    if (held := target.published_run()) == (run_id := run_of(folder.manifest)["run_id"]):
        return
    if not _holds_own_run(folder, target):
        log.warning("%s held the labels of run %s, which is not known to this folder", target.name, held)
    note = {"format_version": FORMAT_VERSION, "target": target.name, "folder": folder.store.real().name}
    folder.store.write(_LAST_TARGET, encode(note | {"run_ids": [held, run_id]}), durable=True)
    target.replace_rows(_labels_with_run_id(folder))
    log.info("published run %s to %s", run_id, target.name)


def target_to_follow(folder: Folder, given: str | None, storage: Mapping[str, Any] | None) -> Target | None:
    """Return the table that should follow a change of a folder's current run, or None if there is none.

    That is the `given` one. Otherwise it is the table that the folder last published to, provided that the folder is
    not a copy and the table still holds one of its runs. Raises `InputError` if the table cannot take labels.
    """
    if given:
        (target := open_target(given, storage)).published_run()
        return target
    if not (note := load_versioned(folder.store, _LAST_TARGET)):
        return None
    if note["folder"] == folder.store.real().name and _holds_own_run(
        folder, target := open_target(note["target"], storage)
    ):
        return target
    log.warning(
        "%s may no longer be this folder's, and is left as it is; to replace it, pass --publish", note["target"]
    )
    return None


def refuse_misplaced(target: str, inputs: Iterable[Store], out: Store) -> None:
    """Raise `InputError` if a Delta table to publish to would be read as input, or lie among the results in `out`."""
    if not target.startswith("delta:"):
        return
    table = Store(target.removeprefix("delta:")).real().name
    for place in (store.real().name for store in inputs):
        if f"{table}/".startswith(f"{place}/"):
            raise InputError(f"--publish {target} lies in the input {place}, and would be read back; put it elsewhere.")
    own = {*ALL_TABLES, RUNS, PRIVATE, ""}
    if f"{table}/".startswith(home := f"{out.real().name}/") and f"{table}/".removeprefix(home).split("/")[0] in own:
        raise InputError(f"--publish {target} lies among the results in {out}; put it elsewhere.")
