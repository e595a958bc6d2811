"""The arrays that hold a graph. Vertex numbers have 32 bits; offsets, counts and weights have 64."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import inline

Bytes = NDArray[np.uint8]
Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Arcs = NDArray[np.uint32]
Words = NDArray[np.uint64]
Reals = NDArray[np.float64]

MOST_VERTICES = 2**30  # The hierarchy has up to twice as many sets, and numbers them in 32 bits too.

HUGE = 1 << 22  # Arcs. A smaller graph is searched by one worker, and a larger one in ways that many can share.


class Shard(NamedTuple):
    """The arcs that leave some of a graph's vertices, in a row for each. One direction of an edge is an arc.

    In the only shard of a graph, a vertex's row is its number.
    """

    vertices: Ints  # Of each row, rising.
    offsets: Longs
    neighbors: Arcs  # vertex << 1 | is_negative
    # The input's absolute weights or `UNWEIGHTED`. In the search they are signed integer costs other than 0.
    weights: NDArray[Any]


UNWEIGHTED: Reals = np.empty(0)  # In place of the weights of arcs, where each is 1.


def offsets_of(lengths: NDArray[Any]) -> Longs:
    """Return where each of several consecutive runs of these lengths starts, and then where the last one ends."""
    offsets = np.zeros(len(lengths) + 1, np.int64)
    offsets[1:] = lengths
    return np.cumsum(offsets, out=offsets)


@inline
def prefetch_neighbor(state: NDArray[Any], neighbors: Arcs, arc: int) -> None:
    """Prefetch the state of the neighbour that a scan in arc order will soon reach."""
    prefetch(state, neighbors[min(np.uint64(arc) + np.uint64(40), np.uint64(len(neighbors) - 1))] >> 1)


@inline
def prefetch_earlier_neighbor(state: NDArray[Any], neighbors: Arcs, arc: int, vertex: Any) -> None:
    """Prefetch as `prefetch_neighbor` does, for a scan that reads the state of no neighbour above its `vertex`.

    Such a scan meets each edge once. Where the hubs come first, most of what it reads is then in the cache.
    """
    soon = neighbors[min(np.uint64(arc) + np.uint64(40), np.uint64(len(neighbors) - 1))] >> 1
    prefetch(state, min(np.int64(soon), np.int64(vertex)))


@inline
def prefetch_rows(state: NDArray[Any], shard: Shard, rows: Ints, index: int) -> None:
    """Prefetch what a scan of scattered `rows`, now at `rows[index]`, will soon read.

    It fetches the offsets of the row 24 ahead, the arcs and own `state` of the row 12 ahead, and the `state` of the
    first neighbours of the row 4 ahead.
    """
    last = len(rows) - 1
    far, soon, near = rows[min(index + 24, last)], rows[min(index + 12, last)], rows[min(index + 4, last)]
    prefetch(shard.vertices, far)
    prefetch(shard.offsets, far)
    prefetch(state, shard.vertices[soon])
    prefetch(shard.neighbors, shard.offsets[soon])
    prefetch(shard.weights, shard.offsets[soon])
    for arc in range(shard.offsets[near], min(shard.offsets[near + 1], shard.offsets[near] + 16)):
        prefetch(state, shard.neighbors[arc] >> 1)


@inline
def integer_cost(weights: Reals, arc: Any, unit_cost: float) -> Any:
    """Return an arc's weight times `unit_cost`, rounded to an integer that is 0 only if the product is."""
    product = unit_cost * weights[arc] if len(weights) else unit_cost
    return np.int64(max(np.rint(product), 1.0)) if product else np.int64(0)


@inline
def set_of(starts: Longs, vertex: Any, index: Any) -> Any:
    """Return the index of the run of `starts` that holds a vertex, searching forward from `index`."""
    while starts[index + 1] <= vertex:
        index += 1
    return index
