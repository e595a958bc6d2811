"""From the files, folders and globs that a user gives to the files that are read, in order."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from graphc_ingestion.errors import InputError
from graphc_ingestion.side_files import is_side_file
from graphc_pipeline.events import metered
from graphc_pipeline.options import Location
from graphc_pipeline.storage.drivers import LARGEST_WHOLE_READ, SLICE, Driver, Info
from graphc_pipeline.storage.manifest import REPORT, SUCCESS, SUMMARY, TABLES
from graphc_pipeline.storage.store import PRIVATE, Store, entry_of


class InputFile(NamedTuple):
    store: Store
    size: int
    stamp: str

    def record(self) -> dict[str, Any]:
        query = {"query": self.store.query} if self.store.query else {}
        return {"path": self.store.name, "bytes": self.size, "stamp": self.stamp, **query}


def _stamped(place: Store, info: Info) -> InputFile:
    """Where the store has no stamp, the content is one. A web server's time is too coarse for any but a large file."""
    size, stamp = entry_of(info)
    if not stamp and size > LARGEST_WHOLE_READ:
        stamp = info.get("Last-Modified", "")
    if not stamp:
        content = hashlib.sha256()
        with place.open(size) as file:
            for _ in metered(f"checking {place}", range(0, size, SLICE)):
                content.update(file.read(SLICE))
        stamp = f"sha256:{content.hexdigest()[:32]}"
    return InputFile(place, size, stamp)


def _walk(place: Store) -> list[str]:
    """Every file below a folder. Links are followed, and a folder that cannot be read is an error."""

    def fail(error: OSError) -> None:
        raise error

    def walk(_driver: Driver, path: str) -> list[str]:
        return [
            f"{folder}/{name}" for folder, _, names in os.walk(path, onerror=fail, followlinks=True) for name in names
        ]

    return place.attempt("list", "", walk)


def _describe(place: Store) -> Info:
    def describe(driver: Driver, path: str) -> Info:
        return driver.info(str(Path(path).resolve()) if place.is_local else path)

    try:
        return place.attempt("read", "", describe)
    except FileNotFoundError:
        raise InputError(f"{place}: no such file or folder.") from None


def _files_at(place: Store, out: Store | None) -> list[InputFile]:
    info = _describe(place)
    if info["type"] == "file":
        if info.get("size") is None:
            raise InputError(f"{place}: the server does not tell the file's size; download it first.")
        return [_stamped(place, info)]
    if info["type"] != "directory":
        raise InputError(f"{place}: pipes and devices cannot be read by several tasks; save the data to a file.")
    if place.is_local:
        found = dict.fromkeys(path.removeprefix(place.path()).lstrip("/") for path in _walk(place))
    else:
        found = dict(place.listing())
    if any(name.startswith(("_delta_log/", ".hoodie/")) or name.endswith(".metadata.json") for name in found):
        raise InputError(
            f"{place}: Delta, Hudi and Iceberg tables keep deleted rows in their files; export plain Parquet."
        )
    files = []
    for name in sorted(name for name in found if not is_side_file(name)):
        file = place.at(place.path(name))
        if not _is_output(file, out):
            entry = found[name]
            files.append(InputFile(file, *entry) if entry and entry.stamp else _stamped(file, _describe(file)))
    return files


def _is_output(file: Store, out: Store | None) -> bool:
    ours = [*(table for tables in TABLES.values() for table in tables), PRIVATE, SUMMARY, REPORT, SUCCESS]
    return out is not None and f"{file.name}/".startswith(tuple(f"{out.name}/{name}/" for name in ours))


def _expand(location: Location, out: Store | None, options: Mapping[str, Any] | None) -> list[InputFile]:
    place = Store(location, options)
    if _is_output(place, out):
        raise InputError(f"{place} is among the results in --out, which this run would replace; choose another --out.")
    is_glob = any(mark in place.name for mark in "*?[") and place.entry() is None
    if not is_glob:
        if files := _files_at(place, out):
            return files
        raise InputError(f"{place}: the folder holds no data file.")
    kept = [match for match in place.matches() if not is_side_file(match.name.rpartition("/")[2])]
    files = [file for match in kept for file in _files_at(match, out) if not _is_output(file.store, out)]
    if not files:
        raise InputError(f"{place}: the pattern matches no data file.")
    return list({file.store.name: file for file in files}.values())  # `**` matches a folder and its files.


def list_inputs(locations: Sequence[Location], out: Store | None, options: Mapping[str, Any] | None) -> list[InputFile]:
    """The run's own results are never among them, even if `out` lies in an input folder."""
    if not locations:
        raise InputError("No input was given.")
    return [file for location in locations for file in _expand(location, out, options)]
