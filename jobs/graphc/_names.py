"""Put names to the vertices that are about to be shown, and find a vertex by its name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from graphc._calls import NameOptions
from graphc_ingestion.errors import InputError
from graphc_ingestion.side_tables.table import SAMPLE
from graphc_ingestion.side_tables.titles import Title, no_match, read_titles
from graphc_pipeline.events import log
from graphc_pipeline.option_parsers import name_columns
from graphc_pipeline.stages.lookup import find_vertices
from graphc_pipeline.storage.inputs import InputFile, list_inputs
from graphc_pipeline.storage.tables import Table

_PARTS_SEARCHED, _LISTED = 16, 10


class NameFiles(NamedTuple):
    """The files of `--names`, and the columns of `--name-columns`."""

    files: Sequence[InputFile]
    columns: Sequence[str] | None


def name_files(options: NameOptions) -> NameFiles:
    """Return the files that `--names` stands for, of which there are none if it is not given."""
    files = list_inputs([options.names], options.storage_options).files if options.names else []
    return NameFiles(files, name_columns(options.name_columns) if options.name_columns else None)


def _titles(names: NameFiles, wanted: set[str] | None) -> Iterator[Title]:
    """Yield the titles in the files that may be of the `wanted` ids, or with None all of them."""
    for source in names.files:
        log.info("reading names from %s", source.name)
        with source.as_side_table() as opened:
            yield from read_titles(opened, wanted, names.columns)


def _stored_titles(stored: Table, choose: Callable[[pa.Table], pa.ChunkedArray]) -> Iterator[Title]:
    """Yield the rows of `names/` that a function chooses in each part."""
    for part in stored.read(["id", "name", "kind"]):
        yield from (Title(**row) for row in part.filter(choose(part)).to_pylist())


def _fits(title: Title, vertex: Mapping[str, Any]) -> bool:
    """Say whether a title is of a vertex. One that has no kind is of an item."""
    return bool(vertex["id"] == title.id and vertex["kind"] in (title.kind or "item", "node"))


def find_by_title(names: NameFiles, tables: Mapping[str, Table], text: str, kind: str | None) -> dict[str, Any] | None:
    """Return the row of the vertex whose title is a text or else holds it, in any case, or None if there is none.

    The titles are those in `names`, or else the stored ones. Raises `InputError` if several fit equally.
    """
    wanted = " ".join(text.split()).lower()
    titles = _titles(names, None)
    if not names.files:
        pattern = wanted.encode(errors="replace").decode()
        titles = _stored_titles(
            tables["names"], lambda part: pc.match_substring(part["name"], pattern, ignore_case=True)
        )
    holding: dict[str, list[Title]] = {}
    for title in titles:
        if wanted in title.name.lower():
            holding.setdefault(title.id, []).append(title)
    vertices = find_vertices(tables["vertices"], list(holding), len(tables["vertices"].parts))
    found = []
    for vertex in vertices:
        fitting = [title.name for title in holding[vertex["id"]] if _fits(title, vertex)]
        if fitting and kind in (None, vertex["kind"]):
            found.append((fitting[0], vertex))
    found = [(name, vertex) for name, vertex in found if name.lower() == wanted] or found
    if len(found) > 1:
        lines = [f"{vertex['id']!r}: {name!r}" for name, vertex in sorted(found, key=lambda pair: len(pair[0]))]
        headline = f"{len(found):,} titles hold {text!r}; give one of these ids, or more of the title:"
        raise InputError("\n  ".join([headline, *lines[:_LISTED], *["..."] * (len(lines) > _LISTED)]))
    return found[0][1] if found else None


def add_names(names: NameFiles, shown: Sequence[dict[str, Any]], tables: Mapping[str, Table]) -> None:
    """Set the `name` of each vertex in `shown` to its title in `names` or else its stored one, or None, in place.

    Each vertex needs an `id` and a `kind`. Reading stops once all have a name, not counting users if the files give no
    kinds. If none gets a name, a sample of the files' ids is looked up in the graph: a match only logs a warning, and
    no match raises `InputError`.
    """
    unnamed: dict[str, list[dict[str, Any]]] = {}
    for vertex in shown:
        vertex["name"] = None
        unnamed.setdefault(vertex["id"], []).append(vertex)
    files, sample, has_kinds = names.files, list[str](), False
    titles = _titles(names, set(unnamed))
    if not files and "names" in tables:
        titles = _stored_titles(tables["names"], lambda part: pc.is_in(part["id"], pa.array(list(unnamed))))
    for title in titles:
        sample += [title.id] * (len(sample) < SAMPLE and bool(title.id))
        has_kinds |= title.kind is not None
        for vertex in unnamed.get(title.id, ()):
            if _fits(title, vertex) and not vertex["name"]:
                vertex["name"] = title.name or None
        if (
            files
            and title.id in unnamed
            and all(one["name"] or (one["kind"] == "user" and not has_kinds) for one in shown)
        ):
            break
    if not files or any(vertex["name"] for vertex in shown):
        return
    if not sample or not find_vertices(tables["vertices"], sample, _PARTS_SEARCHED):
        raise no_match(files[0].name, sample, shown)
    log.warning("%s has no name for any of the vertices shown", files[0].name)
