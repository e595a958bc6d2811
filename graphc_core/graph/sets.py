"""Lay out disjoint, connected sets of vertices with their inner edges as one graph.

One pass of a kernel serves a giant component and a hundred thousand tiny ones alike. Each set is a
run of vertices by falling degree, which puts the tree roots first and keeps the hubs in cache.
"""

from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard, prefetch_neighbor, set_of
from graphc_core.graph.ordering import group_by, inverse_permutation, largest_first, take
from graphc_core.graph.rows import new_rows, new_shard
from graphc_core.graph.shards import Graph
from graphc_core.graph.slices import Slice
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace


class Sets(NamedTuple):
    """Several sets of the Harary hierarchy, side by side in one graph."""

    graph: Graph
    starts: Longs  # Set s is the vertices from starts[s] to starts[s + 1].
    names: Ref[Ints]  # Each vertex's number in the whole graph.
    ids: Longs  # Each set's number in the hierarchy.


def arrange(groups: Ints, count: int, degrees: Ints) -> tuple[Longs, Ints]:
    """Order vertices by group, then by falling degree. Return each group's start, and the order without group -1."""
    order = largest_first(np.where(groups < 0, np.int32(-1), degrees))
    if count == 1:
        return np.array([0, len(order)]), order
    starts, within = group_by(take(groups, order), count)
    return starts, take(order, within)


@kernel
def count_inner_degrees(shard: Shard, groups: Ints, degrees: Ints, start: int, stop: int) -> None:
    """Write how many neighbours each vertex has in its own group. Group -1 is left out."""
    vertices, offsets, neighbors, _ = shard
    for row in range(start, stop):
        group, degree = groups[vertices[row]], 0
        if group >= 0:
            for arc in range(offsets[row], offsets[row + 1]):
                prefetch_neighbor(groups, neighbors, arc)
                degree += groups[neighbors[arc] >> 1] == group
            degrees[row] = degree


def _order_subsets(groups: Ints, count: int, degrees: Ints, names: Ints) -> tuple[Longs, Ints, Ints]:
    """Return where each group starts in the new layout, each vertex's place in it, and the `names` in that order."""
    starts, order = arrange(groups, count, degrees)
    return starts, inverse_permutation(order, len(groups)), take(names, order)


@kernel
def _copy_inner(shard: Shard, rows: Ints, places: Ints, starts: Longs, inner: Shard, start: int, stop: int) -> None:
    """Copy the arcs that stay within a set from the `rows` of `shard` into `inner`, renumbered to their `places`."""
    _, offsets, neighbors, weights = shard
    index = 0
    for row in range(start, stop):
        index = set_of(starts, inner.vertices[row], index)
        low, high, cursor = starts[index], starts[index + 1], inner.offsets[row]
        for arc in range(offsets[rows[row]], offsets[rows[row] + 1]):
            prefetch_neighbor(places, neighbors, arc)
            place = places[neighbors[arc] >> 1]
            if low <= place < high:
                inner.neighbors[cursor] = place << 1 | neighbors[arc] & 1
                if len(weights):
                    inner.weights[cursor] = weights[arc]
                cursor += 1


def _keep_inner_arcs(own: tuple[Shard, Slice], places: Ints, starts: Longs, space: Workspace) -> Shard:
    """Return the shard that is left once the vertices take their `places` and the arcs between sets are dropped."""
    shard, degrees = own
    vertices, rows = new_rows(shard.vertices, places, int(starts[-1]))
    inner = new_shard(vertices, take(degrees.values, rows), np.float64 if len(shard.weights) else None, space)
    space.parallel_for(_copy_inner, inner.offsets, shard, rows, places, starts, inner)
    return inner


def subsets(sets: Sets, groups: Ref[Ints], ids: Longs) -> Sets:
    """Lay out each group of vertices as a new set, with only the edges inside it.

    `groups` numbers the groups from 0, and each must be connected. Group -1 is left out. The vertices are renumbered by
    set and then by falling degree, and the new sets get these `ids`.
    """
    graph, executor = sets.graph, sets.graph.executor
    degrees = graph.signs.slices(count_inner_degrees, np.int32, groups)
    ordered = executor.run(_order_subsets, groups, len(ids), graph.gathered(degrees), sets.names)
    starts, places, names = executor.unpack(ordered, 3)
    inner = executor.each(_keep_inner_arcs, list(zip(graph.shards, degrees, strict=True)), places, starts, graph.space)
    starts = executor.fetch(starts)
    return Sets(Graph.of(executor, inner, int(starts[-1])), starts, names, ids)


def _between(shard: Shard, low: int, high: int, space: Workspace) -> Shard:
    """Return the rows of the vertices from `low` to `high`, renumbered from 0. No arc may leave that range."""
    first, last = np.searchsorted(shard.vertices, np.array([low, high], np.int32))
    vertices, offsets = shard.vertices[first:last], shard.offsets[first : last + 1]
    neighbors = shard.neighbors[offsets[0] : offsets[-1]]
    if not low:
        return Shard(vertices, offsets, neighbors, shard.weights[: len(neighbors)])
    shifted = np.subtract(neighbors, np.uint32(low << 1), out=space.zeros_for_arcs(len(neighbors), np.uint32))
    return Shard(vertices - np.int32(low), offsets - offsets[0], shifted, shard.weights[offsets[0] : offsets[-1]])


def _names_between(names: Ints, low: int, high: int) -> Ints:
    """Return the names of the vertices from `low` to `high`."""
    return names[low:high]


def select(sets: Sets, first: int, last: int, arcs: int) -> Sets:
    """Return the sets `first` to `last` - 1, with their vertices renumbered from 0.

    `arcs` must be the number of arcs in those sets.
    """
    executor, low, high = sets.graph.executor, int(sets.starts[first]), int(sets.starts[last])
    shards = [executor.defer(_between, shard, low, high, executor.space) for shard in sets.graph.shards]
    names = executor.defer(_names_between, sets.names, low, high)
    return Sets(
        Graph(executor, shards, high - low, arcs), sets.starts[first : last + 1] - low, names, sets.ids[first:last]
    )


@kernel
def _count_arcs(shard: Shard, starts: Longs, start: int, stop: int) -> Longs:
    """Count the positive and the negative arcs of each set, in a range of rows."""
    vertices, offsets, neighbors, _ = shard
    counts, index = np.zeros((len(starts) - 1, 2), np.int64), 0
    for row in range(start, stop):
        index, negatives = set_of(starts, vertices[row], index), 0
        for arc in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            negatives += neighbors[arc] & 1
        counts[index, 0] += offsets[row + 1] - offsets[row] - negatives
        counts[index, 1] += negatives
    return counts


def _count_signs(shard: Shard, starts: Longs, space: Workspace) -> Longs:
    """Count the positive and the negative arcs of each set, in one shard."""
    return np.asarray(np.sum(space.parallel_for(_count_arcs, shard.offsets, shard, starts), axis=0))


def count_signs(graph: Graph, starts: Longs) -> Longs:
    """Return the numbers of positive and of negative edges, in a row for each set."""
    return np.asarray(
        np.sum(graph.executor.fetch_all(graph.signs.each(_count_signs, starts, graph.space)), axis=0) // 2
    )
