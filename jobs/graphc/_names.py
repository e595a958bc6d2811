"""Put names to the vertices that are about to be shown."""

from collections.abc import Iterator, Sequence
from typing import Any

from graphc._calls import NameOptions
from graphc_ingestion.errors import InputError
from graphc_ingestion.readers.titles import SAMPLE, Title, read_titles
from graphc_pipeline.events import log
from graphc_pipeline.stages.lookup import find_vertices
from graphc_pipeline.storage.inputs import InputFile, list_inputs
from graphc_pipeline.storage.tables import Table

_PARTS_SEARCHED = 16


def name_files(options: NameOptions) -> list[InputFile]:
    """Return the files that `--names` stands for, or none if it is not given."""
    return list_inputs([options.names], options.storage_options).files if options.names else []


def _titles(files: Sequence[InputFile], wanted: set[str]) -> Iterator[Title]:
    """Yield the titles in the files that may be of the `wanted` ids."""
    for source in files:
        log.info("reading names from %s", source.name)
        with source.store.open(source.size) as file:
            yield from read_titles(source.name, file, source.in_table, wanted)


def add_names(files: Sequence[InputFile], shown: Sequence[dict[str, Any]], vertices: Table) -> None:
    """Set the `name` of each vertex in `shown` to its title in `files`, or to None, in place.

    Each vertex needs an `id` and a `kind`. Reading stops once all have a name, not counting users if the files give no
    kinds. If none gets a name, a sample of the files' ids is looked up in `vertices`: a match only logs a warning, and
    no match raises `InputError`.
    """
    unnamed: dict[str, list[dict[str, Any]]] = {}
    for vertex in shown:
        vertex["name"] = None
        unnamed.setdefault(vertex["id"], []).append(vertex)
    sample, has_kinds = list[str](), False
    for title in _titles(files, set(unnamed)):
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
