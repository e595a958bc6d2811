"""List the live files of an Iceberg table. With no catalog to ask, its newest metadata file counts as the current
one.
"""

import io
import re
from collections.abc import Callable
from typing import Any, NoReturn

from pyiceberg.io import FileIO, InputFile
from pyiceberg.manifest import DataFileContent, FileFormat, ManifestEntry
from pyiceberg.serializers import FromInputFile
from pyiceberg.table.metadata import TableMetadata
from pyiceberg.transforms import IdentityTransform

from graphc_ingestion.errors import GraphCError, InputError
from graphc_ingestion.readers.parquet import TableColumn
from graphc_pipeline.storage.lakes.snapshot import LiveFile, Snapshot, cannot_apply
from graphc_pipeline.storage.store import Store

_METADATA_BYTES = 1 << 23  # As a guess, for the time limit.


class _Input(InputFile):
    """A metadata file as pyiceberg reads it, through our store."""

    def __init__(self, place: Store) -> None:
        super().__init__(place.name)
        self._place = place

    def __len__(self) -> int:
        entry = self._place.entry()
        return entry.size if entry else 0

    def exists(self) -> bool:
        """Say whether the file is there."""
        return self._place.entry() is not None

    def open(self, seekable: bool = True) -> io.BytesIO:
        """Return the whole file, in memory."""
        return io.BytesIO(self._place.read("", size=_METADATA_BYTES))


class _Files(FileIO):
    """Gives pyiceberg read-only access to the files that `locate` finds."""

    def __init__(self, locate: Callable[[str], Store]) -> None:
        super().__init__()
        self._locate = locate

    def new_input(self, location: str) -> InputFile:
        """Return the file at a location that the metadata names."""
        return _Input(self._locate(location))

    def new_output(self, location: str) -> NoReturn:
        """Refuse to write."""
        raise PermissionError("inputs are only read")

    def delete(self, location: object) -> NoReturn:
        """Refuse to delete."""
        raise PermissionError("inputs are only read")


def _metadata(table: Store, path: str) -> TableMetadata:
    """Read one of a table's metadata files."""
    return FromInputFile.table_metadata(_Input(table.resolve(path)))


def _current(table: Store) -> str:
    """Return the path of the newest metadata file, or raise an error if it is unclear which that is.

    A failed commit can leave a metadata file behind, and only the catalog could tell it from the next.
    """
    found = (re.fullmatch(r"metadata/v?(\d+)\b.*\.metadata\.json", path) for path in table.listing("metadata"))
    versions = sorted((int(match[1]), match[0]) for match in found if match)
    newest = [path for version, path in versions if version == versions[-1][0]]
    oldest = [path for version, path in versions if version == versions[0][0]]
    # A table that was dropped leaves its files, and one made in its place counts from 0 again.
    if len(newest) != 1 or len({_metadata(table, path).table_uuid for path in {*oldest, *newest}}) > 1:
        raise InputError(
            f"{table}: cannot tell the current snapshot of this Iceberg table; "
            "give the path of the .metadata.json file that its catalog names."
        )
    return newest[0]


def _columns(metadata: TableMetadata, entry: ManifestEntry) -> tuple[TableColumn, ...]:
    """Return the table's columns as one file has them.

    A file without field ids is read by the table's name mapping, and a column that it lacks by its default.
    """
    fields = metadata.specs()[entry.data_file.spec_id].fields
    identities = (pair for pair in enumerate(fields) if isinstance(pair[1].transform, IdentityTransform))
    constants: dict[int, Any] = {field.source_id: entry.data_file.partition[at] for at, field in identities}
    mapped = {field.field_id: field.names[0] for field in metadata.name_mapping() or () if field.names}
    columns = []
    for field in metadata.schema().fields:
        value = constants.get(field.field_id, field.initial_default)
        stored = mapped.get(field.field_id, field.name)
        columns.append(TableColumn(field.name, stored, field.field_id, None if value is None else str(value)))
    return tuple(columns)


def _snapshot(table: Store, metadata_path: str) -> Snapshot:
    """Return the live files of the snapshot that a metadata file names as current, oldest first.

    Raises `InputError` if it has delete files, or data files that are not Parquet.
    """
    metadata = _metadata(table, metadata_path)
    home = metadata.location.rstrip("/") + "/"

    def locate(location: str) -> Store:
        """Return the store for a file that the metadata names, even if the table has since been copied or moved."""
        return table.resolve(location.removeprefix(home))

    files, current = _Files(locate), metadata.current_snapshot()
    entries = [
        entry
        for manifest in (current.manifests(files) if current else ())
        for entry in manifest.fetch_manifest_entry(files)
    ]
    for entry in entries:
        if entry.data_file.content != DataFileContent.DATA:
            what = "this Iceberg table has delete files or deletion vectors"
            raise cannot_apply(table, what, "compact it with rewrite_data_files and rewrite_position_delete_files")
        if entry.data_file.file_format != FileFormat.PARQUET:
            raise cannot_apply(
                table, f"this Iceberg table has {entry.data_file.file_format.name} files", "rewrite them"
            )
    entries.sort(key=lambda entry: (entry.sequence_number or 0, entry.data_file.file_path))
    live = [
        LiveFile(locate(entry.data_file.file_path), entry.data_file.file_size_in_bytes, _columns(metadata, entry))
        for entry in entries
    ]
    return Snapshot(f"iceberg:{metadata.current_snapshot_id}:{metadata.current_schema_id}", live)


def snapshot(table: Store, metadata_path: str | None = None) -> Snapshot:
    """Return the table's live files, by the given metadata file or else the newest."""
    try:
        return _snapshot(table, metadata_path or _current(table))
    except GraphCError:
        raise
    except Exception as error:  # Those of pydantic, Avro and the codecs have no common base.
        cause = "it lacks " * isinstance(error, FileNotFoundError) + str(error).strip().partition("\n")[0][:300]
        raise InputError(f"{table}: the metadata of this Iceberg table cannot be read ({cause}).") from None
