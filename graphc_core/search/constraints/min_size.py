"""Meet `--min-size` at the least cost.

A cluster that is too small can join a neighbour, or grow at the expense of others. Joining is tried first. Each later
attempt sweeps under a rising penalty on small clusters, and joins those that are left. Every attempt ends with moves
that respect the size, and the best so far takes from it the regions in which it is better.
"""

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals, Shard, integer_cost, prefetch_neighbor
from graphc_core.graph.links import NO_LINKS, Links
from graphc_core.graph.objective import IntegerCosts, Objective
from graphc_core.graph.ordering import sizes_of, sum_by, take
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts, number_roots, union_edges
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.search.constraints.joins import join_small
from graphc_core.search.constraints.sized_sweeps import PROHIBITIVE, sweep_with_sizes
from graphc_core.search.effort import Budget
from graphc_core.search.local.sweeps import GREEDY, TIES_ONLY
from graphc_core.search.preparation.temperatures import Scale, scale_of
from graphc_core.search.problem import volumes_of

_SHARE_OF_SWEEPS = 0.125  # Of the search's own. These sweeps are serial.
_SWEEPS_PER_ATTEMPT, _MOST_ATTEMPTS = 40, 12
_HEATS = (0.5, 1.0, 2.0)
_PENALTIES = 0.1, 4.0  # The first and the last, as heats.


def _has_small_cluster(labels: Ints, min_size: int) -> bool:
    """Say whether any cluster has fewer than `min_size` vertices."""
    sizes = sizes_of(labels, int(labels.max()) + 1)
    return bool(((sizes > 0) & (sizes < min_size)).any())


@kernel
def _weight_inside(shard: Shard, unit_costs: IntegerCosts, labels: Ints, inside: Longs, start: int, stop: int) -> None:
    """Write the signed cost of each vertex's edges to the earlier vertices of its own cluster."""
    vertices, offsets, neighbors, weights = shard
    for row in range(start, stop):
        for arc in range(offsets[row], offsets[row + 1]):
            prefetch_neighbor(labels, neighbors, arc)
            other, is_negative = neighbors[arc] >> 1, neighbors[arc] & 1
            if other < vertices[row] and labels[other] == labels[vertices[row]]:
                cost = integer_cost(weights, arc, unit_costs.negative if is_negative else unit_costs.positive)
                inside[row] += -cost if is_negative else cost


def _worth_by_region(labels: Ints, inside: Longs, volumes: Longs, penalty: float, regions: Ints) -> Reals:
    """Return what the clusters of each region save, compared with cutting every edge."""
    if penalty:
        inside = inside - penalty * volumes * take(sum_by(labels, int(labels.max()) + 1, volumes), labels)
    return np.asarray(np.bincount(regions, inside), np.float64)


def _better_by_region(
    current: tuple[Ints, Longs], offered: tuple[Ints, Longs], volumes: Longs, objective: Objective
) -> Ints:
    """Return the better of two clusterings in each region that is made of whole clusters of both.

    Each comes with its `_weight_inside`. A limit on the clusters makes the whole graph one region.
    """
    size, penalty = len(current[0]), objective.integer_costs().resolution_penalty
    count = max(current[0].max(), offered[0].max()) + np.int32(1)  # The offered labels are numbered on from here.
    regions = np.zeros(size, np.int32)
    if not objective.max_clusters:
        forest = np.arange(2 * count, dtype=np.int32)
        union_edges(forest, current[0], offered[0] + count, 0, size)
        number_roots(forest)
        regions = take(forest, current[0])
    worths = [_worth_by_region(*one, volumes, penalty, regions) for one in (current, offered)]
    mixed = np.where((worths[1] > worths[0])[regions], offered[0] + count, current[0])
    is_used = sizes_of(mixed, 2 * int(count)) > 0
    return take(np.cumsum(is_used, dtype=np.int32) - np.int32(1), mixed)


def _schedules(scale: Scale, budget: Budget) -> list[tuple[Reals, Reals]]:
    """Return the temperatures and the penalties on small clusters for each attempt to meet the least size.

    The first attempt is greedy, and so keeps what the search found.
    """
    sweeps = max(int(_SHARE_OF_SWEEPS * budget.sweeps), len(GREEDY))
    attempts, sweeps = min(sweeps // _SWEEPS_PER_ATTEMPT, _MOST_ATTEMPTS), min(sweeps, _SWEEPS_PER_ATTEMPT)
    penalties = scale.heavy * scale.unit * np.geomspace(*_PENALTIES, sweeps)
    warm = [scale.cooling(scale.heavy * _HEATS[number % len(_HEATS)], sweeps) for number in range(attempts - 1)]
    return [(temperatures, penalties) for temperatures in (np.full(sweeps, TIES_ONLY), *warm)]


def enforce_min_size(
    graph: Graph, labels: Ref[Ints], objective: Objective, budget: Budget, seed: int, links: Links = NO_LINKS
) -> Ref[Ints]:
    """Return clusters that have the least size, or are whole components. `graph` has the input's weights.

    The `labels` must meet the `links`, and so will the result. A cluster stays small if it cannot grow without a rival.
    """
    executor, unit_costs = graph.executor, objective.integer_costs()
    if not objective.max_clusters:
        labels, _ = connected_parts(graph, labels)
    if not executor.compute(_has_small_cluster, labels, objective.min_size):
        return labels
    volumes = volumes_of(graph, unit_costs)

    def finish(start: Ref[Ints], seed: int) -> tuple[Ref[Ints], Ref[Longs]]:
        joined, strict = join_small(graph, start, volumes, objective, links), np.full(len(GREEDY), PROHIBITIVE)
        moved = sweep_with_sizes(graph, joined, volumes, objective, GREEDY, strict, seed, links.members)
        return moved, graph.per_vertex(_weight_inside, np.int64, unit_costs, moved)

    best, inside = finish(labels, derive(seed, "joined"))
    for number, schedule in enumerate(_schedules(scale_of(graph, objective), budget)):
        if graph.space.is_out_of_time():
            break
        grown = sweep_with_sizes(
            graph, labels, volumes, objective, *schedule, derive(seed, "grown", number), links.members
        )
        offered = finish(grown, derive(seed, "finished", number))
        best = executor.run(_better_by_region, (best, inside), offered, volumes, objective)
        inside = graph.per_vertex(_weight_inside, np.int64, unit_costs, best)
    return best
