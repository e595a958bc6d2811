"""Disjoint connected vertex sets with their inner edges, laid out as one graph.

One pass of a kernel serves a giant component and a hundred thousand tiny ones alike. Each set is a
run of vertices by falling degree, which puts the tree roots first and keeps the hubs in cache.
"""

import itertools
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Arcs, Ints, Longs, Reals, SignedGraph, look_ahead, offsets_of
from graphc_core.graph.ordering import group_by, largest_first, places_in
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

_BUFFER = 2048
_MOST_OWNERS = 16  # Every owner reads all the edges, so more of them stop paying.


class Sets(NamedTuple):
    offsets: Longs
    neighbors: Arcs
    starts: Longs  # Set s is the vertices from starts[s] to starts[s + 1].
    vertices: Ints  # Each vertex's number in the whole graph.
    ids: Longs  # Each set's number in the hierarchy.

    @property
    def graph(self) -> SignedGraph:
        return SignedGraph(self.offsets, self.neighbors)

    def per_vertex(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, np.diff(self.starts))


def _arrange(groups: Ints, count: int, degrees: Ints) -> tuple[Longs, Ints]:
    """Order vertices by group, then by falling degree. Those of negative group are left out."""
    order = largest_first(np.where(groups < 0, np.int32(-1), degrees))
    if count == 1:
        return np.array([0, len(order)]), order
    starts, within = group_by(groups[order], count)
    return starts, order[within]


@inline
def _owned_arcs(sources: Ints, targets: Arcs, block: int, low: int, high: int, tails: Ints, heads: Arcs) -> int:
    """Copy out the arcs of one block of edges that leave the vertices `low` to `high`, without branching."""
    count = 0
    for edge in range(block, min(block + _BUFFER, len(sources))):
        source, target = sources[edge], targets[edge] >> 1
        tails[count], heads[count] = source, targets[edge]
        count += (low <= source) & (source < high)
        tails[count], heads[count] = target, source << 1 | targets[edge] & 1
        count += (low <= target) & (target < high)
    return count


@kernel
def _count_degrees(sources: Ints, targets: Arcs, degrees: Ints, low: int, high: int) -> None:
    tails, heads = np.zeros(2 * _BUFFER + 64, np.int32), np.empty(2 * _BUFFER + 1, np.uint32)
    for block in range(0, len(sources), _BUFFER):
        for arc in range(_owned_arcs(sources, targets, block, low, high, tails, heads)):
            prefetch(degrees, tails[arc + 32])
            degrees[tails[arc]] += 1


@kernel
def _renumber(sources: Ints, targets: Arcs, places: Ints, start: int, stop: int) -> None:
    for edge in range(start, stop):
        look_ahead(places, targets, edge)
        sources[edge] = places[sources[edge]]
        targets[edge] = places[targets[edge] >> 1] << 1 | targets[edge] & 1


@kernel
def _scatter(sources: Ints, targets: Arcs, cursors: Longs, neighbors: Arcs, low: int, high: int) -> None:
    tails, heads = np.zeros(2 * _BUFFER + 64, np.int32), np.empty(2 * _BUFFER + 1, np.uint32)
    for block in range(0, len(sources), _BUFFER):
        for arc in range(_owned_arcs(sources, targets, block, low, high, tails, heads)):
            prefetch(cursors, tails[arc + 32])
            prefetch(neighbors, cursors[tails[arc + 16]])
            neighbors[cursors[tails[arc]]] = heads[arc]
            cursors[tails[arc]] += 1


def from_edges(sources: Ints, targets: Arcs, components: Ints, first: int, last: int, space: Workspace) -> Sets:
    """The components `first` to `last`, from all their edges, which are overwritten.

    `targets` carry the sign as neighbours do. Neighbours keep the order of the edges.
    """
    owners = min(space.threads, _MOST_OWNERS)
    degrees = np.zeros(len(components), np.int32)
    cuts = [len(components) * i // owners for i in range(owners + 1)]
    space.map(lambda own: _count_degrees(sources, targets, degrees, *own), itertools.pairwise(cuts))
    groups = components - np.int32(first)
    groups[groups >= last - first] = -1
    starts, order = _arrange(groups, last - first, degrees)
    offsets = offsets_of(degrees[order])
    space.spread(_renumber, len(sources), sources, targets, places_in(order, len(components)))
    neighbors, cursors = space.edge_array(2 * len(sources), np.uint32), offsets.copy()
    cuts = np.searchsorted(offsets, [len(neighbors) * i // owners for i in range(owners + 1)]).tolist()
    space.map(lambda own: _scatter(sources, targets, cursors, neighbors, *own), itertools.pairwise(cuts))
    return Sets(offsets, neighbors, starts, order, np.arange(first, last))


@kernel
def _scatter_weights(sources: Ints, targets: Arcs, weights: Reals, cursors: Longs, by_arc: Reals) -> None:
    for edge in range(len(sources)):
        look_ahead(cursors, targets, edge)
        for end in (np.int64(sources[edge]), np.int64(targets[edge] >> 1)):
            by_arc[cursors[end]] = weights[edge]
            cursors[end] += 1


def weights_by_arc(sets: Sets, sources: Ints, targets: Arcs, weights: Reals, space: Workspace) -> Reals:
    """The edges' weights in the order of the arcs. The edges are as `from_edges` left them."""
    by_arc = space.edge_array(len(sets.neighbors), np.float64)
    _scatter_weights(sources, targets, weights, sets.offsets.copy(), by_arc)
    return by_arc


@kernel
def _inner_degrees(graph: SignedGraph, groups: Ints, degrees: Ints, start: int, stop: int) -> None:
    offsets, neighbors = graph
    for vertex in range(start, stop):
        if groups[vertex] >= 0:
            degree = 0
            for arc in range(offsets[vertex], offsets[vertex + 1]):
                look_ahead(groups, neighbors, arc)
                degree += groups[neighbors[arc] >> 1] == groups[vertex]
            degrees[vertex] = degree


@kernel
def _copy_inner(
    graph: SignedGraph, places: Ints, groups: Ints, starts: Longs, inner: SignedGraph, start: int, stop: int
) -> None:
    offsets, neighbors = graph
    for vertex in range(start, stop):
        if groups[vertex] >= 0:
            low, high = starts[groups[vertex]], starts[groups[vertex] + 1]
            cursor = inner.offsets[places[vertex]]
            for arc in range(offsets[vertex], offsets[vertex + 1]):
                look_ahead(places, neighbors, arc)
                place = places[neighbors[arc] >> 1]
                if low <= place < high:
                    inner.neighbors[cursor] = place << 1 | neighbors[arc] & 1
                    cursor += 1


def subsets(sets: Sets, groups: Ints, ids: Longs, space: Workspace) -> Sets:
    """The connected sets that `groups` numbers from 0, with their original signs. Group -1 is left out."""
    graph = sets.graph
    degrees = np.zeros(graph.size, np.int32)
    space.spread(_inner_degrees, graph.offsets, graph, groups, degrees)
    starts, order = _arrange(groups, len(ids), degrees)
    offsets = offsets_of(degrees[order])
    inner = SignedGraph(offsets, space.edge_array(int(offsets[-1]), np.uint32))
    space.spread(_copy_inner, graph.offsets, graph, places_in(order, graph.size), groups, starts, inner)
    return Sets(*inner, starts, sets.vertices[order], ids)


def select(sets: Sets, first: int, last: int, space: Workspace) -> Sets:
    """The sets `first` to `last` alone."""
    low, high = sets.starts[first], sets.starts[last]
    neighbors = sets.neighbors[sets.offsets[low] : sets.offsets[high]]
    if low:
        neighbors = np.subtract(neighbors, np.uint32(low << 1), out=space.edge_array(len(neighbors), np.uint32))
    return Sets(
        sets.offsets[low : high + 1] - sets.offsets[low],
        neighbors,
        sets.starts[first : last + 1] - low,
        sets.vertices[low:high],
        sets.ids[first:last],
    )
