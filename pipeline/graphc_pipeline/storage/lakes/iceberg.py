"""List the live files of an Iceberg table, with the rows that have been deleted from each."""

import contextlib
import datetime
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyiceberg.conversions import from_bytes
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat, ManifestEntry
from pyiceberg.schema import Schema
from pyiceberg.table.delete_file_index import DeleteFileIndex
from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
from pyiceberg.table.metadata import TableMetadata
from pyiceberg.table.puffin import PuffinFile
from pyiceberg.table.snapshots import Snapshot as Commit
from pyiceberg.transforms import IdentityTransform
from pyiceberg.types import NestedField

from graphc_core.graph.arrays import Bytes, Longs
from graphc_ingestion.cleaning.filters import Bounds
from graphc_ingestion.errors import InputError
from graphc_ingestion.file_names import partition_values
from graphc_ingestion.readers.parquet import TableColumn, TableFile
from graphc_ingestion.skipping import Statistics
from graphc_pipeline.option_parsers import AsOf
from graphc_pipeline.storage.lakes.iceberg_metadata import Located, StoreFiles
from graphc_pipeline.storage.lakes.snapshot import LiveFile, Snapshot, cannot_apply
from graphc_pipeline.storage.parts import digest
from graphc_pipeline.storage.store import Store


def _commit(table: Store, metadata: TableMetadata, as_of: AsOf | None) -> Commit | None:
    """Return the snapshot that has this id, or was current at this time, or else is current. An empty table has none.

    Raises `InputError` if the table has no such snapshot.
    """
    if as_of is None:
        return metadata.current_snapshot()
    if isinstance(as_of, datetime.datetime):
        until = round(1000 * as_of.timestamp())
        candidates = [entry.snapshot_id for entry in metadata.snapshot_log if entry.timestamp_ms <= until]
    else:
        candidates = [as_of]
    if not candidates or (found := metadata.snapshot_by_id(candidates[-1])) is None:
        raise InputError(
            f"{table}: this Iceberg table has no snapshot for --as-of {as_of}; give the id of one that has not "
            "expired, or a time after the first."
        )
    return found


def _typed(field: NestedField, value: Any) -> pa.Scalar:
    """Return a value from the metadata, where a date is a number of days, with the type of its column."""
    return pa.scalar(value, schema_to_pyarrow(field.field_type))


def _as_text(field: NestedField, value: Any) -> str | None:
    """Return a value from the metadata as the text that it would have if a file stored it."""
    with contextlib.suppress(pa.ArrowException, TypeError):
        return None if value is None else str(_typed(field, value).cast(pa.string()).as_py())
    return str(value)


def _columns(
    metadata: TableMetadata, schema: Schema, names: Mapping[int, Any], file: DataFile
) -> tuple[TableColumn, ...]:
    """Return the table's columns as one file has them.

    A file without field ids is read by the `names` that the table's name mapping has for each id. A column that the
    file lacks has its partition value, or else its default.
    """
    fields = metadata.specs()[file.spec_id].fields
    identities = (pair for pair in enumerate(fields) if isinstance(pair[1].transform, IdentityTransform))
    constants = {field.source_id: file.partition[at] for at, field in identities}
    return tuple(
        TableColumn(
            field.name,
            tuple(names.get(field.field_id) or [field.name]),
            field.field_id,
            _as_text(field, constants.get(field.field_id, field.initial_default)),
        )
        for field in schema.fields
    )


def _partition(metadata: TableMetadata, file: DataFile) -> dict[str, str | None]:
    """Return a file's partition values, as the folders that a writer makes for them are named."""
    path = metadata.specs()[file.spec_id].partition_to_path(file.partition, metadata.schema())
    return partition_values(f"{path}/")


def _bounds(schema: Schema, file: DataFile, columns: tuple[TableColumn, ...], name: str) -> Bounds | None:
    """Return what the manifest says of the least and the greatest value of a column in a file, if anything."""
    field = schema.find_field(name)
    ends = [(bounds or {}).get(field.field_id) for bounds in (file.lower_bounds, file.upper_bounds)]
    if None in ends:  # The file may lack the column, and lie in a partition of it.
        constant = next(column.constant for column in columns if column.name == name)
        return (constant, constant) if constant is not None and field.initial_default is None else None
    with contextlib.suppress(Exception):  # The column's type may have been widened since, or have no order.
        low, high = (_typed(field, from_bytes(field.field_type, end)).as_py() for end in ends)  # type: ignore[arg-type]
        return low, high
    return None


def _positions_in(place: Store, delete_file: DataFile) -> dict[str, Longs]:
    """Return the rows that a file of position deletes or deletion vectors names, by the path of their data file."""
    content = place.read("", size=delete_file.file_size_in_bytes)
    if delete_file.file_format == FileFormat.PUFFIN:
        vectors = deletion_vectors_from_puffin_file(PuffinFile(content))
        return {vector.referenced_data_file: vector.to_vector().to_numpy() for vector in vectors}
    deletes = pq.ParquetFile(pa.BufferReader(content)).read(["file_path", "pos"])
    grouped = deletes.group_by("file_path").aggregate([("pos", "list")])
    pairs = zip(grouped["file_path"], grouped["pos_list"], strict=True)
    return {path.as_py(): positions.values.to_numpy() for path, positions in pairs}


def _deleted_rows(entries: Sequence[ManifestEntry], locate: Callable[[str], Store]) -> dict[str, Bytes]:
    """Return the packed mask of the deleted rows of each data file that has some, by the file's path."""
    index, masks = DeleteFileIndex(), {}
    for entry in entries:
        if entry.data_file.content == DataFileContent.POSITION_DELETES:
            index.add_delete_file(entry, entry.data_file.partition)
    positions_in = functools.lru_cache(1 << 6)(lambda file: _positions_in(locate(file.file_path), file))
    for entry in entries:
        if (file := entry.data_file).content == DataFileContent.DATA and not index.is_empty():
            is_deleted = np.zeros(file.record_count, bool)
            for delete_file in index.for_data_file(entry.sequence_number or 0, file, file.partition):
                is_deleted[positions_in(delete_file).get(file.file_path, [])] = True
            if is_deleted.any():
                masks[file.file_path] = np.packbits(is_deleted)
    return masks


def _refuse_unreadable(table: Store, entries: Iterable[ManifestEntry]) -> None:
    """Raise an error if a snapshot has equality deletes, or files of a format that is not read."""
    for file in (entry.data_file for entry in entries):
        if file.content == DataFileContent.EQUALITY_DELETES:
            raise cannot_apply(table, "this Iceberg table has equality deletes", "compact it with rewrite_data_files")
        if file.file_format not in (FileFormat.PARQUET, FileFormat.PUFFIN):
            raise cannot_apply(table, f"this Iceberg table has {file.file_format.name} files", "rewrite them")


def snapshot(located: Located, as_of: AsOf | None) -> Snapshot:
    """Return the live files, oldest first, of the current snapshot or of the one `as_of` an id or a time.

    An earlier snapshot has the columns that the table had then. Raises `InputError` if it has equality deletes, or data
    files that are not Parquet.
    """
    table, metadata, warning = located
    home, commit = metadata.location.rstrip("/") + "/", _commit(table, metadata, as_of)

    def locate(location: str) -> Store:
        """Return the store for a file that the metadata names, even if the table has since been copied or moved."""
        return table.resolve(location.removeprefix(home))

    reader, schema = StoreFiles(locate), metadata.schema()
    if commit and as_of is not None and commit.schema_id is not None:
        schema = metadata.schema_by_id(commit.schema_id) or schema
    manifests = commit.manifests(reader) if commit else []
    entries = [entry for manifest in manifests for entry in manifest.fetch_manifest_entry(reader)]
    _refuse_unreadable(table, entries)
    entries.sort(key=lambda entry: (entry.sequence_number or 0, entry.data_file.file_path))
    deleted, titles, files = _deleted_rows(entries, locate), [field.name for field in schema.fields], []
    names = {field.field_id: field.names for field in metadata.name_mapping() or () if field.field_id is not None}
    for file in (entry.data_file for entry in entries if entry.data_file.content == DataFileContent.DATA):
        in_table = TableFile(_columns(metadata, schema, names, file), deleted.get(file.file_path))
        statistics = Statistics(titles, functools.partial(_bounds, schema, file, in_table.columns))
        place, stamp = locate(file.file_path), f"iceberg:{digest([file.record_count, in_table])}"
        files.append(LiveFile(place, file.file_size_in_bytes, stamp, in_table, _partition(metadata, file), statistics))
    stamp = f"iceberg:{commit.snapshot_id if commit else None}:{schema.schema_id}"
    return Snapshot(stamp, files, metadata.last_updated_ms / 1000, warning)
