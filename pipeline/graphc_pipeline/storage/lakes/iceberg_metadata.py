"""Find the current metadata of an Iceberg table: by asking its catalog, or as far as its folder can tell."""

import contextlib
import io
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, NoReturn

from pyiceberg.catalog import Catalog, load_catalog
from pyiceberg.exceptions import (
    CommitFailedException,
    CommitStateUnknownException,
    ServerError,
    ServiceUnavailableError,
    ValidationError,
)
from pyiceberg.io import FileIO, InputFile
from pyiceberg.serializers import FromInputFile
from pyiceberg.table.metadata import TableMetadata
from pyiceberg.utils.config import Config

from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.option_parsers import CatalogTable
from graphc_pipeline.storage.lakes.snapshot import first_line
from graphc_pipeline.storage.protocols import options_for
from graphc_pipeline.storage.redaction import protect, scrub
from graphc_pipeline.storage.store import Store

_ASK_THE_CATALOG = "give the table as iceberg:CATALOG.NAMESPACE.TABLE"
_NAME_IT = f"{_ASK_THE_CATALOG}, or give the path of the .metadata.json file that its catalog names"
_PASSING = (CommitFailedException, CommitStateUnknownException, ServerError, ServiceUnavailableError, OSError)
_AZURE_OPTIONS = "connection_string account_name account_key sas_token tenant_id client_id client_secret"
# What fsspec calls pyiceberg's properties for reaching each kind of store. Of two for one option, the later wins.
_FSSPEC_NAMES = {
    "s3": {
        f"{prefix}.{name}": option
        for prefix in ("client", "s3")
        for name, option in (
            ("endpoint", "endpoint_url"),
            ("access-key-id", "key"),
            ("secret-access-key", "secret"),
            ("session-token", "token"),
            ("profile-name", "profile"),
        )
    },
    "gcs": {"gcs.service.host": "endpoint_url", "gcs.oauth2.token": "token", "gcs.project-id": "project"},
    "abfs": {f"adls.{option.replace('_', '-')}": option for option in _AZURE_OPTIONS.split()},
}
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


class StoreFiles(FileIO):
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


class Located(NamedTuple):
    """A table's metadata, and the folder that its files are in now."""

    folder: Store
    metadata: TableMetadata
    warning: str = ""  # Why this may not be the current metadata.


@contextlib.contextmanager
def naming_the_table(table: object, verb: str) -> Iterator[None]:
    """Turn any error of pyiceberg within the block into one of ours, which says that we cannot `verb` the table."""
    try:
        yield
    except GraphCError:
        raise
    except Exception as error:  # Those of the catalogs, pydantic, Avro and the codecs have no common base.
        may_pass = isinstance(error, _PASSING) and not isinstance(error, FileNotFoundError | PermissionError)
        message = scrub(f"{table}: cannot {verb} this Iceberg table ({first_line(error)}).")
        raise (GraphCError if may_pass else InputError)(message) from None


def open_catalog(table: CatalogTable) -> Catalog:
    """Return the catalog that a table is in, as pyiceberg's own file and variables configure it now."""
    settings: Any = Config().get_catalog_config(table.catalog)  # pyiceberg itself reads them once, on import.
    if not settings:
        raise InputError(
            f"{table}: no Iceberg catalog named {table.catalog} is configured; describe it in .pyiceberg.yaml, "
            f"or set PYICEBERG_CATALOG__{table.catalog.upper()}__URI."
        )
    protect(settings)
    return load_catalog(table.catalog, **settings)


def _storage_options(properties: Mapping[str, str]) -> dict[str, Any]:
    """Return the fsspec options that say the same as a catalog's properties, under each protocol's name."""
    options: dict[str, Any] = {
        protocol: {option: properties[name] for name, option in names.items() if properties.get(name)}
        for protocol, names in _FSSPEC_NAMES.items()
    }
    if region := properties.get("s3.region") or properties.get("client.region"):
        options["s3"]["client_kwargs"] = {"region_name": region}
    if str(properties.get("s3.anonymous")).lower() == "true":
        options["s3"]["anon"] = True
    return options


def in_catalog(table: CatalogTable, storage: Mapping[str, Any] | None) -> Located:
    """Return the metadata that a table's catalog names. Its files are reached as the catalog says, or as `storage`."""
    with open_catalog(table) as catalog:
        loaded = catalog.load_table(table.identifier)
    home = loaded.metadata.location
    options = options_for(home, _storage_options(loaded.io.properties)) | options_for(home, storage or {})
    return Located(Store(home, options), loaded.metadata)


def _read(folder: Store, path: str) -> TableMetadata:
    """Read one metadata file."""
    return FromInputFile.table_metadata(_Input(folder.resolve(path)))


def _is_kept_elsewhere(metadata: TableMetadata) -> bool:
    """Say whether a table writes its metadata to some other place than its own `metadata` folder."""
    usual = f"{metadata.location.rstrip('/')}/metadata"
    return metadata.properties.get("write.metadata.path", usual).rstrip("/") != usual


def in_file(folder: Store, path: str) -> Located:
    """Return the metadata in one file below `folder`. That is the table's, unless it keeps its metadata elsewhere."""
    metadata = _read(folder, path)
    is_elsewhere = _is_kept_elsewhere(metadata) or not path.startswith("metadata/")
    return Located(folder.resolve(metadata.location) if is_elsewhere else folder, metadata)


def _newest_of_series(folder: Store, versions: list[tuple[int, str]]) -> TableMetadata:
    """Return the last of some numbered metadata files, or raise an error if it is unclear which that is."""
    newest = [path for version, path in versions if version == max(versions)[0]]
    metadata = _read(folder, newest[0])
    tables = {metadata.table_uuid}
    # A table that was dropped leaves its files, and one made in its place counts from 0 again.
    for path in (path for version, path in versions if version == min(versions)[0] and path != newest[0]):
        with contextlib.suppress(ValueError, ValidationError):  # BigQuery's first file is only a stub.
            tables.add(_read(folder, path).table_uuid)
    if len(newest) > 1 or len(tables) > 1:
        raise InputError(f"{folder}: cannot tell the current snapshot of this Iceberg table; {_NAME_IT}.")
    return metadata


def in_folder(folder: Store) -> Located:
    """Return the newest metadata in a table's folder, with a warning unless the folder can vouch for it.

    A table without a catalog commits by creating the next `vN` file, and leaves a hint to it. A catalog's files are
    numbered too, but a failed commit leaves one behind, and only the catalog knows. A table may have both series.
    """
    listing, series = folder.listing("metadata"), dict[str, list[tuple[int, str]]]()
    for found in filter(None, (re.fullmatch(r"metadata/(v?)(\d+)\b.*\.metadata\.json", path) for path in listing)):
        series.setdefault(found[1], []).append((int(found[2]), found[0]))
    if not series:
        raise InputError(f"{folder}: cannot tell the current snapshot of this Iceberg table; {_NAME_IT}.")
    newest = (_newest_of_series(folder, versions) for versions in series.values())
    metadata = max(newest, key=lambda one: one.last_updated_ms)
    if _is_kept_elsewhere(metadata):
        raise InputError(f"{folder}: this Iceberg table's write.metadata.path is another folder; {_NAME_IT}.")
    if list(series) == ["v"] and "metadata/version-hint.text" in listing:
        return Located(folder, metadata)
    warning = (
        "no catalog was asked for this Iceberg table's snapshot. The newest metadata in its folder was read, which may "
        f"be that of a failed commit, or be old if write.metadata.path is set; to be sure, {_ASK_THE_CATALOG}"
    )
    return Located(folder, metadata, f"{folder}: {warning}")
