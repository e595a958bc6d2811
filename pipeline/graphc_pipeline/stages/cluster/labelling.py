"""Turn each bundle's leaves into its patches, which are the connected parts of its clusters."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard
from graphc_core.graph.links import without_added_edges
from graphc_core.graph.objective import Objective
from graphc_core.graph.ordering import runs_holding, sum_by, take
from graphc_core.graph.tally import tally
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.search.active_search import Changes
from graphc_core.search.effort import Effort
from graphc_core.search.outline import Hierarchy, Refined, refine
from graphc_core.search.problem import NO_VOLUMES, volumes_of
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.shuffle import ShuffleFile, save_by_key
from graphc_pipeline.stages.cluster.bundles import Bundle, links_within, load_bundle
from graphc_pipeline.stages.cluster.changed_edges import changes_at
from graphc_pipeline.stages.cluster.hierarchy.harary_splitter import load_sides
from graphc_pipeline.stages.cluster.previous import clusters_before
from graphc_pipeline.stages.cluster.warm_start import NearChanges
from graphc_pipeline.storage.parts import Part


class BundleLabels(TypedDict):
    """What the search of one bundle leaves in the store, and the bounds that it proved."""

    # From each shard, for each part of `vertices/`: vertices, their leaves and their patches.
    vertices: list[ShuffleFile]
    patches: Part  # Each one's tally, label and volume.
    count: int  # Of patches.
    bound: int
    plain_bound: int
    is_fresh: bool  # Its previous clusters were given up.
    stopped_early: bool


def _find_leaves(context: TaskContext, sets: Part, moves: Sequence[Part], vertices: int) -> Ints:
    """Return the leaf of each of a bundle's vertices, by applying the `moves` of each depth in turn."""
    (names, starts, ids), leaf_of = context.arrays(sets), context.space.zeros(vertices, np.int32)
    if len(ids) > 1 or not moves:
        leaf_of[names] = np.repeat(ids.astype(np.int32), np.diff(starts))
    for part in moves:
        moved, new_sets = context.arrays(part)
        leaf_of[moved] = new_sets
    return take(leaf_of, names)


def _save_vertices(own: tuple[str, Shard], context: TaskContext, starts: list[int], *columns: Ints) -> ShuffleFile:
    """Write the `columns` of one shard's vertices to a shuffle file, with a bucket for each part of `vertices/`."""
    label, shard = own
    if len(shard.vertices) < len(columns[0]):
        columns = tuple(take(column, shard.vertices) for column in columns)
    return save_by_key(context, label, runs_holding(np.array(starts), columns[0]), len(starts) - 1, *columns)


def _save_patches(context: TaskContext, tallies: Longs, patches: Ints | None, labels: Ints, volumes: Longs) -> Part:
    """Save the tally of each patch. Given the `patches`, as under a limit on clusters, also save their labels and
    volumes.
    """
    if patches is None:
        return context.save_arrays("patches", tallies, labels, volumes)
    own = np.empty(len(tallies), np.int32)
    own[patches] = labels
    return context.save_arrays("patches", tallies, own, sum_by(patches, len(tallies), volumes))


def cluster_bundle(
    context: TaskContext,
    bundle: Bundle,
    moves: Sequence[Part],
    first_cut: Part | None,
    objective: Objective,
    effort: Effort | None,
    seed: int,
    starts: list[int],
    earlier: list[Part] | None,
    is_nested: bool,
    all_links: Part | None,
    only_corrects: bool,
    near: NearChanges | None,
) -> BundleLabels:
    """Search one bundle for its clusters, and save each vertex's patch.

    With no `effort` there is no search: the clusters are the leaves, or if the hierarchy `is_nested` its first level.
    With `earlier` clusters, the search starts from those. `starts` are the first vertices of the parts of `vertices/`.
    See `refine` for the last three arguments.
    """
    (graph, _, names, _), executor = load_bundle(context, bundle), context.executor

    links = links_within(context, all_links, names)
    leaves = executor.run(_find_leaves, context, bundle["sets"], moves, objective.vertices)
    before = executor.defer(clusters_before, context, earlier, objective.vertices, names) if earlier else None
    hierarchy = Hierarchy(leaves, executor.defer(load_sides, context, first_cut) if first_cut else None)
    if effort:
        changes = near and Changes(
            executor.defer(changes_at, context, near.ends, objective.vertices, names), near.objective_per_outsider
        )
        refined = refine(
            graph, hierarchy, objective, effort, seed, before, links=links, only_corrects=only_corrects, changes=changes
        )
    elif is_nested:
        refined = Refined(executor.run(_find_leaves, context, bundle["sets"], moves[:1], objective.vertices))
    else:
        refined = Refined(leaves)
    patches, count = refined.labels, refined.parts
    if count is None:
        patches, count = connected_parts(graph, refined.labels)
    limited: tuple[Ref[Ints] | None, Ref[Ints], Ref[Longs]] = (None, np.empty(0, np.int32), NO_VOLUMES)
    if objective.max_clusters:
        limited = (patches, refined.labels, volumes_of(graph, objective.integer_costs()))
    (bound, plain_bound), is_fresh = refined.bounds, refined.is_fresh
    del refined, before, hierarchy
    own = [(f"vertices-{index}of{len(graph.shards)}", shard) for index, shard in enumerate(graph.shards)]
    tallies = executor.defer(without_added_edges, tally(graph, patches, count), patches, links)
    part = executor.compute(_save_patches, context, tallies, *limited)
    return {
        "vertices": executor.fetch_all(executor.each(_save_vertices, own, context, starts, names, leaves, patches)),
        "patches": part,
        "count": count,
        "bound": bound,
        "plain_bound": plain_bound,
        "is_fresh": is_fresh,
        "stopped_early": context.space.stopped_early,
    }
