"""Join the previous run's labels to this graph's vertices, by kind and id.

Both tables are in the same order of ids, and their parts are equal ranges of hashes. So each part of
`vertices/` is merged with the few earlier parts that overlap it, and nothing is shuffled. If this graph was made by
adding files to that run's, it knows its new vertices, and no id is read.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import Ints
from graphc_core.graph.ordering import take
from graphc_ingestion.cleaning.ids import bucket_starts, places_among
from graphc_ingestion.errors import InputError
from graphc_pipeline.events import log
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.lookup import ordered_ids
from graphc_pipeline.storage.manifest import ROLES, next_id_after
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import IS_NEW, Table, TablePart

_LEAST_KNOWN = 0.75  # Of the vertices of either run.


class NoSharedVertex(InputError):
    """The previous run and this graph have no vertex in common."""


class Previous(NamedTuple):
    """The tables and summary of the previous run. On the first night its tables have no parts."""

    name: str | None
    labels: Table
    clusters: Table
    edges: Table  # It has no parts if they are no longer at hand.
    splits: Table  # This and the next have parts only if it was a nested run.
    communities: Table
    constraints: Table  # It has parts only if the run had any.
    summary: Mapping[str, Any]
    objections: Sequence[str] = ()  # To starting the search from its labels.
    first_new_id: int = 0  # Runs that were discarded may have used the ids below this.
    is_extended: bool = False  # Today's graph was made by adding files to its graph.

    @property
    def id_column(self) -> str:
        """The column with its cluster ids. A run that followed no other has its cluster numbers as ids."""
        return "cluster_id" if "changes" in self.summary else "cluster"

    @property
    def is_nested(self) -> bool:
        """Whether it has a tree of communities."""
        return bool(self.communities.parts)

    @property
    def next_id(self) -> int:
        """The lowest number that no cluster or community has ever had."""
        return max(next_id_after(self.summary) if self.summary else 0, self.first_new_id)


class _JoinedPart(TypedDict):
    """What the previous run says of one part of `vertices/`."""

    before: Part  # Each vertex's previous cluster, or -1.
    leaves: Part | None  # The same for its leaf, if that run was nested.
    numbers: Part  # Today's number of each previous vertex in this part's range of hashes, or -1.
    known: int
    gone: list[TablePart]  # Of `changes/`.


class Joined(NamedTuple):
    """What the previous run says of all this graph's vertices."""

    previous: Previous
    before: list[Part]  # For each part of `vertices/`.
    leaves: list[Part]  # The same, if the previous run was nested.
    numbers: list[Part]  # Laid end to end, today's number of each previous vertex, or -1.
    known: int  # Vertices in both runs.
    gone: list[TablePart]


def _join_by_id(
    context: TaskContext,
    vertices: Table,
    index: int,
    count: int,
    first: int,
    labels: Table,
    id_column: str,
    is_nested: bool,
) -> _JoinedPart:
    """Find the previous cluster of each vertex in part `index` of `count`, and write the vertices that are gone.

    The part's vertices are numbered from `first`.
    """
    (table,) = vertices.read(["id", "kind"], coded=["kind"])
    today, gone, numbers = ordered_ids(table), [], [np.empty(0, np.int32)]
    before = {name: np.full(len(table), -1, np.int32) for name in (("cluster", "leaf") if is_nested else ("cluster",))}
    del table
    for number, earlier in enumerate(labels.read([*{"id", "kind", *before, id_column}], coded=["kind"])):
        theirs = ordered_ids(earlier)
        start, stop = bucket_starts(theirs.hashes, count)[index : index + 2].tolist()
        places, earlier = places_among(theirs, today)[start:stop], earlier[start:stop]
        for name, values in before.items():
            values[places[places >= 0]] = earlier[name].to_numpy()[places >= 0]
        numbers.append(np.where(places >= 0, places + first, -1).astype(np.int32))
        if len(rows := earlier.filter(places < 0)):
            columns = {"id": rows["id"], "kind": rows["kind"], "before": rows[id_column].to_numpy()}
            gone.append(context.save_table("changes", columns | {"after": pa.nulls(len(rows), pa.int64())}, number))
    return {
        "before": context.save_arrays("before", before["cluster"]),
        "leaves": context.save_arrays("leaves", before["leaf"]) if is_nested else None,
        "numbers": context.save_arrays("numbers", np.concatenate(numbers)),
        "known": int((before["cluster"] >= 0).sum()),
        "gone": gone,
    }


def _join_by_order(
    context: TaskContext, roles: Table, first: int, labels: Table, skipped: int, is_nested: bool
) -> _JoinedPart:
    """Give the vertices of one part that are not new, in turn, the clusters in `labels` after the first `skipped`.

    The part's vertices are numbered from `first`.
    """
    known, saved = np.flatnonzero(roles.column("roles") < IS_NEW), {}
    for name in ("cluster", "leaf") if is_nested else ("cluster",):
        values = np.full(roles.rows, -1, np.int32)
        values[known] = labels.column(name)[skipped : skipped + len(known)]
        saved[name] = context.save_arrays(name, values)
    numbers = context.save_arrays("numbers", known.astype(np.int32) + np.int32(first))
    return {
        "before": saved["cluster"],
        "leaves": saved.get("leaf"),
        "numbers": numbers,
        "known": len(known),
        "gone": [],
    }


def _tasks_by_order(roles: Table, previous: Previous) -> list[Task[_JoinedPart]]:
    """Return the tasks that join each part of `vertices/` by its `roles`."""
    starts, known, tasks = roles.starts, 0, []
    for index, part in enumerate(roles.parts):
        labels, skipped = previous.labels.holding_rows(known, known + part["known"])
        arguments = roles.only(index, index + 1), starts[index], labels, skipped, previous.is_nested
        memory = 30 * part["rows"] + sum(2 * one["bytes"] + 12 * one["rows"] for one in labels.parts)
        tasks.append(Task(_join_by_order, arguments, memory))
        known += part["known"]
    return tasks


def _tasks_by_id(vertices: Table, previous: Previous) -> list[Task[_JoinedPart]]:
    """Return the tasks that join each part of `vertices/` by its ids."""
    count, starts, tasks = len(vertices.parts), vertices.starts, []
    for index, part in enumerate(vertices.parts):
        labels = previous.labels.overlapping_bucket(index, count)
        memory = sum(5 * one["bytes"] + 50 * one["rows"] for one in (part, *labels.parts[:2]))
        arguments = vertices.only(index, index + 1), index, count, starts[index], labels, previous.id_column
        tasks.append(Task(_join_by_id, (*arguments, previous.is_nested), memory))
    return tasks


def _examples(table: Table) -> str:
    """Return a few of a table's ids, as text for a message."""
    largest = int(np.argmax([part["rows"] for part in table.parts]))
    (part,) = table.only(largest, largest + 1).read(["id", "kind"])
    return ", ".join(f"{row['kind']} {row['id'][:60]!r}" for row in part[:3].to_pylist())


def join_previous(engine: Engine, tables: Mapping[str, Table], previous: Previous) -> Joined:
    """Find every vertex's previous cluster. A previous run that shares no vertex with this graph is an error."""
    vertices = tables["vertices"]
    tasks = _tasks_by_order(tables[ROLES], previous) if previous.is_extended else _tasks_by_id(vertices, previous)
    parts = engine.run("joining the previous labels", tasks)
    known, gone = sum(part["known"] for part in parts), [table for part in parts for table in part["gone"]]
    if known + Table(engine.store, gone).rows != previous.labels.rows:
        raise InputError(f"The labels of {previous.name} are not in the order that graphc stores them in.")
    if previous.labels.rows and not known:
        raise NoSharedVertex(
            f"--previous {previous.name} shares no vertex with this graph, and is left as it is. Its vertices are like "
            f"{_examples(previous.labels)}, and this graph's like {_examples(vertices)}. Check the input; "
            "to start afresh, pass --overwrite in place of --previous."
        )
    before, numbers = [part["before"] for part in parts], [part["numbers"] for part in parts]
    return Joined(previous, before, [part["leaves"] for part in parts if part["leaves"]], numbers, known, gone)


def can_start_from(joined: Joined, vertices: int) -> bool:
    """Say whether the previous labels are fit to start the search from, and log the reason if not."""
    if not joined.known:
        return False
    reasons = list(joined.previous.objections)
    if joined.known < _LEAST_KNOWN * max(vertices, joined.previous.labels.rows):
        reasons.append("too many vertices are new or gone")
    if reasons:
        log.info("searching from nothing, since %s; cluster ids are still carried on", reasons[0])
    return not reasons


def clusters_before(context: TaskContext, parts: list[Part], vertices: int, names: Ints) -> Ints:
    """Return the previous cluster or leaf of the vertices with these `names`, or -1 for a new one."""
    before = context.space.zeros(vertices, np.int32)
    np.concatenate([context.array(part) for part in parts], out=before)
    return take(before, names)
