"""Take the better of two labellings, region by region.

The vertices on which they differ fall into regions with no edge between them, so each region can take its cheaper
labels on its own. The result costs no more than either, in exact arithmetic. A resolution ties the regions together,
and then only the wholes can be compared. With a migration penalty, the offer pays for the vertices that it moves.
"""

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard
from graphc_core.graph.ordering import sum_by
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.search.problem import Labels, Problem


@kernel
def _compare(shard: Shard, current: Labels, offered: Labels, gains: Longs, start: int, stop: int) -> None:
    """Write what the `offered` labels gain over the `current` ones on each disputed vertex's edges, counting each
    edge once.
    """
    vertices, offsets, neighbors, weights = shard
    for row in range(start, stop):
        vertex, gain = vertices[row], 0
        if current[vertex] != offered[vertex]:
            for arc in range(offsets[row], offsets[row + 1]):
                other = neighbors[arc] >> 1
                if other < vertex or current[other] == offered[other]:
                    gain += weights[arc] * (
                        (offered[other] == offered[vertex]) * 1 - (current[other] == current[vertex])
                    )
            gains[row] = gain


def _disputed(current: Labels, offered: Labels) -> Ints:
    """Return 0 for each vertex on which the two labellings differ, and -1 for the others."""
    return np.where(current == offered, np.int32(-1), np.int32(0))


def _take_better(
    current: Labels, offered: Labels, regions: Ints, count: int, gains: Longs, previous_counts: Longs, penalty: float
) -> Labels:
    """Return the offered labels in each region where they gain at least their penalty, and the current ones
    elsewhere.
    """
    charges = penalty * sum_by(regions, count, previous_counts) if penalty else 0
    return np.where((sum_by(regions, count, gains) >= charges)[regions], offered, current)


def _count_moved(current: Labels, offered: Labels, previous_counts: Longs) -> int:
    """Return how many of the previous run's vertices the two labellings differ on."""
    return int(previous_counts.sum(where=current != offered))


def crossover(problem: Problem, current: Ref[Labels], offered: Ref[Labels]) -> Ref[Labels]:
    """Return labels that cost no more than either, once any migration penalty is paid. `offered` wins ties."""
    graph, executor = problem.graph, problem.executor
    if problem.resolution_penalty:
        moved = (
            executor.compute(_count_moved, current, offered, problem.previous_counts)
            if problem.migration_penalty
            else 0
        )
        return (
            offered if problem.cost(offered) + problem.migration_penalty * moved <= problem.cost(current) else current
        )
    regions = connected_parts(graph, executor.defer(_disputed, current, offered))
    gains = graph.per_vertex(_compare, np.int64, current, offered)
    return executor.run(
        _take_better, current, offered, *regions, gains, problem.previous_counts, problem.migration_penalty
    )
