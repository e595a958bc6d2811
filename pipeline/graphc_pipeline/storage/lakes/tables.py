"""Find the lake table that a place lies in. Its files still hold deleted rows, so none may be read without asking."""

import contextlib
import posixpath
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from graphc_ingestion.errors import InputError
from graphc_pipeline.install import how_to_install
from graphc_pipeline.option_parsers import AsOf, CatalogTable
from graphc_pipeline.storage import protocols
from graphc_pipeline.storage.lakes.snapshot import Snapshot
from graphc_pipeline.storage.store import Store

_MARKS = {"hudi": r"\.hoodie/", "delta": r"_delta_log/", "iceberg": r"metadata/[^/]*\.metadata\.json$"}
_MARKED = re.compile(f"(.*?(?:^|/))(?:{'|'.join(f'(?P<{name}>{mark})' for name, mark in _MARKS.items())})")
_TABLE_FILE = re.compile(r"\.(parquet|orc|avro|metadata\.json|log\.[^/]*)$|/(_delta_log|\.hoodie|metadata)/")
_METADATA = re.compile(r"(.*?)/(_delta_log|(?:metadata/)?[^/]*\.metadata\.json)")
_ICEBERG_DATA = re.compile(r"(.*)/data/(.*/)?\d{5}-\d+-[0-9a-f]{8}-[0-9a-f-]{27}[\d-]*(-deletes)?\.parquet")


def roots_among(paths: Iterable[str]) -> dict[str, set[str]]:
    """Find the lake tables whose metadata files are among these paths, and return the formats of each by its root.

    A root ends with a slash, or is "" for a table at the top. A format is "hudi", "delta" or "iceberg".
    """
    roots: dict[str, set[str]] = {}
    for found in filter(None, map(_MARKED.match, paths)):
        roots.setdefault(found[1], set()).add(found.lastgroup or "")
    return roots


def warning_about_plain_file(file: Store) -> str:
    """Return a warning if a file that lies in no table is named as Iceberg names its data files, and else nothing."""
    if not (found := _ICEBERG_DATA.fullmatch(file.name)):
        return ""
    return (
        f"{found[1]}: these look like the data files of an Iceberg table whose metadata is elsewhere, as under "
        "write.metadata.path. All were read, though some may be deleted; give it as iceberg:CATALOG.NAMESPACE.TABLE"
    )


@contextlib.contextmanager
def needing_extra(table: object, extra: str) -> Iterator[None]:
    """Turn a failed import within the block into an error that says how to install the extra for a table's format."""
    try:
        yield
    except ModuleNotFoundError:
        raise InputError(f"{table}: for this {extra.title()} table, {how_to_install(extra)}.") from None


class Lakes:
    """Finds tables, and their snapshots now or `as_of` a version or a time. It serves one listing of the inputs."""

    def __init__(self, as_of: AsOf | None) -> None:
        self._as_of = as_of
        self._formats: dict[str, set[str]] = {}
        self._snapshots: dict[str, Snapshot] = {}

    def _formats_of(self, folder: Store) -> set[str]:
        """Return the formats of the table that a folder is the root of. There are none if it is not."""
        if folder.name not in self._formats:
            paths = [f"{mark}/" for mark in (".hoodie", "_delta_log") if folder.shows(mark)]
            with contextlib.suppress(InputError):  # Access may end below this folder.
                paths += folder.listing("metadata") if folder.shows("metadata") else ()
            self._formats[folder.name] = roots_among(paths).get("", set())
        return self._formats[folder.name]

    def around(self, place: Store, files: Iterable[str]) -> tuple[Store, Snapshot] | None:
        """Return the table above `place` and its snapshot, or None.

        It looks only if some of the `files` there could be a table's, and no higher than the bucket.
        """
        if place.protocol == protocols.HTTP or not any(map(_TABLE_FILE.search, files)):
            return None
        path = posixpath.dirname(place.real().path().rstrip("/"))
        while len(list(filter(None, path.split("/")))) >= place.protocol.top:
            if formats := self._formats_of(folder := place.at(path)):
                return folder, self.snapshot(folder, formats)
            path = posixpath.dirname(path)
        return None

    def _delta(self, table: Store) -> Snapshot:
        """Return the snapshot that a table's Delta log gives."""
        with needing_extra(table, "delta"):
            from graphc_pipeline.storage.lakes import delta
        return delta.snapshot(table, self._as_of)

    def _iceberg(self, table: Store, metadata_path: str | None = None) -> Snapshot:
        """Return the snapshot that one of a table's Iceberg metadata files gives, or else the newest of them."""
        with needing_extra(table, "iceberg"):
            from graphc_pipeline.storage.lakes import iceberg, iceberg_metadata
        with iceberg_metadata.naming_the_table(table, "read"):
            if metadata_path:
                return iceberg.snapshot(iceberg_metadata.in_file(table, metadata_path), self._as_of)
            return iceberg.snapshot(iceberg_metadata.in_folder(table), self._as_of)

    def _of_two_formats(self, table: Store) -> Snapshot:
        """Return the snapshot of a table with a Delta log and Iceberg metadata, as a migration in place leaves it.

        That is Delta's if it says that it derives the other. Otherwise it is that of the later commit, with a warning.
        """
        current = Lakes(None)
        if (delta := current._delta(table)).is_mirrored:
            return delta if self._as_of is None else self._delta(table)
        is_iceberg = current._iceberg(table).committed > delta.committed
        warning = (
            f"{table}: this table has both a Delta log and Iceberg metadata. It was read as "
            f"{'Iceberg' if is_iceberg else 'Delta'}, which has the later commit; to choose, give it as "
            "iceberg:CATALOG.NAMESPACE.TABLE, or give its _delta_log folder"
        )
        return (self._iceberg if is_iceberg else self._delta)(table)._replace(warning=warning)

    def snapshot(self, table: Store, formats: Collection[str]) -> Snapshot:
        """Return the snapshot of the table in a folder, and remember it.

        Raises `InputError` for a Hudi table, or if the library for its format is not installed.
        """
        if "hudi" in formats:
            raise InputError(
                f"{table}: a Hudi table is not read, as its files hold old rows too; export plain Parquet."
            )
        if table.name not in self._snapshots:
            read = self._of_two_formats if len(formats) > 1 else self._delta if "delta" in formats else self._iceberg
            self._snapshots[table.name] = read(table)
        return self._snapshots[table.name]

    def by_metadata(self, place: Store) -> tuple[Store, Snapshot] | None:
        """Return the table and the snapshot that a Delta log or an Iceberg metadata file stands for, or else None."""
        if not (found := _METADATA.fullmatch(place.path())):
            return None
        table = place.at(found[1])
        return table, self._delta(table) if found[2] == "_delta_log" else self._iceberg(table, found[2])

    def in_catalog(self, name: CatalogTable, storage: Mapping[str, Any] | None) -> tuple[Store, Snapshot]:
        """Return the folder of the Iceberg table of this name, and the snapshot that its catalog gives."""
        with needing_extra(name, "iceberg"):
            from graphc_pipeline.storage.lakes import iceberg, iceberg_metadata
        with iceberg_metadata.naming_the_table(name, "read"):
            located = iceberg_metadata.in_catalog(name, storage)
            return located.folder, iceberg.snapshot(located, self._as_of)
