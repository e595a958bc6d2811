"""Find connected components by lock-free union-find, in one integer for each vertex whatever the diameter.

A root always hangs under a smaller one, so each component ends up named by its least vertex in
whatever order the threads ran.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Shard, prefetch_earlier_neighbor
from graphc_core.graph.ordering import take
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Executor, Ref
from graphc_core.runtime.intrinsics import compare_and_swap, prefetch
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace


@inline
def _find(parents: Ints, vertex: Any) -> Any:
    """Return the root of a vertex's tree, and shorten the path to it on the way."""
    here, parent = np.int64(vertex), np.int64(parents[vertex])
    while parent != here:
        above = np.int64(parents[parent])
        if above != parent:
            parents[here] = above
        here, parent = parent, above
    return here


@inline
def union(parents: Ints, one: Any, other: Any) -> Any:
    """Join the trees of two vertices, and say whether they were apart."""
    one, other = _find(parents, one), _find(parents, other)
    while one != other:
        high, low = max(one, other), min(one, other)
        if compare_and_swap(parents, high, high, low):
            break
        one, other = _find(parents, high), _find(parents, low)
    return one != other


@kernel
def union_edges(parents: Ints, sources: Ints, targets: Ints, start: int, stop: int) -> None:
    """Join the trees of the two ends of each edge in a range. Threads may do this at the same time."""
    for edge in range(start, stop):
        prefetch(parents, targets[min(edge + 24, stop - 1)])
        union(parents, sources[edge], targets[edge])


@kernel
def number_roots(parents: Ints) -> int:
    """Replace the forest by component numbers, in order of least vertex, and count them."""
    count = 0
    for vertex in range(len(parents)):
        if parents[vertex] == vertex:
            parents[vertex] = count
            count += 1
        else:
            parents[vertex] = parents[parents[vertex]]
    return count


def counted(executor: Executor, numbering: Ref[tuple[Ints, int]]) -> tuple[Ref[Ints], int]:
    """Split a step's result into its numbers for the vertices, which stay remote, and their count, which is fetched."""
    numbers, count = executor.unpack(numbering, 2)
    return numbers, executor.fetch(count)


@kernel
def _hook(shard: Shard, labels: NDArray[Any], skip: int, parents: Ints, start: int, stop: int) -> None:
    """Write for each vertex its first lower-numbered neighbour with the same label, or itself if it has none.

    A vertex with a negative label gets itself. If `skip` is 1, negative edges are ignored.
    """
    vertices, offsets, neighbors, _ = shard
    for row in range(start, stop):
        prefetch(labels, neighbors[min(offsets[min(row + 12, stop)], len(neighbors) - 1)] >> 1 if len(neighbors) else 0)
        parents[row] = vertex = vertices[row]
        for arc in range(offsets[row], offsets[row + 1] if labels[vertex] >= 0 else 0):
            other = neighbors[arc] >> 1
            if other < vertex and not neighbors[arc] & skip and labels[other] == labels[vertex]:
                parents[row] = other
                break


def _number_trees(parents: Ints) -> tuple[Ints, int]:
    """Overwrite `parents` with the number of each vertex's tree, and return it with the number of trees."""
    return parents, number_roots(parents)


@kernel
def _join_alike(
    shard: Shard, labels: NDArray[Any], skip: int, trees: Ints, forest: Ints, start: int, stop: int
) -> None:
    """Join, in `forest`, the trees of the two ends of each arc whose ends have the same label.

    Negative labels join nothing. If `skip` is 1, negative edges are ignored.
    """
    vertices, offsets, neighbors, _ = shard
    for row in range(start, stop):
        vertex = vertices[row]
        if offsets[row + 1] - offsets[row] < 2 or labels[vertex] < 0:  # A single arc has had its chance to hook.
            continue
        label, root = labels[vertex], _find(forest, trees[vertex])
        for arc in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_earlier_neighbor(labels, neighbors, arc, vertex)
            prefetch_earlier_neighbor(trees, neighbors, arc, vertex)
            other = np.uint64(min(np.int64(neighbors[arc] >> 1), np.int64(vertex)))
            # Most trees soon hang right under their root, so this one branch is seldom taken.
            is_apart = forest[np.uint64(trees[other])] != root
            if is_apart & (labels[other] == label) & (neighbors[arc] & skip == 0):
                union(forest, root, trees[other])
                root = _find(forest, root)


def _link_trees(shard: Shard, labels: NDArray[Any], skip: int, hooked: tuple[Ints, int], space: Workspace) -> Ints:
    """Return the pairs of trees that this shard's arcs join, as two rows."""
    trees, count = hooked
    forest = np.arange(count, dtype=np.int32)
    space.parallel_for(_join_alike, shard.offsets, shard, labels, skip, trees, forest)
    linked = np.flatnonzero(forest != np.arange(count, dtype=np.int32)).astype(np.int32)
    return np.stack([linked, take(forest, linked)])


def _number_parts(hooked: tuple[Ints, int], links: Sequence[Ints]) -> tuple[Ints, int]:
    """Apply the links of all shards. Return each vertex's connected part, and how many parts there are."""
    trees, forest = hooked[0], np.arange(hooked[1], dtype=np.int32)
    for ones, others in links:
        union_edges(forest, ones, others, 0, len(ones))
    count = number_roots(forest)
    return take(forest, trees), count


def connected_parts(graph: Graph, labels: Ref[NDArray[Any]], *, positive_only: bool = False) -> tuple[Ref[Ints], int]:
    """Split each label's vertices into connected parts. Return each vertex's part, and how many there are.

    Parts are numbered in order of first vertex, and a vertex with a negative label is a part of its own. With
    `positive_only`, negative edges connect nothing. Each vertex first hooks to one earlier neighbour, which leaves few
    trees for the shards to join (Sutton, Ben-Nun and Barak, IPDPS 2018).
    """
    graph, executor, skip = graph.signs, graph.executor, int(positive_only)
    hooked = executor.run(_number_trees, graph.per_vertex(_hook, np.int32, labels, skip))
    links = graph.each(_link_trees, labels, skip, hooked, graph.space)
    return counted(executor, executor.run(_number_parts, hooked, links))
