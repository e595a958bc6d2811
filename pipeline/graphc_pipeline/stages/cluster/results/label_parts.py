"""Write each part of `labels/`, and of `changes/`, from the patches of its vertices.

A vertex with no edge is in no bundle, and is a patch by itself.
"""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import Ints
from graphc_core.graph.ordering import take
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import Segment, read_arrays, regroup
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.hierarchy.splits_table import read_tree
from graphc_pipeline.stages.cluster.labelling import BundleLabels
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import ITEM, Table, TablePart, kind_codes

_IDS_AT_ONCE = 1 << 16


class _Numbering(NamedTuple):
    """How all patches are numbered: those of each bundle in turn, and then the lone vertices."""

    firsts: list[int]  # For each shard's file, the first patch of its bundle.
    lone_shift: int  # From a lone vertex's component to its patch.


class _Components(NamedTuple):
    """The parts of a table of components that hold a range of vertices."""

    table: Table
    skipped: int  # Rows of those parts that come before the range.

    def read(self, vertices: int) -> Ints:
        """Return the component of each vertex in the range, which has so many `vertices`."""
        return self.table.column("component")[self.skipped :][:vertices]


class LabelPart(NamedTuple):
    """Says where to find the labels of one part of `vertices/`."""

    vertices: Table
    first: int  # Vertex.
    components: _Components  # As any constraints have joined them.
    own_components: _Components | None  # Before that, if there are constraints. Their parts may be cut elsewhere.
    segments: Sequence[Segment]
    numbering: _Numbering
    clusters: Part  # Of each patch.
    has_int_ids: bool  # All the graph's ids are whole numbers.

    def columns(self, context: TaskContext) -> dict[str, Ints]:
        """Return the component, leaf and cluster of each of the part's vertices."""
        components = self.components.read(self.vertices.rows)
        leaves, patches = components.copy(), components + np.int32(self.numbering.lone_shift)
        for shift, (own, own_leaves, own_patches) in zip(
            self.numbering.firsts, read_arrays(context.store, self.segments), strict=True
        ):
            places = own - np.int32(self.first)
            leaves[places], patches[places] = own_leaves, own_patches + np.int32(shift)
        return {"component": components, "leaf": leaves, "cluster": take(context.array(self.clusters), patches)}

    def task(self, function: Any, *arguments: Any, mapped: int = 0) -> Task[Any]:
        """Return the task `function(context, self, *arguments)`, with an estimate of its memory.

        `mapped` is the size of any further files that it memory-maps, which do not count towards its minimum memory.
        """
        memory = 5 * self.vertices.parts[0]["bytes"] + 90 * self.vertices.rows + 12 * self.components.table.rows
        return Task(function, (self, *arguments), memory + self.clusters["bytes"] + mapped, memory)


class Paths(NamedTuple):
    """What gives each leaf of a nested run its path."""

    splits: Table
    numbers: Part  # Of the sets below the first level.


class Labelled(TypedDict):
    """The files that were written for one part of `vertices/`."""

    labels: TablePart
    item_clusters: Part
    changes: NotRequired[TablePart]  # The vertices that are new or have moved.


def _are_integers(ids: pa.Array) -> bool:
    """Say whether each id is exactly how some int64 is written."""
    try:
        return bool(ids.cast(pa.int64()).cast(ids.type).equals(ids))
    except pa.ArrowInvalid:
        return False


def _has_int_ids(_: TaskContext, vertices: Table) -> bool:
    """Say whether all the ids of a graph are whole numbers with no leading zero. The first that is not ends this."""
    for index in range(len(vertices.parts)):
        with vertices.opened(index) as file:
            batches = file.iter_batches(_IDS_AT_ONCE, columns=["id"], use_threads=False)
            if not all(_are_integers(batch["id"]) for batch in batches):
                return False
    return True


def label_parts(
    engine: Engine, clustered: Sequence[BundleLabels], tables: Mapping[str, Table], first_lone: int, clusters: Part
) -> list[LabelPart]:
    """Return, for each part of `vertices/`, where its labels are."""
    vertices, files = tables["vertices"], [file for bundle in clustered for file in bundle["vertices"]]
    firsts = [0, *itertools.accumulate(bundle["count"] for bundle in clustered)]
    by_file = [first for first, bundle in zip(firsts, clustered, strict=False) for _ in bundle["vertices"]]
    numbering, parts = _Numbering(by_file, firsts[-1] - first_lone), []
    (has_int_ids,) = engine.run("checking ids", [Task(_has_int_ids, (vertices,), 3 * vertices.parts[0]["bytes"])])
    starts, stored = vertices.starts, tables.get("own_components")
    for index, segments in enumerate(regroup(engine, files, len(vertices.parts))):
        own, first, stop = vertices.only(index, index + 1), starts[index], starts[index + 1]
        components = _Components(*tables["components"].holding_rows(first, stop))
        unjoined = _Components(*stored.holding_rows(first, stop)) if stored else None
        parts.append(LabelPart(own, first, components, unjoined, segments, numbering, clusters, has_int_ids))
    return parts


def _write_changes(context: TaskContext, labels: Mapping[str, Any], before: Ints, old_ids: Any) -> TablePart:
    """Write the rows of `changes/` for the vertices of one part that are new or have another cluster id."""
    ids_before = (
        np.where(before >= 0, old_ids.take(before, mode="clip"), -1) if len(old_ids) else before.astype(np.int64)
    )
    rows = np.flatnonzero(ids_before != labels["cluster_id"])
    columns = {name: labels[name].take(rows) for name in ("id", "kind")} | {"after": labels["cluster_id"][rows]}
    return context.save_table("changes", columns | {"before": pa.array(ids_before[rows], mask=before[rows] < 0)})


def write_labels(
    context: TaskContext, part: LabelPart, before: Part | None, ids: Part | None, paths: Paths | None
) -> Labelled:
    """Write one part of `labels/`, the clusters of its items, and after a previous run its part of `changes/`.

    `before` holds these vertices' clusters in the previous run. `ids` holds the lasting ids of this run's clusters, and
    then those of the previous run's. A nested run has `paths`.
    """
    (table,) = part.vertices.read(coded=["kind"])
    columns = {"id": table["id"], "kind": table["kind"], "vertex": table["vertex"].to_numpy(), **part.columns(context)}
    columns["cluster_id"] = context.array(ids)[columns["cluster"]] if ids else columns["cluster"]
    if part.own_components:
        columns["component"] = part.own_components.read(len(table))
    if part.has_int_ids:
        columns["int_id"] = table["id"].cast(pa.int64()).to_numpy()
    if paths:
        tree, numbers = read_tree(paths.splits), context.array(paths.numbers)
        columns["path"] = pa.ListArray.from_arrays(*tree.paths(columns["leaf"], columns["cluster_id"], numbers))
    written: Labelled = {
        "labels": context.save_table("labels", columns),
        "item_clusters": context.save_arrays("items", columns["cluster"][kind_codes(table["kind"]) == ITEM]),
    }
    if before and ids:
        written["changes"] = _write_changes(context, columns, context.array(before), context.array(ids, 1))
    return written
