"""Decide what a negative edge means for communities, and turn that into a graph and an objective to search.

People rate what is near their taste, so in ratings a dislike is also interest, and falls inside communities almost as
readily as a like. In votes and trust networks it falls between them.
"""

import dataclasses
import math

import numpy as np

from graphc_core.graph.arrays import Shard, integer_cost
from graphc_core.graph.objective import Objective
from graphc_core.graph.shards import Graph
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace

ATTRACT, IGNORE, REPEL = -1, 0, 1  # The repulsion of a negative edge, in positive edges.
_REPEL_BELOW, _ATTRACT_ABOVE = 1 / 2, 2 / 3
_LEAST_RESOLUTION = 0.02


def repulsion_for(ratio: float) -> int:
    """Return the repulsion of negative edges, given the ratio of their log-odds of falling inside to positive edges'.

    A ratio of 1 means that they are like positive edges, and 0 that they fall inside only by chance.
    """
    return REPEL if ratio < _REPEL_BELOW else ATTRACT if ratio > _ATTRACT_ABOVE else IGNORE


@kernel
def _add_weights(shard: Shard, is_negative: int, unit: float, start: int, stop: int) -> int:
    """Return the weight of the arcs of one sign in a range of rows, times `unit` and in whole numbers."""
    total = 0
    for arc in range(shard.offsets[start], shard.offsets[stop]):
        if shard.neighbors[arc] & 1 == is_negative:
            total += integer_cost(shard.weights, arc, unit)
    return total


def total_weights(graph: Graph, unit: float) -> tuple[float, float]:
    """Return the weight of a graph's positive and of its negative edges.

    They are added up as whole multiples of 1 / `unit`, so that the order in which threads add cannot matter.
    """
    return graph.total(_add_weights, 0, unit) / (2 * unit), graph.total(_add_weights, 1, unit) / (2 * unit)


def _without_signs(shard: Shard, space: Workspace) -> Shard:
    """Return a shard in which every arc is positive."""
    neighbors = space.zeros_for_arcs(len(shard.neighbors), np.uint32)
    return shard._replace(neighbors=np.bitwise_and(shard.neighbors, ~np.uint32(1), out=neighbors))


def posed(graph: Graph, repulsion: int, whole: Objective, resolution: float = 1.0) -> tuple[Graph, Objective]:
    """Return the graph and the objective by which to split a community of the `whole` graph.

    The objective is signed modularity within the community, with each vertex's negative degree taken to go with its
    positive one. What negative edges would cost inside by chance then offsets the `resolution`, so they never weigh
    more in all than the positive ones.
    """
    if repulsion == ATTRACT:
        graph = Graph(graph.executor, graph.each(_without_signs, graph.space), graph.size, graph.arcs)
    unit = 2.0 ** (56 - math.frexp(whole.positives + whole.negatives)[1]) if whole.weight_quantum else 1.0
    positives, negatives = total_weights(graph, unit)
    weight = min(1, positives / negatives) if repulsion == REPEL and negatives else 0.0
    alpha = max(round(1 / (1 + weight), 3), 0.001)
    resolution *= 2 * alpha * max(1 - weight * negatives / (positives or 1), _LEAST_RESOLUTION)
    own = Objective(positives, negatives, graph.size, graph.arcs // 2, alpha, resolution=resolution, balance="counts")
    return graph, dataclasses.replace(
        own, min_size=whole.min_size, weight_quantum=whole.weight_quantum, has_links=whole.has_links
    )
