"""Connected components by lock-free union-find, in one integer per vertex whatever the diameter.

A root always hangs under a smaller one, so each component ends up named by its least vertex in
whatever order the threads ran.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, SignedGraph, look_ahead
from graphc_core.runtime.intrinsics import compare_and_swap, prefetch
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace


@inline
def _find(parents: Ints, vertex: Any) -> Any:
    here, parent = np.int64(vertex), np.int64(parents[vertex])
    while parent != here:
        above = np.int64(parents[parent])
        if above != parent:
            parents[here] = above
        here, parent = parent, above
    return here


@inline
def union(parents: Ints, one: Any, other: Any) -> None:
    one, other = _find(parents, one), _find(parents, other)
    while one != other:
        high, low = max(one, other), min(one, other)
        if compare_and_swap(parents, high, high, low):
            break
        one, other = _find(parents, high), _find(parents, low)


@kernel
def join(parents: Ints, sources: Ints, targets: Ints, start: int, stop: int) -> None:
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


@kernel
def _join_alike(graph: SignedGraph, labels: NDArray[Any], skip: int, parents: Ints, start: int, stop: int) -> None:
    offsets, neighbors = graph
    for vertex in range(start, stop):
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            look_ahead(labels, neighbors, arc)
            look_ahead(parents, neighbors, arc)
            other = neighbors[arc] >> 1
            if other < vertex and not neighbors[arc] & skip and labels[other] == labels[vertex]:
                union(parents, vertex, other)


def connected_parts(
    graph: SignedGraph, labels: NDArray[Any], space: Workspace, *, positive_only: bool = False
) -> tuple[Ints, int]:
    """Split each label's vertices into connected parts, numbered in order of first vertex."""
    parts = np.arange(graph.size, dtype=np.int32)
    space.spread(_join_alike, graph.offsets, graph, labels, int(positive_only), parts)
    return parts, number_roots(parts)
