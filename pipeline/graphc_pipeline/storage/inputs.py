"""Expand the files, folders and globs that a user gives into the files that are read, in order."""

import hashlib
import itertools
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.parquet import TableColumn
from graphc_ingestion.side_files import is_side_file
from graphc_pipeline.events import log, metered
from graphc_pipeline.storage.drivers import LARGEST_WHOLE_READ, SLICE, Driver, Info
from graphc_pipeline.storage.lakes.snapshot import Snapshot
from graphc_pipeline.storage.lakes.tables import METADATA, Lakes, roots_among
from graphc_pipeline.storage.manifest import CHANGES, REPORT, RESULT, SUCCESS, SUMMARY, TABLES
from graphc_pipeline.storage.store import PRIVATE, Store, entry_of


class InputFile(NamedTuple):
    """One file to be read, as it was when it was listed."""

    store: Store
    size: int
    stamp: str
    is_chosen: bool = False  # Given by its own name, and not found in a folder or by a glob.
    columns: tuple[TableColumn, ...] = ()  # If it belongs to a lake table.
    title: str = ""  # What it is called, if it is only a copy of ours.

    @property
    def name(self) -> str:
        """What messages and the summary call the file."""
        return self.title or self.store.name

    def record(self) -> dict[str, Any]:
        """Return what a stage's config stores of the file, by which a change to it is seen."""
        query = {"query": self.store.query} if self.store.query else {}
        return {"path": self.name, "bytes": self.size, "stamp": self.stamp, **query}


def _stamped(place: Store, info: Info) -> InputFile:
    """Return the file with a stamp that changes when it does.

    Where the store has none, a checksum of the content serves. A web server's time is too coarse for any but a large
    file.
    """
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
    """Return every file below a local folder. Links are followed, and a folder that cannot be read is an error."""

    def fail(error: OSError) -> None:
        raise error

    def walk(_driver: Driver, path: str) -> list[str]:
        return [
            f"{folder}/{name}" for folder, _, names in os.walk(path, onerror=fail, followlinks=True) for name in names
        ]

    return place.attempt("list", "", walk)


def _describe(place: Store) -> Info:
    """Return fsspec's description of a place, following a link, or raise an error if there is nothing there."""

    def describe(driver: Driver, path: str) -> Info:
        return driver.info(str(Path(path).resolve()) if place.is_local else path)

    try:
        return place.attempt("read", "", describe)
    except FileNotFoundError:
        raise InputError(f"{place}: no such file or folder.") from None


def _live(snapshot: Snapshot) -> list[InputFile]:
    """Return the files of a lake table's snapshot as inputs."""
    return [InputFile(file.store, file.size, snapshot.stamp, columns=file.columns) for file in snapshot.files]


def _whole_table(table: Store, snapshot: Snapshot, present: Collection[str]) -> list[InputFile]:
    """Return all the live files of a lake table. Raises `InputError` if there are none, or one is missing.

    `present` holds the names of files that are known to exist, which are not looked up again.
    """
    for file in snapshot.files:
        if file.store.name not in present and file.store.entry() is None:
            raise InputError(f"{table}: the table is damaged; its live file {file.store} is missing.")
    if not snapshot.files:
        raise InputError(f"{table}: the table has no rows.")
    return _live(snapshot)


class _Lister:
    """Lists the inputs of one run, and remembers the lake tables that it meets. Files of `out` are left out."""

    def __init__(self, out: Store | None) -> None:
        self._out, self._tables = out, Lakes()
        self._ages: dict[str, dict[str, int]] = {}  # Of the tables met from inside: the place of each live file.

    def has_met_table(self, place: Store) -> bool:
        """Say whether a place lies inside a lake table that has been met."""
        return place.real().name.startswith(tuple(f"{root}/" for root in self._ages))

    def _within_table(self, place: Store, names: Collection[str]) -> list[InputFile] | None:
        """Return the live files among `names`, which are relative to `place`, or None if that is in no lake table."""
        if not (table := self._tables.around(place, [place.path(name) for name in names])):
            return None
        real = place.real()
        if (root := table[0].name) not in self._ages:
            self._ages[root] = {file.store.name: age for age, file in enumerate(self._tables.snapshot(*table).files)}
        snapshot, ages = self._tables.snapshot(*table), self._ages[root]
        wanted = (ages.get(f"{real.name}/{name}".rstrip("/")) for name in names)
        return _live(
            snapshot._replace(files=[snapshot.files[age] for age in sorted(age for age in wanted if age is not None)])
        )

    def _in_folder(self, place: Store) -> list[InputFile]:
        """Return the data files below a folder, sorted by name. Of a lake table there, only the live files count.

        The run's own results are left out, and so is whatever `is_side_file` says is not data.
        """
        if place.is_local:
            found = dict.fromkeys(path.removeprefix(place.path()).lstrip("/") for path in _walk(place))
        else:
            found = dict(place.listing())
        roots = {root: kind for root, kind in roots_among(found).items() if not is_side_file(root)}
        if "" not in roots and (live := self._within_table(place, found)) is not None:
            return live
        files = []
        for name in sorted(
            {*roots, *(name for name in found if not is_side_file(name) and not name.startswith(tuple(roots)))}
        ):
            file = place.at(place.path(name.rstrip("/")))
            if name in roots:
                present = {f"{place.name}/{path}" for path in found if path.startswith(name)}
                files += _whole_table(file, self._tables.snapshot(file, roots[name]), present)
            elif not _is_output(file, self._out):
                entry = found[name]
                files.append(InputFile(file, *entry) if entry and entry.stamp else _stamped(file, _describe(file)))
        return files

    def files_at(self, place: Store, is_chosen: bool) -> list[InputFile]:
        """Return the input files for one path: a file, a folder, a lake table or a place inside one.

        `is_chosen` says that the user named the path, and no glob found it. An Iceberg metadata file named in that way
        stands for its table. A file that is no longer live in its table gives an empty list. Raises `InputError` for a
        missing path, a pipe, a device or a file of unknown size.
        """
        info = _describe(place)
        if info["type"] == "directory":
            return self._in_folder(place)
        if info["type"] != "file":
            raise InputError(f"{place}: pipes and devices cannot be read by several tasks; save the data to a file.")
        if info.get("size") is None:
            raise InputError(f"{place}: the server does not tell the file's size; download it first.")
        if is_chosen and (found := re.fullmatch(rf"(.*)/(metadata/[^/]*{re.escape(METADATA)})", place.path())):
            table = place.at(found[1])
            return _whole_table(table, self._tables.snapshot(table, "iceberg", found[2]), ())
        live = self._within_table(place, [""])
        return [_stamped(place, info)._replace(is_chosen=is_chosen)] if live is None else live

    def in_commit_order(self, files: list[InputFile]) -> list[InputFile]:
        """Return the files with those of lake tables in the order in which they were committed."""
        found = itertools.chain.from_iterable(self._ages.values())
        ranks = {name: rank for rank, name in enumerate(found)}
        return sorted(files, key=lambda file: ranks.get(file.name, -1))


def _is_output(file: Store, out: Store | None) -> bool:
    """Say whether a file is among the results in `out`.

    A folder named like a table that not every run writes may be the user's own, so there only parts count.
    """
    if out is None or not file.name.startswith(f"{out.name}/"):
        return False
    top, _, rest = file.name.removeprefix(f"{out.name}/").partition("/")
    if top in (*(table for stage in RESULT for table in TABLES[stage]), PRIVATE, SUMMARY, REPORT, SUCCESS):
        return True
    return top in (*TABLES["validate"], CHANGES) and bool(re.fullmatch(r"part-\d{5,}\.parquet", rest))


def _expand(place: Store, out: Store | None, lister: _Lister) -> list[InputFile]:
    """Return the input files for a path or a glob. A name that exists as it is written is not taken for a glob.

    Raises `InputError` if the place is among the results in `out`, or has no data file. The list may be empty only
    within a lake table, where the shell's glob may have found a file that was dropped.
    """
    if _is_output(place, out):
        raise InputError(f"{place} is among the results in --out, which this run would replace; choose another --out.")
    if is_glob := any(mark in place.name for mark in "*?[") and place.entry() is None:
        kept = [match for match in place.matches() if not is_side_file(match.name.rpartition("/")[2])]
        files = [file for match in kept for file in lister.files_at(match, False) if not _is_output(file.store, out)]
        files = lister.in_commit_order(list({file.name: file for file in files}.values()))  # `**` matches some twice.
    else:
        files = lister.files_at(place, True)
    if not files and not lister.has_met_table(place):
        raise InputError(f"{place}: the {'pattern matches' if is_glob else 'folder holds'} no data file.")
    return files


def list_inputs(places: Sequence[Store], out: Store | None) -> list[InputFile]:
    """Expand these files, folders and globs into the files to read, in order.

    The run's own results are never among them, even if `out` lies in an input folder. A place inside a lake table that
    has no live file is logged and skipped. Raises `InputError` if any other place has no data file, or if nothing is
    left.
    """
    if not places:
        raise InputError("No input was given.")
    lister = _Lister(out)
    found = [_expand(place, out, lister) for place in places]
    if dead := [place for place, files in zip(places, found, strict=True) if not files]:
        cause = f"{dead[0]}: this lies in a lake table, and holds none of the files that are live there now"
        if not any(found):
            raise InputError(f"{cause}.")
        log.info("passing over %s", cause)
    return [file for files in found for file in files]
