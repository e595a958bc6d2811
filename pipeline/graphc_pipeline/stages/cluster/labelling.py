"""From each bundle's leaves to its clusters, and from those to `labels/` and `clusters/`.

A bundle gives patches, the connected parts of its clusters. Each is a cluster, unless their number is limited.
"""

import itertools
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_core.graph.arrays import UNWEIGHTED, Ints, Longs
from graphc_core.graph.objective import Objective
from graphc_core.graph.ordering import largest_first, places_in, sizes_of
from graphc_core.graph.sets import Sets
from graphc_core.graph.tally import NEG_INSIDE, NEG_LEAVING, POS_INSIDE, POS_LEAVING, SIZE, counts_of, tally
from graphc_core.graph.union_find import connected_parts
from graphc_core.search.limits import Patches, gather
from graphc_core.search.problem import NO_VOLUMES, sum_by, volumes_of
from graphc_core.search.refinement import EFFORTS, Refined, refine
from graphc_pipeline.execution.shuffle import Segment, Segmented, read_arrays, save_segments
from graphc_pipeline.execution.tasks import TaskContext
from graphc_pipeline.stages.cluster.bundles import Bundle, load_bundle
from graphc_pipeline.stages.quality import measure, quality_of
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import ITEM, KINDS, PART_ROWS, Table, TablePart


class BundleLabels(TypedDict):
    part: Part  # Each vertex with its leaf and patch, then each patch's tally, label and volume.
    patches: int
    bound: int
    plain_bound: int
    stopped_early: bool


class Ranked(TypedDict):
    labels: Segmented  # For each part of `vertices/`: components, leaves and clusters.
    tallies: Part
    quality: dict[str, Any]


class Labelled(TypedDict):
    labels: TablePart
    item_clusters: Part


def _leaves(context: TaskContext, sets: Sets, moves: Sequence[Part], vertices: int) -> Ints:
    leaf_of = np.empty(vertices, np.int32)
    leaf_of[sets.vertices] = sets.per_vertex(sets.ids.astype(np.int32))
    for part in moves:
        moved, new_sets = context.arrays(part)
        leaf_of[moved] = new_sets
    return leaf_of.take(sets.vertices)


def cluster_bundle(
    context: TaskContext, bundle: Bundle, moves: Sequence[Part], objective: Objective, effort: str | None, seed: int
) -> BundleLabels:
    """With no `effort`, the leaves are the clusters."""
    sets, space = load_bundle(context, bundle), context.space
    leaves = _leaves(context, sets, moves, objective.vertices)
    weights = context.arrays(bundle["weights"])[0] if "weights" in bundle else UNWEIGHTED
    refined = (
        refine(sets.graph, weights, leaves, objective, EFFORTS[effort], seed, space) if effort else Refined(leaves)
    )
    patches, count = connected_parts(sets.graph, refined.labels, space)
    labels, volumes = np.empty(0, np.int32), NO_VOLUMES
    if objective.max_clusters:
        labels = np.empty(count, np.int32)
        labels[patches] = refined.labels
        volumes = sum_by(patches, count, volumes_of(sets.graph, weights, objective.prices(), space))
    tallies = tally(sets.graph, patches, count, space)
    return {
        "part": context.save_arrays("clusters", sets.vertices, leaves, patches, tallies, labels, volumes),
        "patches": count,
        "bound": refined.bound,
        "plain_bound": refined.plain_bound,
        "stopped_early": space.stopped_early,
    }


def _within_limit(found: Sequence[tuple[Longs, Ints, Longs]], objective: Objective) -> tuple[Ints, Longs]:
    """From each bundle's tallies, labels and volumes: the cluster of each patch, and the clusters' tallies."""
    graphs = [
        Patches(labels, tallies[:, SIZE], volumes, tallies[:, POS_LEAVING] + tallies[:, NEG_LEAVING] == 0)
        for tallies, labels, volumes in found
    ]
    clusters = gather(graphs, objective)
    sums = np.zeros((int(clusters.max()) + 1, 5), np.int64)
    np.add.at(sums, clusters, np.concatenate([tallies for tallies, *_ in found]))  # Patches of a cluster never touch.
    return clusters, sums


def rank_clusters(
    context: TaskContext,
    clustered: Sequence[BundleLabels],
    components: Table,
    edges: Table,
    objective: Objective,
    starts: list[int],
) -> Ranked:
    """Number all clusters by falling size. A vertex with no edge is in no bundle, and is a patch by itself."""
    component_of = components.column("component")
    leaf_of, cluster_of = component_of.copy(), np.full(len(component_of), -1, np.int32)
    found, count = [], 0
    for bundle in clustered:
        vertices, leaves, patches, tallies, labels, volumes = context.arrays(bundle["part"])
        context.space.starmap(np.put, [(leaf_of, vertices, leaves), (cluster_of, vertices, patches + np.int32(count))])
        found.append((tallies.reshape(-1, 5), labels, volumes))
        count += bundle["patches"]
    if len(lone := np.flatnonzero(cluster_of < 0)):
        cluster_of[lone] = count + np.arange(len(lone))
        tallies = np.tile(np.arange(5) == SIZE, (len(lone), 1)).astype(np.int64)
        found.append((tallies, np.zeros(len(lone), np.int32), NO_VOLUMES))
    if objective.max_clusters:
        clusters, tallies = _within_limit(found, objective)
        cluster_of = clusters.take(cluster_of)
    else:
        tallies = np.concatenate([tallies for tallies, *_ in found])
    order = largest_first(tallies[:, SIZE].astype(np.int32))
    tallies, ranks = tallies.take(order, axis=0), places_in(order, len(order))

    def encode(start: int, stop: int) -> list[Any]:
        return array_bytes.encode(component_of[start:stop], leaf_of[start:stop], ranks.take(cluster_of[start:stop]))

    if objective.grain:
        quality = measure(objective, cluster_of, edges.edges(is_weighted=True))
    else:
        volumes = 2 * tallies[:, POS_INSIDE] + tallies[:, POS_LEAVING]
        quality = quality_of(objective, counts_of(tallies), None, volumes, tallies[:, SIZE])
    return {
        "labels": save_segments(context, "labels", context.space.starmap(encode, itertools.pairwise(starts))),
        "tallies": context.save_arrays("tallies", tallies),
        "quality": quality,
    }


def write_labels(context: TaskContext, vertices: Table, labels: Segment) -> Labelled:
    (table,), ((components, leaves, clusters),) = (vertices.read(coded=["kind"]), read_arrays(context.store, [labels]))
    columns = {"id": table["id"], "kind": table["kind"], "vertex": table["vertex"].to_numpy()}
    is_item = pc.is_in(table["kind"], pa.array([KINDS[ITEM]])).to_numpy()
    return {
        "labels": context.save_table(
            "labels", columns | {"component": components, "leaf": leaves, "cluster": clusters}
        ),
        "item_clusters": context.save_arrays("items", clusters[is_item]),
    }


def write_clusters(
    context: TaskContext, part: Part, item_clusters: Sequence[Part], is_bipartite: bool
) -> list[TablePart]:
    tallies = context.arrays(part)[0].reshape(-1, 5)
    all_items = sizes_of(np.concatenate([context.arrays(part)[0] for part in item_clusters]), len(tallies))

    def write(start: int) -> TablePart:
        rows, items = tallies[start : start + PART_ROWS], all_items[start : start + PART_ROWS]
        others = rows[:, SIZE] - items
        columns = {"cluster": np.arange(start, start + len(rows)), "size": rows[:, SIZE], "items": items}
        columns |= {"users": others * is_bipartite, "nodes": others * (not is_bipartite)}
        columns |= {"pos_inside": rows[:, POS_INSIDE], "neg_inside": rows[:, NEG_INSIDE]}
        columns |= {"pos_leaving": rows[:, POS_LEAVING], "neg_leaving": rows[:, NEG_LEAVING]}
        return context.save_table("clusters", columns, start // PART_ROWS)

    return context.space.map(write, range(0, len(tallies), PART_ROWS), most_threads=2)
