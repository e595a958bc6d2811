"""A clustering problem in integers: the one form that every level of the search has."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs, Reals, SignedGraph, WeightedGraph, look_ahead, priced
from graphc_core.graph.objective import Prices
from graphc_core.graph.ordering import largest_first, places_in, sizes_of
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.contraction import contract

Labels = NDArray[Any]
"""Colours, of 16 bits, where clusters that do not touch may share one. With volumes they may not, and have 32."""
COLORS = 1 << 16
NO_VOLUMES: Longs = np.empty(0, np.int64)


class Problem(NamedTuple):
    """The cost is the positive weight cut, the negative weight inside, and `crowding` times each volume squared."""

    graph: WeightedGraph
    volumes: Longs = NO_VOLUMES  # Of each vertex, unless there is no crowding.
    crowding: float = 0.0
    limit: int = 0  # Labels stay below this, unless it is 0.
    layers: tuple[int, ...] = (0,)  # Where each independent layer starts, then where the last one ends.

    def contracted(self, groups: Ints, count: int, space: Workspace) -> tuple["Problem", int]:
        """The problem of the groups, without group -1, and what every clustering of them pays besides."""
        graph, cancelled = contract(self.graph, groups, count, space)
        return Problem(graph, sum_by(groups, count, self.volumes), self.crowding, self.limit), cancelled

    def labels_for(self, clusters: Ints) -> Labels:
        """The largest clusters get labels of their own, and the rest share the upper half in turn."""
        sizes = sizes_of(clusters, int(clusters.max(initial=0)) + 1)
        ranks = places_in(largest_first(sizes), len(sizes))[clusters]
        room = min(self.limit or len(sizes), len(sizes) if self.crowding else COLORS)
        shared = room // 2 + ranks % (room - room // 2)
        return np.where(ranks < room, ranks, shared).astype(np.int32 if self.crowding else np.uint16)

    def cost(self, labels: Labels, space: Workspace) -> float:
        edges = sum(space.spread(_disagreement, self.graph.offsets, self.graph, labels)) // 2
        if not self.crowding:
            return edges
        totals = sum_by(labels, int(labels.max(initial=0)) + 1, self.volumes)
        return edges + self.crowding * float(np.square(totals, dtype=np.float64).sum())


@kernel
def _disagreement(graph: WeightedGraph, labels: Labels, start: int, stop: int) -> int:
    offsets, neighbors, weights = graph
    total = 0
    for vertex in range(start, stop):
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            look_ahead(labels, neighbors, arc)
            total += max(-weights[arc] if labels[neighbors[arc] >> 1] == labels[vertex] else weights[arc], 0)
    return total


@kernel
def _add_up(groups: Ints, volumes: Longs, totals: Longs) -> None:
    for vertex in range(len(volumes)):
        if groups[vertex] >= 0:
            totals[groups[vertex]] += volumes[vertex]


def sum_by(groups: Ints, count: int, volumes: Longs) -> Longs:
    """The volume of each group below `count`, or none if there are no volumes."""
    if not len(volumes):
        return NO_VOLUMES
    totals = np.zeros(count, np.int64)
    _add_up(groups, volumes, totals)
    return totals


@kernel
def _positive_degrees(graph: SignedGraph, weights: Reals, price: float, volumes: Longs, start: int, stop: int) -> None:
    offsets, neighbors = graph
    for vertex in range(start, stop):
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            volumes[vertex] += 0 if neighbors[arc] & 1 else priced(weights, arc, price)


def volumes_of(graph: SignedGraph, weights: Reals, prices: Prices, space: Workspace) -> Longs:
    if not prices.crowding:
        return NO_VOLUMES
    volumes = np.zeros(graph.size, np.int64)
    space.spread(_positive_degrees, graph.offsets, graph, weights, prices.volume, volumes)
    return volumes
