"""Join the titles of `--names` to the vertices. Titles are shuffled to the parts of `vertices/` by their ids' hash."""

import itertools
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.cleaning.ids import buckets_of
from graphc_ingestion.cleaning.rows import as_integers, with_plain_spaces
from graphc_ingestion.side_tables.titles import Title, no_match, read_titles
from graphc_ingestion.texts import from_arrow
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import Segment, ShuffleFile, read_rows, regroup, save_rows, size_of
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.tables import Table, TablePart

_BATCH, _MEMORY = 1 << 17, 1 << 28  # In titles, and in bytes.
_EXAMPLES = 3


class _Scattered(TypedDict):
    """The titles of one file."""

    files: list[ShuffleFile]
    examples: list[str]  # Its first ids.


def _rows_of(titles: Sequence[Title]) -> pa.Table:
    """Return titles as a table, followed by their rows again under any other spelling that the graph may have."""
    ids, names, kinds = zip(*titles, strict=True)
    texts = pa.array([text.encode(errors="replace") for text in ids], pa.large_binary())
    columns = {"name": pa.array(names, pa.large_string()), "kind": pa.array([kind or "item" for kind in kinds])}
    rows, respelt = pa.table({"id": texts} | columns), as_integers(with_plain_spaces(texts)[0])
    return pa.concat_tables([rows, rows.set_column(0, "id", respelt).filter(pc.not_equal(texts, respelt))])


def _scatter_titles(context: TaskContext, file: InputFile, columns: Sequence[str] | None, parts: int) -> _Scattered:
    """Send each title in a file to the part of `vertices/` that would hold its id."""
    found: _Scattered = {"files": [], "examples": []}
    with file.as_side_table() as source:
        titles = (title for title in read_titles(source, None, columns) if title.id)
        while batch := list(itertools.islice(titles, _BATCH)):
            rows, label = _rows_of(batch).combine_chunks(), f"titles-{len(found['files'])}"
            keys = buckets_of(from_arrow(rows["id"].chunk(0)), parts)
            found["files"].append(save_rows(context, label, keys, parts, rows))
            found["examples"] = found["examples"] or [title.id for title in batch[:_EXAMPLES]]
    return found


def _write_names(context: TaskContext, vertices: Table, segments: Sequence[Segment]) -> TablePart:
    """Write the part of `names/` for one part of `vertices/`. A vertex takes the first title that fits its kind."""
    (part,), titles = vertices.read(), read_rows(context.store, segments)
    ids, places = part["id"].cast(pa.large_binary()), np.full(len(part), -1)
    for kind in part["kind"].unique().to_pylist():
        fitting = np.arange(len(titles)) if kind == "node" else np.flatnonzero(pc.equal(titles["kind"], kind))
        found = pc.index_in(ids, titles["id"].take(fitting).combine_chunks()).fill_null(-1).to_numpy()
        is_named = (found >= 0) & pc.equal(part["kind"], kind).to_numpy()
        places[is_named] = fitting[found[is_named]]
    named = part.filter(places >= 0)
    columns = {"id": named["id"], "kind": named["kind"], "vertex": named["vertex"].to_numpy()}
    return context.save_table("names", columns | {"name": titles["name"].take(places[places >= 0])})


def join_names(engine: Engine, vertices: Table, files: Sequence[InputFile], columns: Sequence[str] | None) -> Table:
    """Write `names/`, with a part for each part of `vertices/`. Raises `InputError` if no vertex gets a name."""
    count = len(vertices.parts)
    scattered = engine.run("reading names", [Task(_scatter_titles, (file, columns, count), _MEMORY) for file in files])
    names = Table(engine.store, [])
    if shuffled := [file for one in scattered for file in one["files"]]:
        tasks = [
            Task(_write_names, (vertices.only(at, at + 1), segments), 4 * size_of(segments) + 100 * part["rows"])
            for at, (part, segments) in enumerate(zip(vertices.parts, regroup(engine, shuffled, count), strict=True))
        ]
        names = Table(engine.store, engine.run("joining names", tasks))
    if not names.rows:
        examples = vertices.rows_at(np.arange(min(vertices.rows, 100)), "id", "kind").to_pylist()
        raise no_match(files[0].name, [text for one in scattered for text in one["examples"]], examples)
    return names
