"""From each bundle's leaves to its clusters, and from those to `labels/` and `clusters/`."""

import itertools
from collections.abc import Sequence
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_core.graph.arrays import Ints
from graphc_core.graph.measures import Objective, edge_measures, size_measures
from graphc_core.graph.ordering import largest_first, places_in, sizes_of
from graphc_core.graph.sets import Sets
from graphc_core.graph.tally import NEG_INSIDE, NEG_LEAVING, POS_INSIDE, POS_LEAVING, SIZE, tally
from graphc_core.graph.union_find import connected_parts
from graphc_core.search.refinement import EFFORTS, refine
from graphc_pipeline.execution.shuffle import Segment, Segmented, read_arrays, save_segments
from graphc_pipeline.execution.tasks import TaskContext
from graphc_pipeline.stages.cluster.bundles import Bundle, load_bundle
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import ITEM, KINDS, PART_ROWS, Table, TablePart


class BundleLabels(TypedDict):
    part: Part  # Each vertex with its leaf and cluster, then each cluster's tally.
    clusters: int
    bound: int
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
    if effort and bundle["has_negative"]:
        labels, count, bound = refine(sets.graph, leaves, objective, EFFORTS[effort], seed, space)
    else:
        (labels, count), bound = connected_parts(sets.graph, leaves, space), 0
    part = context.save_arrays("clusters", sets.vertices, leaves, labels, tally(sets.graph, labels, count, space))
    return {"part": part, "clusters": count, "bound": bound, "stopped_early": space.stopped_early}


def rank_clusters(
    context: TaskContext, clustered: Sequence[BundleLabels], components: Table, starts: list[int]
) -> Ranked:
    """Number all clusters by falling size. A vertex with no edge is in no bundle, and is its own cluster."""
    component_of = components.column("component")
    leaf_of, cluster_of = component_of.copy(), np.full(len(component_of), -1, np.int32)
    found, count = [], 0
    for bundle in clustered:
        vertices, leaves, labels, tallies = context.arrays(bundle["part"])
        context.space.starmap(np.put, [(leaf_of, vertices, leaves), (cluster_of, vertices, labels + np.int32(count))])
        found.append(tallies.reshape(-1, 5))
        count += bundle["clusters"]
    lone = np.flatnonzero(cluster_of < 0)
    cluster_of[lone] = count + np.arange(len(lone))
    tallies = np.concatenate([*found, np.tile(np.arange(5) == SIZE, (len(lone), 1)).astype(np.int64)])
    order = largest_first(tallies[:, SIZE].astype(np.int32))
    tallies, ranks = tallies.take(order, axis=0), places_in(order, len(order))

    def encode(start: int, stop: int) -> list[Any]:
        return array_bytes.encode(component_of[start:stop], leaf_of[start:stop], ranks.take(cluster_of[start:stop]))

    totals = tallies.sum(axis=0).tolist()
    quality = edge_measures(totals[POS_INSIDE], totals[POS_LEAVING] // 2, totals[NEG_INSIDE], totals[NEG_LEAVING] // 2)
    return {
        "labels": save_segments(context, "labels", context.space.starmap(encode, itertools.pairwise(starts))),
        "tallies": context.save_arrays("tallies", tallies),
        "quality": quality | size_measures(tallies[:, SIZE]),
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
