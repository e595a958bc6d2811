"""Find the lake table that a place lies in. Its files still hold deleted rows, so none may be read without asking."""

import contextlib
import posixpath
import re
from collections.abc import Iterable

from graphc_ingestion.errors import InputError
from graphc_pipeline.install import how_to_install
from graphc_pipeline.storage import protocols
from graphc_pipeline.storage.lakes.snapshot import Snapshot
from graphc_pipeline.storage.store import Store

METADATA = ".metadata.json"
_MARKS = {"hudi": r"\.hoodie/", "delta": r"_delta_log/", "iceberg": r"metadata/[^/]*\.metadata\.json$"}
_TABLE_FILE = re.compile(r"\.(parquet|orc|avro|metadata\.json|log\.[^/]*)$|/(_delta_log|\.hoodie|metadata)/")


def roots_among(paths: Iterable[str]) -> dict[str, str]:
    """Find the lake tables whose metadata files are among these paths, and return the kind of each by its root.

    A root ends with a slash, or is "" for a table at the top. The kind is "hudi", "delta" or "iceberg".
    """
    pattern = re.compile(f"(.*?(?:^|/))(?:{'|'.join(f'(?P<{kind}>{mark})' for kind, mark in _MARKS.items())})")
    found = {(match[1], match.lastgroup or "") for match in map(pattern.match, paths) if match}
    return dict(sorted(found, key=lambda pair: -list(_MARKS).index(pair[1])))  # A table in two formats is of the first.


class Lakes:
    """Finds tables and their snapshots, and remembers them for one listing of the inputs."""

    def __init__(self) -> None:
        self._kinds: dict[str, str | None] = {}
        self._snapshots: dict[str, Snapshot] = {}

    def _kind_of(self, folder: Store) -> str | None:
        """Return the kind of table that a folder is the root of, or None."""
        if folder.name not in self._kinds:
            self._kinds[folder.name] = None
            with contextlib.suppress(InputError):  # Access may end below this folder.
                if folder.entry(".hoodie") is not None:
                    self._kinds[folder.name] = "hudi"
                elif folder.entry("_delta_log") is not None:
                    self._kinds[folder.name] = "delta"
                elif folder.entry("metadata") is not None:
                    self._kinds[folder.name] = roots_among(folder.listing("metadata")).get("")
        return self._kinds[folder.name]

    def around(self, place: Store, files: Iterable[str]) -> tuple[Store, str] | None:
        """Return the table above `place` and its kind, or None. It looks only if some of the `files` there could be
        a table's.
        """
        if place.protocol == protocols.HTTP or not any(map(_TABLE_FILE.search, files)):
            return None
        path = place.real().path().rstrip("/")
        while (path := posixpath.dirname(path)).strip("/"):
            if kind := self._kind_of(folder := place.at(path)):
                return folder, kind
        return None

    def snapshot(self, table: Store, kind: str, metadata_path: str | None = None) -> Snapshot:
        """Return a table's live files, through the library for its kind, and remember them.

        `metadata_path` picks an Iceberg metadata file in place of the newest. Raises `InputError` for a Hudi table, or
        if the library is not installed.
        """
        if kind == "hudi":
            raise InputError(
                f"{table}: a Hudi table is not read, as its files hold old rows too; export plain Parquet."
            )
        key = f"{table.name}/{metadata_path}"
        if key not in self._snapshots:
            try:
                if kind == "delta":
                    from graphc_pipeline.storage.lakes import delta

                    self._snapshots[key] = delta.snapshot(table)
                else:
                    from graphc_pipeline.storage.lakes import iceberg

                    self._snapshots[key] = iceberg.snapshot(table, metadata_path)
            except ModuleNotFoundError:
                raise InputError(f"{table}: to read this {kind.title()} table, {how_to_install(kind)}.") from None
        return self._snapshots[key]
