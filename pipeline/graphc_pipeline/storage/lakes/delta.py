"""List the live files of a Delta table. deltalake reads a local copy of the log, so it needs no credentials."""

import json
import re
import tempfile
import urllib.parse
from pathlib import Path
from typing import Any

import deltalake
import pyarrow as pa
from deltalake.exceptions import DeltaError

from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.parquet import TableColumn
from graphc_pipeline.events import metered
from graphc_pipeline.storage.lakes.snapshot import LiveFile, Snapshot, cannot_apply
from graphc_pipeline.storage.store import Store

LOG = "_delta_log"
# These leave the rows of a live file as they are, or are handled here.
_KNOWN_FEATURES = {"columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}
_KNOWN_FEATURES |= {"typeWidening", "variantType", "variantShredding"}


def _copy_log(table: Store, copy: Path) -> None:
    """Copy a table's log, from its last checkpoint on, into a local folder."""
    listing = table.listing(LOG)
    pointer = re.search(rb'"version"\s*:\s*(\d+)', table.read_if_present(f"{LOG}/_last_checkpoint") or b"")
    wanted = []
    for path in listing:
        found = re.fullmatch(rf"{LOG}/(?:(\d{{20}})\.(?:checkpoint\.[\w.-]+|json)|_sidecars/\w[\w.-]*)", path)
        if found and (not found[1] or not pointer or int(found[1]) >= int(pointer[1])):
            wanted.append(path)
    for path in metered(f"reading the log of {table}", wanted):
        (copy / path).parent.mkdir(parents=True, exist_ok=True)
        (copy / path).write_bytes(table.read(path, size=listing[path].size))


def _refuse_features(table: Store, opened: deltalake.DeltaTable) -> None:
    """Raise an error if the table has deletion vectors, or a feature that might change what its files mean."""
    features = {feature.removesuffix("-preview") for feature in opened.protocol().reader_features or ()}
    if unknown := sorted(features - _KNOWN_FEATURES):
        raise cannot_apply(table, f"this Delta table has the feature {unknown[0]}", "drop the feature")
    if "deletionVectors" in features:
        try:
            has_vectors = any(batch.num_rows for batch in opened.deletion_vectors())
        except Exception:  # It looked for a vector's file, which the copy lacks.
            has_vectors = True
        if has_vectors:
            raise cannot_apply(table, "this Delta table has deletion vectors", "run REORG TABLE with APPLY (PURGE)")


def _columns(fields: list[Any], keys: list[str], partition: dict[str, Any]) -> tuple[TableColumn, ...]:
    """Return the table's columns as one file has them: under their stored names, or as constants of its partition."""
    columns = []
    for field in fields:
        name, marks = field["name"], field.get("metadata") or {}
        stored = marks.get("delta.columnMapping.physicalName", name)
        if name in keys:
            value = partition.get(stored, partition.get(name))
            columns.append(TableColumn(name, constant=None if value is None else str(value)))
        else:
            columns.append(TableColumn(name, stored, marks.get("delta.columnMapping.id")))
    return tuple(columns)


def snapshot(table: Store) -> Snapshot:
    """Return the table's live files at its latest version, oldest first.

    Raises `InputError` if the log cannot be read, or the table has deletion vectors or an unknown feature.
    """
    with tempfile.TemporaryDirectory(prefix="graphc-delta-") as copy:
        _copy_log(table, Path(copy))
        try:
            opened = deltalake.DeltaTable(copy)
            _refuse_features(table, opened)
            actions = pa.table(opened.get_add_actions())
            fields, metadata = json.loads(opened.schema().to_json())["fields"], opened.metadata()
        except (DeltaError, OSError) as error:
            cause = str(error).replace(copy, table.name).strip().partition("\n")[0].rstrip(".")
            raise InputError(f"{table}: the log of this Delta table cannot be read ({cause}).") from None
    wanted = [name for name in ("path", "size_bytes", "modification_time", "partition") if name in actions.column_names]
    files = []
    for action in sorted(actions.select(wanted).to_pylist(), key=lambda row: (row["modification_time"], row["path"])):
        place = table.resolve(urllib.parse.unquote(action["path"]))
        columns = _columns(fields, metadata.partition_columns, action.get("partition") or {})
        files.append(LiveFile(place, action["size_bytes"], columns))
    return Snapshot(f"delta:{metadata.id}:{opened.version()}", files)
