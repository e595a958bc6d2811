"""Meet the limits on clusters that the search does not: a least size, and a number for the whole graph."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard, priced
from graphc_core.graph.objective import Objective, Prices
from graphc_core.graph.ordering import group_by, largest_first, places_in, sizes_of, sum_by, take
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.search.problem import volumes_of


class _Joins(NamedTuple):
    """Of each cluster, within a round."""

    targets: Ints
    has_grown: np.ndarray  # Another has just joined it, so it waits for the next round.
    volumes: Longs


@kernel
def _join_cheapest(rows: Shard, prices: Prices, labels: Ints, starts: Longs, members: Ints, joins: _Joins) -> None:
    """`members` are rows, in runs by cluster."""
    vertices, offsets, neighbors, weights = rows
    targets, has_grown, volumes = joins
    count = len(targets)
    pull, seen_by, near = np.zeros(count, np.int64), np.full(count, -1, np.int32), np.empty(count, np.int32)
    for run in range(len(starts) - 1):
        if starts[run] == starts[run + 1]:
            continue
        cluster, found = labels[vertices[members[starts[run]]]], 0
        if has_grown[cluster]:
            continue
        for row in members[starts[run] : starts[run + 1]]:
            for arc in range(offsets[row], offsets[row + 1]):
                other, is_negative = targets[labels[neighbors[arc] >> 1]], neighbors[arc] & 1
                if other != cluster and seen_by[other] != cluster:
                    seen_by[other], pull[other], near[found] = cluster, 0, other
                    found += 1
                cost = priced(weights, arc, prices.negative if is_negative else prices.positive)
                pull[other] += -cost if is_negative else cost
        best = -np.inf
        for other in near[:found]:
            gain = pull[other] - (2 * prices.crowding * volumes[cluster] * volumes[other] if len(volumes) else 0.0)
            if gain > best:
                targets[cluster], best = other, gain
        has_grown[targets[cluster]] |= found > 0
        if found and len(volumes):
            volumes[targets[cluster]] += volumes[cluster]


def _plan_round(labels: Ints, volumes: Longs, min_size: int) -> tuple[_Joins, Ints, int]:
    """No joins yet, the turn of each vertex's cluster, and the number of turns."""
    count = int(labels.max()) + 1
    sizes = sizes_of(labels, count)
    sizes[(sizes == 0) | (sizes >= min_size)] = -1
    small = largest_first(sizes)[::-1].copy()
    joins = _Joins(np.arange(count, dtype=np.int32), np.zeros(count, np.bool_), sum_by(labels, count, volumes))
    return joins, take(places_in(small, count), labels), len(small)


def _join_in_turn(before: _Joins, rows: Shard, prices: Prices, labels: Ints, turns: Ints, count: int) -> _Joins:
    joins = _Joins(*map(np.copy, before))
    _join_cheapest(rows, prices, labels, *group_by(take(turns, rows.vertices), count), joins)
    return joins


def _end_round(labels: Ints, joins: _Joins) -> tuple[Ints, bool]:
    return take(joins.targets, labels), bool(joins.has_grown.any())


def join_small(graph: Graph, labels: Ref[Ints], objective: Objective) -> Ref[Ints]:
    """Smallest first, each cluster under the least size joins the neighbouring one that costs least.

    A round at least halves the small clusters that have a neighbour.
    """
    executor, prices = graph.executor, objective.prices()
    volumes = volumes_of(graph, prices)
    while True:
        start, turns, count = executor.unpack(executor.run(_plan_round, labels, volumes, objective.min_size), 3)
        count = executor.fetch(count)
        if (joins := graph.in_turn(_join_in_turn, start, turns, count, prices, labels, turns, count)) is None:
            return labels
        labels, has_changed = executor.unpack(executor.run(_end_round, labels, joins), 2)
        if not executor.fetch(has_changed):
            return labels


class Patches(NamedTuple):
    """The connected parts of the clusters of a graph that was searched by itself."""

    labels: Ints
    sizes: Longs
    volumes: Longs  # Empty if there is no crowding.
    is_component: np.ndarray


def assign_patches(graphs: Sequence[Patches], objective: Objective) -> Ints:
    """For all patches, their cluster among the most that there may be.

    Graphs have no edge between them, so their clusters are paired largest with largest, or under crowding
    with the emptiest.
    """
    patches = sum(len(graph.sizes) for graph in graphs)
    limit = min(objective.max_clusters or patches, patches)
    loads, found = np.zeros(limit), []
    for graph in graphs:
        _, labels = np.unique(graph.labels, return_inverse=True)
        weights = np.bincount(labels, graph.volumes if len(graph.volumes) else graph.sizes)
        order = np.argsort(-weights, kind="stable").astype(np.int32)
        slots = np.argsort(loads, kind="stable")[: len(order)] if len(graph.volumes) else np.arange(len(order))
        loads[slots] += weights[order] * bool(len(graph.volumes))
        found.append(slots[places_in(order, len(order))][labels])
    return _with_spare_numbers(np.concatenate(found), limit, graphs, objective.min_size)


def _with_spare_numbers(clusters: Longs, limit: int, graphs: Sequence[Patches], min_size: int) -> Ints:
    """Numbers that are left over go to the largest patches, which never costs anything."""
    sizes = np.concatenate([graph.sizes for graph in graphs])
    order = np.argsort(-sizes, kind="stable")
    used, firsts = np.unique(clusters[order], return_index=True)
    cores = np.zeros(limit, np.int64)
    cores[used] = sizes[order[firsts]]
    is_component = np.concatenate([graph.is_component for graph in graphs])
    may_leave = (sizes >= min_size) | (is_component & (cores[clusters] >= min_size))
    may_leave[order[firsts]] = False
    leaving = order[may_leave[order]][: limit - len(used)]
    clusters[leaving] = limit + np.arange(len(leaving))
    return np.unique(clusters, return_inverse=True)[1].astype(np.int32)
