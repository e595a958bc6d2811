"""The better of two labellings, region by region.

The vertices on which they differ fall into regions with no edge between them, so each region can
take its cheaper labels on its own. The result costs no more than either, in exact arithmetic.
Volumes tie the regions together, and then only the wholes can be compared.
"""

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, WeightedGraph
from graphc_core.graph.union_find import number_roots, union
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.problem import Labels, Problem


@kernel
def _compare(
    graph: WeightedGraph, held: Labels, offered: Labels, regions: Ints, gains: Longs, start: int, stop: int
) -> None:
    offsets, neighbors, weights = graph
    for vertex in range(start, stop):
        if held[vertex] == offered[vertex]:
            continue
        gain = 0
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            other = neighbors[arc] >> 1
            if held[other] != offered[other]:
                if other > vertex:
                    continue
                union(regions, vertex, other)
            gain += weights[arc] * ((offered[other] == offered[vertex]) * 1 - (held[other] == held[vertex]))
        gains[vertex] = gain


def crossover(problem: Problem, held: Labels, offered: Labels, space: Workspace) -> Labels:
    """`offered` wins ties."""
    if problem.crowding:
        return min(offered, held, key=lambda labels: problem.cost(labels, space))
    graph = problem.graph
    regions, gains = np.arange(graph.size, dtype=np.int32), np.zeros(graph.size, np.int64)
    space.spread(_compare, graph.offsets, graph, held, offered, regions, gains)
    totals = np.zeros(number_roots(regions), np.int64)
    np.add.at(totals, regions, gains)
    return np.where(totals[regions] >= 0, offered, held)
