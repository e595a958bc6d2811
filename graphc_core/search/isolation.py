"""Greedy moves under the full α, β loss, whose price on isolated vertices the reductions ignore."""

import numpy as np

from graphc_core.graph.arrays import Ints, Reals, SignedGraph
from graphc_core.graph.objective import Objective
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace

_MOST_SWEEPS = 20


@kernel
def _sweep(
    graph: SignedGraph, weights: Reals, labels: Ints, count: int, positive: float, negative: float, lonely: float
) -> int:
    offsets, neighbors = graph
    size = len(labels)
    company = np.zeros(size, np.int32)  # Neighbours in the vertex's own cluster.
    for vertex in range(size):
        for neighbor in neighbors[offsets[vertex] : offsets[vertex + 1]]:
            company[vertex] += labels[neighbor >> 1] == labels[vertex]
    typical = weights.mean() if len(weights) else 1.0
    liking, moves = np.zeros(count + size), 0
    for vertex in range(size):
        around, own = neighbors[offsets[vertex] : offsets[vertex + 1]], labels[vertex]
        for place, neighbor in enumerate(around):
            label, weight = labels[neighbor >> 1], weights[offsets[vertex] + place] if len(weights) else 1.0
            depends_on_it = company[neighbor >> 1] == (label == own)
            liking[label] += weight * (-negative if neighbor & 1 else positive) + lonely * depends_on_it
        choice, best = np.int64(own), liking[own] if company[vertex] else -lonely
        margin = 1e-9 * ((positive + negative) * typical + lonely)
        if -lonely > best + margin:
            choice, best = np.int64(count + vertex), -lonely
        for neighbor in around:
            if liking[labels[neighbor >> 1]] > best + margin:
                choice, best = np.int64(labels[neighbor >> 1]), liking[labels[neighbor >> 1]]
        for neighbor in around:
            label = labels[neighbor >> 1]
            liking[label] = 0
            change = (label == choice) * 1 - (label == own)
            company[neighbor >> 1] += change
            company[vertex] += change
        moves += choice != own
        labels[vertex] = choice
    return moves


def mend(graph: SignedGraph, weights: Reals, labels: Ints, objective: Objective, space: Workspace) -> tuple[Ints, int]:
    """Connected clusters that cost no more than `labels`, and their number."""
    labels, count = connected_parts(graph, labels, space)
    for _ in range(_MOST_SWEEPS):
        if space.is_out_of_time() or not _sweep(graph, weights, labels, count, *objective.loss_prices()):
            break
        labels, count = connected_parts(graph, labels, space)
    return labels, count
