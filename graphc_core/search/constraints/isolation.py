"""Make greedy moves under the full α, β loss, whose term for isolated vertices the reductions ignore.

A move changes what its neighbours' neighbours stand to gain. So the shards only find the vertices that would
move, and those are then checked and moved in turn.
"""

from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Shard
from graphc_core.graph.objective import Objective
from graphc_core.graph.sets import count_inner_degrees
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel

_MOST_SWEEPS = 20


class _LossWeights(NamedTuple):
    """The weights of the loss's three terms, and the least gain that counts."""

    positive: float
    negative: float
    isolated: float
    margin: float  # A smaller gain is rounding.


class _Clusters(NamedTuple):
    """The state that the moves change."""

    labels: Ints
    inner_degrees: Ints  # Neighbours in the vertex's own cluster.


@kernel
def _move_vertices(
    shard: Shard, clusters: _Clusters, count: int, loss_weights: _LossWeights, candidates: Ints, start: int, stop: int
) -> None:
    """Move each vertex in a range of rows to the cluster that lowers the α, β loss most, updating `clusters` in place.

    A vertex that is best alone takes the label `count + vertex`. If `candidates` is not empty, nothing moves: each
    row's entry there is set to its vertex if that would move, and else to -1.
    """
    vertices, offsets, neighbors, weights = shard
    labels, inner_degrees = clusters
    positive, negative, isolated, margin = loss_weights
    affinity = np.zeros(count + (0 if len(candidates) else len(labels)))
    for row in range(start, stop):
        vertex = vertices[row]
        around, own = neighbors[offsets[row] : offsets[row + 1]], labels[vertex]
        for place, neighbor in enumerate(around):
            label, weight = labels[neighbor >> 1], weights[offsets[row] + place] if len(weights) else 1.0
            depends_on_it = inner_degrees[neighbor >> 1] == (label == own)
            affinity[label] += weight * (-negative if neighbor & 1 else positive) + isolated * depends_on_it
        choice, best = np.int64(own), affinity[own] if inner_degrees[vertex] else -isolated
        if -isolated > best + margin:
            choice, best = np.int64(count + vertex), -isolated
        for neighbor in around:
            if affinity[labels[neighbor >> 1]] > best + margin:
                choice, best = np.int64(labels[neighbor >> 1]), affinity[labels[neighbor >> 1]]
        for neighbor in around:
            affinity[labels[neighbor >> 1]] = 0
        if len(candidates):
            candidates[row] = vertex if choice != own else -1
        elif choice != own:
            for neighbor in around:
                change = (labels[neighbor >> 1] == choice) * 1 - (labels[neighbor >> 1] == own)
                inner_degrees[neighbor >> 1] += change
                inner_degrees[vertex] += change
            labels[vertex] = choice


def _move_in_turn(before: _Clusters, rows: Shard, count: int, loss_weights: _LossWeights) -> _Clusters:
    """Return the clusters after offering each vertex of `rows` a move, one after another."""
    clusters = _Clusters(before.labels.copy(), before.inner_degrees.copy())
    _move_vertices(rows, clusters, count, loss_weights, clusters.labels[:0], 0, len(rows.vertices))
    return clusters


def reduce_isolation(graph: Graph, labels: Ref[Ints], objective: Objective) -> Ref[Ints]:
    """Move single vertices greedily to lower the α, β loss, including its term for isolated vertices.

    Return connected clusters whose loss is no more than that of `labels`. The sweeps end when no vertex would move,
    after `_MOST_SWEEPS`, or at the time limit. At β = 1 there is no such term, and `labels` itself is returned.
    """
    if objective.beta == 1:
        return labels
    positive, negative, isolated = objective.loss_weights()
    typical = (objective.positives + objective.negatives) / max(objective.edges, 1)
    loss_weights = _LossWeights(positive, negative, isolated, 1e-9 * ((positive + negative) * typical + isolated))
    labels, count = connected_parts(graph, labels)
    for _ in range(_MOST_SWEEPS):
        if graph.space.is_out_of_time():
            break
        clusters = graph.executor.defer(_Clusters, labels, graph.per_vertex(count_inner_degrees, np.int32, labels))
        candidates = graph.per_vertex(_move_vertices, np.int32, clusters, count, loss_weights)
        if (moved := graph.in_turn(_move_in_turn, clusters, candidates, graph.size, count, loss_weights)) is None:
            break
        labels, count = connected_parts(graph, graph.executor.unpack(moved, 2)[0])
    return labels
