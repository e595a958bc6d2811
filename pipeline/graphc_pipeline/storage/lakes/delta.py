"""List the live files of a Delta table, with the rows that have been deleted from each."""

import base64
import datetime
import functools
import json
import string
import urllib.parse
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import deltalake
import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import Bytes
from graphc_ingestion.cleaning.filters import Bounds
from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.parquet import TableColumn, TableFile
from graphc_ingestion.skipping import Statistics
from graphc_pipeline.option_parsers import AsOf
from graphc_pipeline.storage.lakes.delta_log import commit_path, copy_file, local_copy
from graphc_pipeline.storage.lakes.snapshot import LiveFile, Snapshot, cannot_apply, first_line
from graphc_pipeline.storage.parts import digest
from graphc_pipeline.storage.store import Store

# These leave the rows of a live file as they are, or are handled here.
_KNOWN_FEATURES = {"columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}
_KNOWN_FEATURES |= {"typeWidening", "variantType", "variantShredding"}
# Delta writes a UUID in Z85, which is base 85 with the digits in another order. Python reads it only from 3.13 on.
_Z85_TO_BASE85 = str.maketrans(
    string.digits + string.ascii_letters + ".-:+=^!/*?&<>()[]{}@%$#",
    string.digits + string.ascii_uppercase + string.ascii_lowercase + "!#$%&()*+-;<=>?@^_`{|}~",
)
_UUID_LENGTH = 20  # In Z85.
_TIME_CUT_TO = datetime.timedelta(milliseconds=1)  # In a file's statistics.


def _commit_time(opened: deltalake.DeltaTable, copy: Path) -> float:
    """Return when the opened version was committed: the time in its log entry, or else that of the entry's file."""
    path = copy / commit_path(opened.version())
    if not path.exists():  # Only its checkpoint is left.
        return min(file.stat().st_mtime for file in path.parent.iterdir())
    with path.open() as file:
        stated = json.loads(file.readline()).get("commitInfo", {}).get("inCommitTimestamp")
    return float(stated / 1000 if stated else path.stat().st_mtime)


def _open(table: Store, copy: Path, as_of: AsOf | None) -> deltalake.DeltaTable:
    """Open the copy of a table's log at the version or the time that is asked for, or else at its latest version.

    Raises `InputError` if the table had no version then, or has a feature that might change what its files mean.
    """
    opened = deltalake.DeltaTable(copy)
    if isinstance(as_of, int) and as_of > opened.version():
        raise InputError(f"{table}: --as-of {as_of} is past the last version of this Delta table, {opened.version()}.")
    if as_of is not None:
        opened.load_as_version(as_of)
    # Asked for a time before its first version, the library gives that version.
    if isinstance(as_of, datetime.datetime) and (first := _commit_time(opened, copy)) > as_of.timestamp() + 0.001:
        since = datetime.datetime.fromtimestamp(first, datetime.UTC).isoformat(timespec="milliseconds")
        raise InputError(f"{table}: --as-of is before the first version that this Delta table has, of {since}.")
    features = {feature.removesuffix("-preview") for feature in opened.protocol().reader_features or ()}
    if unknown := sorted(features - _KNOWN_FEATURES):
        raise cannot_apply(table, f"this Delta table has the feature {unknown[0]}", "drop the feature")
    return opened


def _vector_path(descriptor: Mapping[str, Any]) -> str:
    """Return the path, within its table, of the file of a deletion vector that is known by a prefix and a UUID."""
    prefix, coded = descriptor["pathOrInlineDv"][:-_UUID_LENGTH], descriptor["pathOrInlineDv"][-_UUID_LENGTH:]
    name = f"deletion_vector_{uuid.UUID(bytes=base64.b85decode(coded.translate(_Z85_TO_BASE85)))}.bin"
    return f"{prefix}/{name}" if prefix.isalnum() else name


def _deleted_rows(table: Store, copy: Path, opened: deltalake.DeltaTable, actions: pa.Table) -> dict[str, Bytes]:
    """Return the packed mask of the deleted rows of each file that has some, by the file's path in the log.

    The files of the deletion vectors are copied beside the log, for the library to read. Raises `InputError` if any
    cannot be read.
    """
    if "deletion_vector" not in actions.column_names:
        return {}
    marked = actions.select(["path", "deletion_vector"]).drop_null().to_pydict()
    try:
        for path in {_vector_path(vector) for vector in marked["deletion_vector"] if vector["storageType"] == "u"}:
            copy_file(table, path, copy)
        masks = {
            urllib.parse.unquote(address.as_py()): np.packbits(~is_kept.values.to_numpy(zero_copy_only=False))
            for batch in pa.RecordBatchReader.from_stream(opened.deletion_vectors())
            for address, is_kept in zip(batch["filepath"], batch["selection_vector"], strict=True)
        }
        addresses = {path: urllib.parse.urljoin(f"{copy.as_uri()}/", path) for path in marked["path"]}
        return {path: masks[urllib.parse.unquote(address)] for path, address in addresses.items()}
    except (FileNotFoundError, LookupError, ValueError, pa.ArrowException) as error:
        raise InputError(
            f"{table}: the deletion vectors of this Delta table cannot be read ({first_line(error)}); "
            "run REORG TABLE with APPLY (PURGE)."
        ) from None


def _stored_columns(opened: deltalake.DeltaTable) -> list[TableColumn]:
    """Return the table's columns, as its column mapping mode says that the files store them."""
    mode, columns = opened.metadata().configuration.get("delta.columnMapping.mode", "none").lower(), []
    for field in json.loads(opened.schema().to_json())["fields"]:
        marks = {} if mode == "none" else field.get("metadata") or {}
        stored = marks.get("delta.columnMapping.physicalName", field["name"])
        columns.append(
            TableColumn(field["name"], (stored,), marks.get("delta.columnMapping.id") if mode == "id" else None)
        )
    return columns


def _as_text(value: Any) -> str | None:
    """Return a partition value as text."""
    return None if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _bounds(actions: pa.Table, row: int, columns: tuple[TableColumn, ...], name: str) -> Bounds | None:
    """Return what the log says of the least and the greatest value of a column in the file at `row`, if anything."""
    column = next(column for column in columns if column.name == name)
    sources = ("min", "max") if column.stored_names else ("partition", "partition")
    if sources[0] not in actions.column_names:
        return None
    low, high = ((actions[source][row].as_py() or {}).get((*column.stored_names, name)[0]) for source in sources)
    if low is None or high is None:
        return None
    return (low, high + _TIME_CUT_TO) if isinstance(high, datetime.datetime) else (low, high)


def snapshot(table: Store, as_of: AsOf | None) -> Snapshot:
    """Return the table's live files, oldest first, at its latest version or `as_of` another version or a time.

    Raises `InputError` if the log cannot be read, or the table has an unknown feature.
    """
    with local_copy(table, has_history=as_of is not None) as copy:
        opened = _open(table, copy, as_of)
        actions = pa.table(opened.get_add_actions()).sort_by(
            [("modification_time", "ascending"), ("path", "ascending")]
        )
        deleted, committed = _deleted_rows(table, copy, opened, actions), _commit_time(opened, copy)
        stored, metadata = _stored_columns(opened), opened.metadata()
    names, files = [column.name for column in stored], []
    wanted = [name for name in ("path", "size_bytes", "modification_time", "partition") if name in actions.column_names]
    for row, action in enumerate(actions.select(wanted).to_pylist()):
        partition = {key: _as_text(value) for key, value in (action.get("partition") or {}).items()}
        columns = tuple(
            TableColumn(column.name, constant=partition[column.name]) if column.name in partition else column
            for column in stored
        )
        in_table = TableFile(columns, deleted.get(action["path"]))
        stamp = f"delta:{digest([action['modification_time'], in_table])}"
        statistics = Statistics(names, functools.partial(_bounds, actions, row, columns))
        place = table.resolve(urllib.parse.unquote(action["path"]))
        files.append(LiveFile(place, action["size_bytes"], stamp, in_table, partition, statistics))
    is_mirrored = "iceberg" in metadata.configuration.get("delta.universalFormat.enabledFormats", "")
    return Snapshot(f"delta:{metadata.id}:{opened.version()}", files, committed, is_mirrored=is_mirrored)
