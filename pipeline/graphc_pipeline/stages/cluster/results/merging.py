"""Merge the bundles' patches into `labels/` and `clusters/`. Each patch is a cluster, unless their number is limited.

No task here holds anything for every vertex.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.objective import Objective
from graphc_core.graph.ordering import inverse_permutation, largest_first, take
from graphc_core.graph.tally import NEG_INSIDE, NEG_LEAVING, POS_INSIDE, POS_LEAVING, SIZE, counts_of
from graphc_core.search.constraints.max_clusters import Patches, assign_patches
from graphc_core.search.problem import NO_VOLUMES
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.labelling import BundleLabels
from graphc_pipeline.stages.cluster.previous import Joined
from graphc_pipeline.stages.cluster.results.changes import follow_clusters, sum_up_changes
from graphc_pipeline.stages.cluster.results.communities import write_communities
from graphc_pipeline.stages.cluster.results.label_parts import Labelled, LabelPart, label_parts, write_labels
from graphc_pipeline.stages.quality import quality_of, weigh_clusters
from graphc_pipeline.storage.manifest import StageResult
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table, TablePart

_RANKING = 110  # Bytes for each patch.
_PATHS = 80  # Bytes for each vertex.
_CLUSTER_ROWS = 1 << 19  # Of a part of `clusters/`.
_MOST_WRITERS = 16  # Each reads the cluster of every item.


class _Ranked(TypedDict):
    """The clusters, numbered by falling size, and the measures of the whole clustering."""

    clusters: Part  # Of each patch.
    tallies: Part  # Of each cluster.
    quality: dict[str, Any]


def _within_limit(found: Sequence[tuple[Longs, Ints, Longs]], objective: Objective) -> tuple[Ints, Longs]:
    """Return the cluster of each patch under `--max-clusters`, and the clusters' tallies.

    `found` has the tallies, labels and volumes of each bundle's patches.
    """
    graphs = [
        Patches(labels, tallies[:, SIZE], volumes, tallies[:, POS_LEAVING] + tallies[:, NEG_LEAVING] == 0)
        for tallies, labels, volumes in found
    ]
    clusters = assign_patches(graphs, objective)
    sums = np.zeros((int(clusters.max()) + 1, 5), np.int64)
    np.add.at(sums, clusters, np.concatenate([tallies for tallies, *_ in found]))  # Patches of a cluster never touch.
    return clusters, sums


def _rank_clusters(context: TaskContext, parts: Sequence[Part], lone: int, objective: Objective) -> _Ranked:
    """Number all clusters by falling size, those of the `lone` vertices included, and measure the clustering."""
    found = [(tallies.reshape(-1, 5), labels, volumes) for tallies, labels, volumes in map(context.arrays, parts)]
    if lone:
        tallies = np.broadcast_to((np.arange(5) == SIZE).astype(np.int64), (lone, 5))
        found.append((tallies, np.zeros(lone, np.int32), NO_VOLUMES))
    if objective.max_clusters:
        clusters, tallies = _within_limit(found, objective)
    else:
        tallies = context.space.zeros(5 * sum(len(one[0]) for one in found), np.int64).reshape(-1, 5)
        np.concatenate([one[0] for one in found], out=tallies)
    order = largest_first(tallies[:, SIZE].astype(np.int32))
    ranks, volumes = inverse_permutation(order, len(order)), 2 * tallies[:, POS_INSIDE] + tallies[:, POS_LEAVING]
    return {
        "clusters": context.save_arrays("clusters", take(ranks, clusters) if objective.max_clusters else ranks),
        "tallies": context.save_arrays("tallies", tallies, order),
        "quality": quality_of(objective, counts_of(tallies), None, volumes, tallies[:, SIZE]),
    }


def _write_clusters(
    context: TaskContext,
    part: Part,
    item_clusters: Sequence[Part],
    volumes: Part | None,
    ids: Part | None,
    is_bipartite: bool,
    first: int,
    last: int,
) -> list[TablePart]:
    """Write the parts of `clusters/` for the clusters from `first` to `last`."""
    (tallies, order), all_items = context.arrays(part), np.zeros(last - first, np.int64)
    for clusters in map(context.array, item_clusters):
        all_items += np.bincount(clusters[(first <= clusters) & (clusters < last)] - first, minlength=last - first)

    def write(start: int) -> TablePart:
        stop = min(start + _CLUSTER_ROWS, last)
        rows, items = tallies.reshape(-1, 5)[order[start:stop]], all_items[start - first : stop - first]
        others = rows[:, SIZE] - items
        columns = {"cluster": np.arange(start, stop), "size": rows[:, SIZE], "items": items}
        columns |= {"users": others * is_bipartite, "nodes": others * (not is_bipartite)}
        columns |= {"pos_inside": rows[:, POS_INSIDE], "neg_inside": rows[:, NEG_INSIDE]}
        columns |= {"pos_leaving": rows[:, POS_LEAVING], "neg_leaving": rows[:, NEG_LEAVING]}
        columns["cluster_id"] = context.array(ids)[start:stop] if ids else columns["cluster"]
        columns |= {"volume": context.array(volumes)[start:stop]} if volumes else {}
        return context.save_table("clusters", columns, start // _CLUSTER_ROWS)

    return [write(start) for start in range(first, last, _CLUSTER_ROWS)]


def _write_labels(
    engine: Engine, own: Sequence[LabelPart], ranked: _Ranked, joined: Joined | None, tree: Table | None
) -> tuple[list[Labelled], Part | None, StageResult]:
    """Give the clusters and communities their numbers, and write `labels/`.

    Returns what was written for each part, the file of lasting ids if there was a previous run, and any `changes/` and
    `communities/` with their statistics.
    """
    next_id, result = ranked["quality"]["clusters"], StageResult({}, {})
    followed, ids, paths = None, None, None
    if joined:
        followed = follow_clusters(engine, own, joined, ranked["tallies"], ranked["quality"]["clusters"])
        ids, next_id = followed["ids"], joined.previous.next_id + followed["counts"]["born"]
    if tree:
        communities = write_communities(engine, own, tree, joined, ids, next_id)
        result.tables["communities"], result.stats["nested"] = communities.parts, communities.stats
        paths, next_id = communities.paths, communities.next_number
    before: Sequence[Part | None] = joined.before if joined else [None] * len(own)
    mapped = (ids["bytes"] if ids else 0) + (paths.numbers["bytes"] + _PATHS * own[0].vertices.rows if paths else 0)
    tasks = [part.task(write_labels, old, ids, paths, mapped=mapped) for part, old in zip(own, before, strict=True)]
    labelled = engine.run("writing labels", tasks)
    if joined and followed:
        result.tables["changes"], result.stats["changes"] = sum_up_changes(labelled, joined, followed, next_id)
    return labelled, ids, result


def merge_labels(
    engine: Engine,
    clustered: Sequence[BundleLabels],
    tables: Mapping[str, Table],
    sizes: Sequence[tuple[int, int]],
    objective: Objective,
    is_bipartite: bool,
    joined: Joined | None,
    tree: Table | None,
) -> StageResult:
    """Number the clusters of all bundles by falling size, measure the clustering, and write its tables.

    The tables are `labels/` and `clusters/`, `changes/` after a previous run, and `communities/` if the splits of a
    nested run are given as its `tree`. `sizes` is the histogram of the components' sizes.
    """
    lone, connected = sum(count for size, count in sizes if size == 1), sum(count for size, count in sizes if size > 1)
    memory = _RANKING * (lone + sum(bundle["count"] for bundle in clustered))
    arguments = [bundle["patches"] for bundle in clustered], lone, objective
    rank = Task(_rank_clusters, arguments, memory, memory if objective.max_clusters else memory // 3)
    (ranked,) = engine.run("ranking clusters", [rank])
    quality, count, volumes = ranked["quality"], ranked["quality"]["clusters"], None
    own = label_parts(engine, clustered, tables, connected, ranked["clusters"])
    labelled, ids, more = _write_labels(engine, own, ranked, joined, tree)
    labels, items = [part["labels"] for part in labelled], [part["item_clusters"] for part in labelled]

    if objective.weight_quantum:
        by_weight, volumes = weigh_clusters(engine, objective, Table(engine.store, labels), tables["edges"], count)
        quality |= by_weight
    share = _CLUSTER_ROWS * -(-count // (_CLUSTER_ROWS * _MOST_WRITERS))
    memory = 16 * min(share, count) + 200 * min(_CLUSTER_ROWS, count) + 4 * max(part["bytes"] for part in items)
    columns = ranked["tallies"], items, volumes, ids
    writers = [
        Task(_write_clusters, (*columns, is_bipartite, first, min(first + share, count)), memory)
        for first in range(0, count, share)
    ]
    parts = [part for written in engine.run("writing clusters", writers) for part in written]
    return StageResult({"labels": labels, "clusters": parts, **more.tables}, {"quality": quality, **more.stats})
