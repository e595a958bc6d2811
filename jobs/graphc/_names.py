"""Put names to the vertices that are about to be shown."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from graphc._calls import NameOptions
from graphc_ingestion.errors import InputError
from graphc_ingestion.side_tables.table import SAMPLE
from graphc_ingestion.side_tables.titles import Title, read_titles
from graphc_pipeline.events import log
from graphc_pipeline.options import name_columns
from graphc_pipeline.stages.lookup import find_vertices
from graphc_pipeline.storage.inputs import InputFile, list_inputs
from graphc_pipeline.storage.tables import Table

_PARTS_SEARCHED = 16


class NameFiles(NamedTuple):
    """The files of `--names`, and the columns of `--name-columns`."""

    files: Sequence[InputFile]
    columns: Sequence[str] | None


def name_files(options: NameOptions) -> NameFiles:
    """Return the files that `--names` stands for, of which there are none if it is not given."""
    files = list_inputs([options.names], options.storage_options).files if options.names else []
    return NameFiles(files, name_columns(options.name_columns) if options.name_columns else None)


def _titles(names: NameFiles, wanted: set[str]) -> Iterator[Title]:
    """Yield the titles in the files that may be of the `wanted` ids."""
    for source in names.files:
        log.info("reading names from %s", source.name)
        with source.as_side_table() as opened:
            yield from read_titles(opened, wanted, names.columns)


def add_names(names: NameFiles, shown: Sequence[dict[str, Any]], vertices: Table) -> None:
    """Set the `name` of each vertex in `shown` to its title in `names`, or to None, in place.

    Each vertex needs an `id` and a `kind`. Reading stops once all have a name, not counting users if the files give no
    kinds. If none gets a name, a sample of the files' ids is looked up in `vertices`: a match only logs a warning, and
    no match raises `InputError`.
    """
    unnamed: dict[str, list[dict[str, Any]]] = {}
    for vertex in shown:
        vertex["name"] = None
        unnamed.setdefault(vertex["id"], []).append(vertex)
    files, sample, has_kinds = names.files, list[str](), False
    for title in _titles(names, set(unnamed)):
        sample += [title.id] * (len(sample) < SAMPLE and bool(title.id))
        has_kinds |= title.kind is not None
        for vertex in unnamed.get(title.id, ()):
            if vertex["kind"] in (title.kind or "item", "node") and not vertex["name"]:
                vertex["name"] = title.name or None
        if title.id in unnamed and all(one["name"] or (one["kind"] == "user" and not has_kinds) for one in shown):
            break
    if not files or any(vertex["name"] for vertex in shown):
        return
    if not sample:
        raise InputError(f"{files[0].name} names no vertex of this graph: no row has both an id and a name.")
    if not find_vertices(vertices, sample, _PARTS_SEARCHED):
        ours = [vertex["id"] for vertex in sorted(shown, key=lambda vertex: vertex["kind"] == "user")]
        theirs, ours_shown = (", ".join(repr(text[:60]) for text in ids[:3]) for ids in (sample, ours))
        raise InputError(
            f"{files[0].name} names no vertex of this graph: its ids are like {theirs}, and the graph's like "
            f"{ours_shown}. Ids are exact text, leading zeros included."
        )
    log.warning("%s has no name for any of the vertices shown", files[0].name)
