"""Fall back on the clusters that the search started from, where terms that it ignores make them the better."""

import numpy as np

from graphc_core.graph.arrays import Ints, Shard, integer_cost, prefetch_earlier_neighbor
from graphc_core.graph.links import Links
from graphc_core.graph.objective import IntegerCosts, Objective
from graphc_core.graph.ordering import sizes_of
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.search.constraints.joins import join_small
from graphc_core.search.problem import square_volumes, volumes_of
from graphc_core.search.warm_search import share_of_cost_to_pay


@kernel
def _edge_cost(shard: Shard, unit_costs: IntegerCosts, labels: Ints, start: int, stop: int) -> int:
    """Return the integer cost of the frustrated edges whose later end is in a range of rows.

    The graph must have the input's weights.
    """
    vertices, offsets, neighbors, weights = shard
    total = 0
    for row in range(start, stop):
        vertex = np.int64(vertices[row])
        own = labels[vertex]
        for arc in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_earlier_neighbor(labels, neighbors, arc, vertex)
            other, is_negative = min(np.int64(neighbors[arc] >> 1), vertex), neighbors[arc] & 1
            is_frustrated = (other < vertex) & ((labels[np.uint64(other)] == own) == is_negative)
            total += is_frustrated * integer_cost(
                weights, arc, unit_costs.negative if is_negative else unit_costs.positive
            )
    return total


def _count_singletons(labels: Ints) -> int:
    """Return the number of clusters of one vertex."""
    return int((sizes_of(labels, int(labels.max()) + 1) == 1).sum())


def cheaper_by_loss(graph: Graph, found: Ref[Ints], leaves: Ref[Ints], objective: Objective) -> Ref[Ints]:
    """Return whichever has the lower α, β loss.

    The search can lose to the leaves, since it knows nothing of isolated vertices, and now and then gives two touching
    leaves the same 16-bit label.
    """
    unit_costs, executor = objective.integer_costs(), graph.executor

    def loss(labels: Ref[Ints]) -> float:
        edges = graph.total(_edge_cost, unit_costs, labels)
        if objective.beta == 1:
            return edges
        alone = executor.compute(_count_singletons, labels)
        return objective.beta * edges / (2 * unit_costs.unit) + objective.loss_weights().isolated * alone

    return min(found, leaves, key=loss)


def previous_unless_beaten(
    graph: Graph, found: Ref[Ints], start: Ref[Ints], before: Ref[Ints], objective: Objective, links: Links
) -> Ref[Ints]:
    """Return `found` if it saves enough cost to justify the vertices that it moves, and else the previous clusters.

    `before` has the previous clusters with -1 for new vertices, and `start` has those vertices alone. The fallback is
    `start`, split into connected parts, with those under the least size joined to neighbours. A warm search undoes such
    joins, which are then made anew, and mostly the old ones are as good.
    """
    unit_costs, executor = objective.integer_costs(), graph.executor
    volumes = volumes_of(graph, unit_costs)

    def cost(labels: Ref[Ints]) -> float:
        squares = executor.compute(square_volumes, labels, volumes) if unit_costs.resolution_penalty else 0
        return graph.total(_edge_cost, unit_costs, labels) + unit_costs.resolution_penalty * squares

    kept = join_small(graph, connected_parts(graph, start)[0], volumes, objective, links)
    due = executor.compute(share_of_cost_to_pay, before, found)
    return found if cost(found) < (1 - due) * cost(kept) else kept
