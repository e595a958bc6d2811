"""Give the clusters ids that last from the previous run, and say what has changed since."""

from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np

from graphc_core.graph.lineage import Overlaps, follow, overlaps_of
from graphc_core.graph.tally import SIZE
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.previous import Joined
from graphc_pipeline.stages.cluster.results.label_parts import Labelled, LabelPart
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table, TablePart

_FOLLOWING = 50  # Bytes for each cluster of either run.


class Followed(TypedDict):
    """The lasting ids of the clusters, and what has become of the previous ones."""

    ids: Part  # Of this run's clusters, then of the previous one's.
    counts: dict[str, int]
    events: list[dict[str, Any]]


def _count_overlaps(context: TaskContext, part: LabelPart, before: Part) -> Part:
    """Save how many vertices of one part each pair of a previous and a present cluster has in common."""
    return context.save_arrays("overlaps", *overlaps_of(context.array(before), part.columns(context)["cluster"]))


def _follow_clusters(
    context: TaskContext, overlaps: Sequence[Part], ranked: Part, earlier: Table, id_column: str, next_id: int
) -> Followed:
    """Give each cluster a lasting id, inherited from a previous cluster that it overlaps or else new.

    Saves the ids of both runs' clusters, and returns them with counts and events that say what changed.
    """
    (tallies, order), (old_ids, old_sizes) = context.arrays(ranked), np.empty((2, earlier.rows), np.int64)
    for start, (ids, sizes) in zip(earlier.starts, earlier.arrays(id_column, "size"), strict=False):
        old_ids[start : start + len(ids)], old_sizes[start : start + len(ids)] = ids, sizes
    parts = [Overlaps(*context.arrays(part)) for part in overlaps]
    ids, counts, events = follow(parts, old_ids, old_sizes, tallies.reshape(-1, 5)[order, SIZE], next_id)
    return {"ids": context.save_arrays("ids", ids, old_ids), "counts": counts, "events": events}


def follow_clusters(
    engine: Engine, parts: Sequence[LabelPart], joined: Joined, tallies: Part, clusters: int
) -> Followed:
    """Give the clusters their lasting ids. `tallies` are those of the clusters, with their order."""
    previous, own = joined.previous, zip(parts, joined.before, strict=True)
    overlaps = engine.run("counting overlaps", [part.task(_count_overlaps, before) for part, before in own])
    memory = 4 * sum(part["bytes"] for part in overlaps) + _FOLLOWING * (clusters + previous.clusters.rows)
    arguments = overlaps, tallies, previous.clusters, previous.id_column, previous.next_id
    return engine.run("following clusters", [Task(_follow_clusters, arguments, memory)])[0]


def sum_up_changes(
    labelled: Sequence[Labelled], joined: Joined, followed: Followed, next_id: int
) -> tuple[list[TablePart], dict[str, Any]]:
    """Return the parts of `changes/`, and their statistics for the summary. `next_id` has never been used."""
    previous, changed = joined.previous, [part["changes"] for part in labelled]
    new, gone = sum(part["labels"]["rows"] for part in labelled) - joined.known, previous.labels.rows - joined.known
    moved = sum(part["rows"] for part in changed) - new
    stats = {
        "previous": previous.name,
        "vertices": {"new": new, "gone": gone, "moved": moved, "stayed": joined.known - moved},
        "clusters": followed["counts"],
        "events": followed["events"],
        "next_cluster_id": next_id,
    }
    return [part for part in changed + joined.gone if part["rows"]] or changed[:1], stats
