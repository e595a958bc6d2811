"""Divide a community's edges into those that a split is searched on, and the tenth that is held out to test it.

An edge is held out by a hash of its ends' numbers in the whole graph, so it is the same tenth at every level.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs, Reals, Shard, prefetch_neighbor
from graphc_core.graph.rows import new_shard
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import draw_below, splitmix64
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

FOLDS = 10
_CAP = 0.9  # The quantile of the test edges' weights that none exceeds.
_MOST_TEST_EDGES = 1 << 20  # More would not change a verdict, so a huge community is tested on a sample.


class Unseen(NamedTuple):
    """Edges that a search has not seen, each listed once."""

    ones: Ints
    others: Ints
    weights: Reals

    def only(self, chosen: NDArray[Any]) -> "Unseen":
        """Return the edges that a mask marks, or those at some indices."""
        return Unseen(*(column[chosen] for column in self))


@inline
def _edge_hash(names: Ints, seed: int, one: Any, other: Any) -> Any:
    """Return random bits that depend only on the names of an edge's ends, in either order."""
    first, second = np.int64(names[one]), np.int64(names[other])
    return splitmix64(seed, min(first, second) << 32 | max(first, second))


@kernel
def _keep_training_arcs(shard: Shard, names: Ints, seed: int, kept: Shard, start: int, stop: int) -> None:
    """Copy the arcs that are not held out into `kept`. If that has no room, only count them, into its offsets."""
    vertices, offsets, neighbors, weights = shard
    is_counting = len(kept.neighbors) == 0
    for row in range(start, stop):
        first = cursor = 0 if is_counting else kept.offsets[row]
        for arc in range(offsets[row], offsets[row + 1]):
            prefetch_neighbor(names, neighbors, arc)
            if draw_below(_edge_hash(names, seed, vertices[row], neighbors[arc] >> 1), FOLDS):
                if not is_counting:
                    kept.neighbors[cursor] = neighbors[arc]
                    if len(weights):
                        kept.weights[cursor] = weights[arc]
                cursor += 1
        if is_counting:
            kept.offsets[row] = cursor - first


def _training_shard(shard: Shard, names: Ints, seed: int, space: Workspace) -> Shard:
    """Return a shard without its held-out arcs."""
    counts = Shard(shard.vertices, np.zeros(len(shard.vertices), np.int64), np.empty(0, np.uint32), np.empty(0))
    space.parallel_for(_keep_training_arcs, shard.offsets, shard, names, seed, counts)
    kept = new_shard(shard.vertices, counts.offsets, np.float64 if len(shard.weights) else None, space)
    if len(kept.neighbors):
        space.parallel_for(_keep_training_arcs, shard.offsets, shard, names, seed, kept)
    return kept


def training_graph(graph: Graph, names: Ref[Ints], seed: int) -> Graph:
    """Return a graph without its held-out edges. `names` are its vertices' numbers in the whole graph."""
    return Graph.of(graph.executor, graph.each(_training_shard, names, seed, graph.space), graph.size)


@kernel
def _mark_positive_degree(shard: Shard, marks: np.ndarray, start: int, stop: int) -> None:
    """Write 1 for each vertex that has a positive edge."""
    for row in range(start, stop):
        for arc in range(shard.offsets[row], shard.offsets[row + 1]):
            if not shard.neighbors[arc] & 1:
                marks[row] = 1
                break


@kernel
def _find_test_arcs(
    shard: Shard, names: Ints, seed: int, marks: np.ndarray, is_negative: int, step: int, start: int, stop: int
) -> Longs:
    """Return the row and the arc of one in `step` of some edges between marked vertices, each from one end.

    They are the held-out positive edges, or with `is_negative` all the negative ones.
    """
    vertices, offsets, neighbors, _ = shard
    found = [0][:0]
    for row in range(start, stop):
        vertex = vertices[row]
        for arc in range(offsets[row], offsets[row + 1] if marks[vertex] else 0):
            other = neighbors[arc] >> 1
            if other < vertex and neighbors[arc] & 1 == is_negative:
                bits = _edge_hash(names, seed, vertex, other)
                if (is_negative or not draw_below(bits, FOLDS)) and not draw_below(bits >> 31, step) and marks[other]:
                    found.append(row)
                    found.append(arc)
    return np.array(found, np.int64).reshape(-1, 2)


def _list_test_edges(shard: Shard, space: Workspace, *arguments: Any) -> Unseen:
    """Return the edges that `_find_test_arcs` finds in one shard."""
    rows, arcs = np.concatenate(space.parallel_for(_find_test_arcs, shard.offsets, shard, *arguments)).T
    weights = shard.weights[arcs] if len(shard.weights) else np.ones(len(arcs))
    return Unseen(shard.vertices[rows], (shard.neighbors[arcs] >> 1).astype(np.int32), weights).only(weights > 0)


def _join_test_edges(by_shard: Sequence[Unseen]) -> Unseen:
    """Return all the shards' test edges, in an order that does not depend on the shards.

    Their weights are capped, since a few very heavy edges would otherwise be the only ones to count.
    """
    edges = Unseen(*map(np.concatenate, zip(*by_shard, strict=True)))
    if len(edges.weights):
        edges = edges._replace(weights=np.minimum(edges.weights, np.quantile(edges.weights, _CAP, method="lower")))
    return edges.only(np.argsort(edges.ones, kind="stable"))


def unseen_edges(graph: Graph, training: Graph, names: Ref[Ints], seed: int, *, negative: bool = False) -> Ref[Unseen]:
    """Return the positive edges that `graph` has and its `training_graph` lacks, or else all its `negative` edges.

    A search that ignores negative edges has seen none of them. Only edges whose ends both keep a positive edge in the
    training graph are returned, since no other can tell anything.
    """
    marks = training.signs.per_vertex(_mark_positive_degree, np.uint8)
    step = graph.arcs // (2 * _MOST_TEST_EDGES * (1 if negative else FOLDS)) + 1
    found = graph.each(_list_test_edges, graph.space, names, seed, marks, int(negative), step)
    return graph.executor.run(_join_test_edges, found)
