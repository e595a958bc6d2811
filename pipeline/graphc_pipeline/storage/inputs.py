"""Expand the files, folders and globs that a user gives into the files that are read, in order."""

import contextlib
import hashlib
import itertools
import math
import os
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from graphc_ingestion.dialect import Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.file_names import in_natural_order
from graphc_ingestion.readers.parquet import TableFile
from graphc_ingestion.side_files import is_side_file
from graphc_ingestion.side_tables.table import Source
from graphc_ingestion.skipping import path_may_pass
from graphc_pipeline.events import log, metered
from graphc_pipeline.option_parsers import AsOf, CatalogTable, Location, catalog_table
from graphc_pipeline.storage.drivers import LARGEST_WHOLE_READ, SLICE, Driver, Info
from graphc_pipeline.storage.lakes import partitions
from graphc_pipeline.storage.lakes.snapshot import LiveFile, Snapshot
from graphc_pipeline.storage.lakes.tables import Lakes, roots_among, warning_about_plain_file
from graphc_pipeline.storage.manifest import ALL_TABLES, LATEST, REPORT, RESULT, RUN_FOLDER, SUCCESS, SUMMARY, TABLES
from graphc_pipeline.storage.store import PRIVATE, Store, entry_of


class InputFile(NamedTuple):
    """One file to be read, as it was when it was listed."""

    store: Store
    size: int
    stamp: str
    is_chosen: bool = False  # Given by its own name, and not found in a folder or by a glob.
    title: str = ""  # What it is called, if it is only a copy of ours.
    in_table: TableFile = TableFile()
    newest: float = math.inf  # Its lake table says that no row is newer, in seconds since 1970.

    @property
    def name(self) -> str:
        """What messages and the summary call the file."""
        return self.title or self.store.name

    def record(self) -> dict[str, Any]:
        """Return what a stage's config stores of the file, by which a change to it is seen."""
        query = {"query": self.store.query} if self.store.query else {}
        return {"path": self.name, "bytes": self.size, "stamp": self.stamp, **query}

    @contextlib.contextmanager
    def as_side_table(self, encoding: str | None = None) -> Iterator[Source]:
        """Open the file for the readers of titles, labels, vertices and constraints."""
        with self.store.open(self.size) as file:
            yield Source(self.name, file, self.in_table, encoding)


class Listing(NamedTuple):
    """The files to read, in order, and what was learnt in finding them."""

    files: list[InputFile]
    warnings: Sequence[str] = ()
    snapshots: Mapping[str, str] = {}  # For each file of a lake table, by name, the stamp of the table's commit.
    skipped: int = 0  # Files that no row of `--where` can be in.
    places: Sequence[Store] = ()  # The paths that were given.
    vertices: Sequence[InputFile] = ()  # The files of `--vertices`.
    is_unordered: bool = False  # The rows come from a shuffle, so none is the first or the last.

    def records(self) -> list[dict[str, Any]]:
        """Return what an ingest's config stores of all these files."""
        return [file.record() for file in self.files] + [file.record() | {"role": "vertices"} for file in self.vertices]

    def without(self, others: Sequence[InputFile]) -> "Listing":
        """Return the listing without these files where they were only found in a folder, since they hold no edges."""
        names = {file.name for file in others}
        return self._replace(
            files=[file for file in self.files if file.is_chosen or file.name not in names] or self.files
        )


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


def _is_output(file: Store, out: Store | None) -> bool:
    """Say whether a file is among the results in `out`.

    A folder named like a table that not every run writes may be the user's own, so there only parts count.
    """
    if out is None or not file.name.startswith(f"{out.name}/"):
        return False
    path = file.name.removeprefix(f"{out.name}/")
    top, _, rest = path.partition("/")
    if top in (*(table for stage in RESULT for table in TABLES[stage]), PRIVATE, SUMMARY, REPORT, SUCCESS, LATEST):
        return True
    is_part = top in ALL_TABLES and re.fullmatch(r"part-\d{5,}\.parquet", rest)
    return bool(is_part or RUN_FOLDER.match(path))


class _Entered(NamedTuple):
    """A lake table that was met from inside, by a folder or a file in it."""

    snapshot: Snapshot
    ages: dict[str, int]  # The place of each live file in the snapshot, by name.
    chosen: set[str]


class _Lister:
    """Lists the inputs of one run. Files of `out` are left out, and so are those that `hints.where` rules out."""

    def __init__(self, out: Store | None, hints: Hints, as_of: AsOf | None) -> None:
        self._out, self._hints, self._as_of, self._lakes = out, hints, as_of, Lakes(as_of)
        self._entered: dict[str, _Entered] = {}
        self._snapshots: dict[str, str] = {}
        self._warnings: list[str] = []
        self._ruled_out: set[str] = set()

    def _live(self, snapshot: Snapshot, files: Sequence[LiveFile]) -> list[InputFile]:
        """Return some files of a snapshot as inputs, and note what their table says of them."""
        self._warnings.append(snapshot.warning)
        self._snapshots |= {file.store.name: snapshot.stamp for file in files}
        self._ruled_out |= {file.store.name for file in files if not file.statistics.may_pass(self._hints.where)}
        return [
            InputFile(
                file.store,
                file.size,
                file.stamp,
                in_table=file.in_table,
                newest=math.inf if self._hints.since is None else file.statistics.newest(self._hints),
            )
            for file in files
        ]

    def _whole_table(self, table: Store, snapshot: Snapshot, present: Collection[str] = ()) -> list[InputFile]:
        """Return all the live files of a lake table. Raises `InputError` if there are none, or one is missing.

        `present` holds the names of files that are known to exist, which are not looked up again.
        """
        if not (files := self._live(snapshot, snapshot.files)):
            raise InputError(f"{table}: the table has no rows.")
        for file in files:
            if file.name not in present and file.name not in self._ruled_out and file.store.entry() is None:
                state = "damaged" if self._as_of is None else "no longer whole at --as-of, as after a vacuum"
                raise InputError(f"{table}: the table is {state}; its live file {file.store} is missing.")
        return files

    def _within_table(self, place: Store, names: Collection[str]) -> list[InputFile] | None:
        """Return the live files among `names`, which are relative to `place`, or None if that is in no lake table.

        A partition's folder also stands for the files of that partition that are stored elsewhere.
        """
        if not (found := self._lakes.around(place, [place.path(name) for name in names])):
            return None
        (table, snapshot), real = found, place.real().name
        if table.name not in self._entered:
            ages = {file.store.name: age for age, file in enumerate(snapshot.files)}
            self._entered[table.name] = _Entered(snapshot, ages, set())
        _, ages, chosen = self._entered[table.name]
        wanted = {path for name in names if (path := f"{real}/{name}".rstrip("/")) in ages}
        if "" not in names:
            wanted |= partitions.in_partition(snapshot.files, real.removeprefix(table.name))
        chosen |= wanted
        return self._live(snapshot, [snapshot.files[age] for age in sorted(ages[name] for name in wanted)])

    def _in_folder(self, place: Store) -> list[InputFile]:
        """Return the data files below a folder, in order of name. Of a lake table there, only the live files count.

        The run's own results are left out, and so is whatever `is_side_file` says is not data.
        """
        if place.is_local:
            found = dict.fromkeys(path.removeprefix(place.path()).lstrip("/") for path in _walk(place))
        else:
            found = dict(place.listing())
        roots = {root: formats for root, formats in roots_among(found).items() if not is_side_file(root)}
        if "" not in roots and (live := self._within_table(place, found)) is not None:
            return live
        files, plain = [], (name for name in found if not is_side_file(name) and not name.startswith(tuple(roots)))
        for name in sorted({*roots, *plain}, key=in_natural_order):
            file = place.at(place.path(name.rstrip("/")))
            if name in roots:
                present = {f"{place.name}/{path}" for path in found if path.startswith(name)}
                files += self._whole_table(file, self._lakes.snapshot(file, roots[name]), present)
            elif not _is_output(file, self._out):
                entry = found[name]
                files.append(InputFile(file, *entry) if entry and entry.stamp else _stamped(file, _describe(file)))
        return files

    def _files_at(self, place: Store, is_chosen: bool) -> list[InputFile]:
        """Return the input files for one path: a file, a folder, a lake table or a place inside one.

        `is_chosen` says that the user named the path, and no glob found it. A Delta log or an Iceberg metadata file
        named in that way stands for its table. A file that is no longer live in its table gives an empty list. Raises
        `InputError` for a missing path, a pipe, a device or a file of unknown size.
        """
        info = _describe(place)
        if is_chosen and (table := self._lakes.by_metadata(place)):
            return self._whole_table(*table)
        if info["type"] == "directory":
            return self._in_folder(place)
        if info["type"] != "file":
            raise InputError(f"{place}: pipes and devices cannot be read by several tasks; save the data to a file.")
        if info.get("size") is None:
            raise InputError(f"{place}: the server does not tell the file's size; download it first.")
        live = self._within_table(place, [""])
        return [_stamped(place, info)._replace(is_chosen=is_chosen)] if live is None else live

    def _matching(self, pattern: Store) -> list[InputFile]:
        """Return the input files that a glob matches, in order of name, and those of lake tables in commit order."""
        matches = sorted(pattern.matches(), key=lambda match: in_natural_order(match.name))
        kept = (match for match in matches if not is_side_file(match.name.rpartition("/")[2]))
        files = {file.name: file for match in kept for file in self._files_at(match, False)}  # `**` matches some twice.
        live = itertools.chain.from_iterable(table.ages for table in self._entered.values())
        ranks = {name: rank for rank, name in enumerate(live)}
        inputs = (file for file in files.values() if not _is_output(file.store, self._out))
        return sorted(inputs, key=lambda file: ranks.get(file.name, -1))

    def expand(self, place: Store | CatalogTable, storage: Mapping[str, Any] | None) -> list[InputFile]:
        """Return the input files for a path, a glob or a catalog's table. A name that exists is not taken for a glob.

        Raises `InputError` if the place is among the results in `out`, or has no data file. The list may be empty only
        within a lake table, where the shell's glob may have found a file that was dropped.
        """
        if isinstance(place, CatalogTable):
            return self._whole_table(*self._lakes.in_catalog(place, storage))
        if _is_output(place, self._out):
            raise InputError(
                f"{place} is among the results in --out, which this run would replace; choose another --out."
            )
        is_glob = any(mark in place.name for mark in "*?[") and place.entry() is None
        files = self._matching(place) if is_glob else self._files_at(place, True)
        if not files and not place.real().name.startswith(tuple(f"{root}/" for root in self._entered)):
            raise InputError(f"{place}: the {'pattern matches' if is_glob else 'folder holds'} no data file.")
        return files

    def listing(self, files: Sequence[InputFile]) -> Listing:
        """Return the files that may hold a wanted row, with the warnings about all that was expanded.

        Raises `InputError` if none may, or if an earlier version was asked of a file that is in no table.
        """
        plain = [file for file in files if file.name not in self._snapshots]
        if plain and self._as_of is not None:
            raise InputError(f"{plain[0].name} is in no Delta or Iceberg table, so --as-of cannot be applied to it.")
        self._ruled_out |= {file.name for file in plain if not path_may_pass(file.name, self._hints.where)}
        if not (wanted := [file for file in files if file.name not in self._ruled_out]):
            raise InputError(f"No row of the input passes --where {' and '.join(map(repr, self._hints.where))}.")
        warnings = [*self._warnings, *(warning_about_plain_file(file.store) for file in plain)]
        warnings += [
            partitions.warning_about_choice(root, table.snapshot.files, table.chosen)
            for root, table in self._entered.items()
        ]
        return Listing(wanted, list(filter(None, dict.fromkeys(warnings))), self._snapshots, len(files) - len(wanted))


def _place_of(location: Location | Store, storage: Mapping[str, Any] | None) -> Store | CatalogTable:
    """Return the store or the catalog's table that an input names. A local file of that very name comes first."""
    if isinstance(location, Store):
        return location
    is_table = isinstance(location, str) and location.startswith("iceberg:") and not Path(location).exists()
    try:
        return catalog_table(str(location)) if is_table else Store(location, storage)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{location}: a table in a catalog is given as {error}.") from None


def list_inputs(
    locations: Sequence[Location | Store],
    storage: Mapping[str, Any] | None = None,
    *,
    out: Store | None = None,
    hints: Hints = Hints(),  # noqa: B008
    as_of: AsOf | None = None,
) -> Listing:
    """Expand these files, folders, globs and lake tables into the files to read, in order.

    The run's own results are never among them, even if `out` lies in an input folder. Nor are files that cannot match
    `hints.where`, by their partition or their table's statistics. A place inside a lake table that has no live file is
    logged and skipped. Raises `InputError` if any other place has no data file, or if nothing is left.
    """
    if not (places := [_place_of(location, storage) for location in locations]):
        raise InputError("No input was given.")
    lister = _Lister(out, hints, as_of)
    found = [lister.expand(place, storage) for place in places]
    if dead := [place for place, files in zip(places, found, strict=True) if not files]:
        cause = f"{dead[0]}: this lies in a lake table, and holds none of the files that are live there now"
        if not any(found):
            raise InputError(f"{cause}.")
        log.info("passing over %s", cause)
    listing = lister.listing([file for files in found for file in files])
    return listing._replace(places=[place for place in places if isinstance(place, Store)])
