"""Measure anyone's labels on an ingested graph, holding a few integers per vertex and no more.

The labels are spilled into the hash buckets that the parts of `vertices/` are, and joined part by part.
The names of their clusters are numbered in the same way.
"""

from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_core.graph.arrays import Ints
from graphc_core.graph.measures import agreement
from graphc_core.graph.objective import Objective
from graphc_core.graph.ordering import group_by
from graphc_ingestion.cleaning import ids
from graphc_ingestion.errors import InputError
from graphc_ingestion.side_tables.labels import label_batches
from graphc_ingestion.texts import from_arrow
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.stages.quality import measure
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.tables import Table

_NAMED = 5
_SCHEMA = pa.schema({"key": pa.large_binary(), "number": pa.int32()})
MEMORY_PER_VERTEX = 24


def _keys(table: pa.Table, is_bipartite: bool) -> pa.Array:
    """Return a key for each row that identifies its vertex: the id, after the kind if the graph is bipartite."""
    texts = table["id"].combine_chunks().cast(pa.large_binary())
    if not is_bipartite:
        return texts
    kinds = table["kind"].combine_chunks().cast(pa.large_binary())
    return pc.binary_join_element_wise(kinds, texts, pa.scalar(b" ", pa.large_binary()))


class _Complaints:
    """Counts the vertices that are wrong in each way, and names the first few."""

    def __init__(self) -> None:
        self._found: dict[str, tuple[int, list[str]]] = {}

    def add(self, problem: str, keys: pa.Array) -> None:
        """Record that the vertices with these keys have a problem."""
        if len(keys):
            count, named = self._found.get(problem, (0, []))
            named += [repr(key.decode(errors="replace")) for key in keys[:_NAMED].to_pylist()]
            self._found[problem] = count + len(keys), named[:_NAMED]

    def refuse(self, headline: str) -> None:
        """Raise an error that lists the problems under a headline, if there are any."""
        lines = [
            f"{count:,} {problem}: {', '.join(named)}{', ...' * (count > _NAMED)}"
            for problem, (count, named) in self._found.items()
        ]
        if lines:
            raise InputError("\n  ".join([headline, *lines]))


class _Buckets:
    """Holds keys with a number each in a temporary file. Iterating gives a table for each hash bucket."""

    def __init__(self, file: IO[bytes], count: int) -> None:
        self._file = file
        self._extents: list[list[tuple[int, int]]] = [[] for _ in range(count)]

    def add(self, keys: pa.Array, numbers: Ints, by: pa.Array) -> None:
        """Write each key and its number to the bucket of its entry in `by`."""
        rows, count = pa.record_batch([keys, numbers], schema=_SCHEMA), len(self._extents)
        starts, order = group_by(ids.buckets_of(from_arrow(by), count), count)
        for bucket in np.flatnonzero(np.diff(starts)).tolist():
            data = rows.take(order[starts[bucket] : starts[bucket + 1]]).serialize()
            self._extents[bucket].append((self._file.tell(), len(data)))
            self._file.write(data)

    def __iter__(self) -> Iterator[pa.Table]:
        for extents in self._extents:
            batches = []
            for position, size in extents:
                self._file.seek(position)
                batches.append(pa.ipc.read_record_batch(pa.py_buffer(self._file.read(size)), _SCHEMA))
            yield pa.Table.from_batches(batches, _SCHEMA)


def _spill(files: Sequence[InputFile], is_bipartite: bool, labels: _Buckets, names: _Buckets) -> Ints:
    """Read the label files into the buckets, and return an array that maps provisional numbers to clusters.

    Each batch numbers its cluster names separately, and `labels` stores those provisional numbers. The array gives one
    final number to all that stand for the same name.
    """
    count = 0
    for source in files:
        with source.as_side_table() as opened:
            for batch in label_batches(opened, is_bipartite):
                coded = batch["cluster"].combine_chunks().dictionary_encode()
                numbers = np.arange(count, count + len(coded.dictionary), dtype=np.int32)
                count += len(numbers)
                names.add(coded.dictionary, numbers, by=coded.dictionary)
                labels.add(_keys(batch, is_bipartite), numbers[coded.indices], by=batch["id"].combine_chunks())
    clusters, count = np.empty(count, np.int32), 0
    for bucket in names:
        coded = bucket["key"].combine_chunks().dictionary_encode()
        clusters[bucket["number"].to_numpy()] = coded.indices.to_numpy() + count
        count += len(coded.dictionary)
    return clusters


def _clusters_of(
    context: TaskContext, files: Sequence[InputFile], vertices: Table, is_bipartite: bool, *, may_omit: bool = False
) -> Ints:
    """Return each vertex's cluster as the label files give it.

    Raises `InputError` if they label an unknown vertex, label one twice, or leave one out. With `may_omit`, a vertex
    that is left out gets -1 instead.
    """
    clusters, complaints = np.full(vertices.rows, -1, np.int32), _Complaints()
    with context.scratch.file() as one, context.scratch.file() as other:
        labels, names = (_Buckets(file, len(vertices.parts)) for file in (one, other))
        numbers = _spill(files, is_bipartite, labels, names)
        parts = context.space.counted(vertices.read(["id", "kind"]))
        for start, part, given in zip(vertices.starts, parts, labels, strict=False):
            known = _keys(part, is_bipartite)
            found = pc.index_in(given["key"], value_set=known).fill_null(-1).to_numpy()
            times = np.bincount(found[found >= 0], minlength=len(known))
            complaints.add("missing from the labels", known.filter((times == 0) & (not may_omit)))
            complaints.add("unknown to the graph", given["key"].filter(found < 0))
            complaints.add("labelled more than once", known.filter(times > 1))
            clusters[start + found[found >= 0]] = numbers[given["number"].to_numpy()[found >= 0]]
    rule = (
        "may label only vertices of the graph, each once"
        if may_omit
        else "does not label each vertex of the graph once"
    )
    complaints.refuse(f"{files[0].store} {rule}.")
    return clusters


def score(
    context: TaskContext,
    vertices: Table,
    edges: Table,
    is_bipartite: bool,
    objective: Objective,
    labels: Sequence[InputFile],
    truth: Sequence[InputFile],
) -> dict[str, Any]:
    """Return the measures of the `labels` on the graph, and their agreement with the `truth` if that is given."""
    context.space.expect(len(vertices.parts) * (1 + bool(truth)) + len(edges.parts))
    clusters = _clusters_of(context, labels, vertices, is_bipartite)
    quality = measure(objective, clusters, context.space.counted(edges.edges(objective.weight_quantum is not None)))
    if truth:
        true_clusters = _clusters_of(context, truth, vertices, is_bipartite, may_omit=True)
        is_known = true_clusters >= 0
        if not is_known.any():
            raise InputError(f"--truth {truth[0].store} labels no vertex; give it some rows, or leave the option out.")
        clusters, true_clusters = clusters[is_known], true_clusters[is_known]
        quality |= agreement(clusters, true_clusters)
        quality["truth_vertices"] = len(clusters)
    return quality
