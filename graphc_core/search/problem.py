"""A clustering problem in integers: the one form that every level of the search has."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs, Shard, look_ahead, priced
from graphc_core.graph.contraction import NO_CAPS, contract
from graphc_core.graph.objective import Prices
from graphc_core.graph.ordering import largest_first, places_in, sizes_of, sum_by, take
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Executor, Ref
from graphc_core.runtime.jit import kernel

_Result = TypeVar("_Result")

Labels = NDArray[Any]
"""Colours, of 16 bits, where clusters that do not touch may share one. With volumes they may not, and have 32."""
COLORS = 1 << 16
NO_VOLUMES: Longs = np.empty(0, np.int64)


def _rank_labels(clusters: Ints, limit: int, is_crowded: bool) -> Labels:
    sizes = sizes_of(clusters, int(clusters.max(initial=0)) + 1)
    ranks = places_in(largest_first(sizes), len(sizes))
    room = min(limit or len(sizes), len(sizes) if is_crowded else COLORS)
    shared = room // 2 + ranks % (room - room // 2)
    return take(np.where(ranks < room, ranks, shared).astype(np.int32 if is_crowded else np.uint16), clusters)


def square_volumes(labels: Labels, volumes: Longs) -> float:
    return float(np.square(sum_by(labels, int(labels.max(initial=0)) + 1, volumes), dtype=np.float64).sum())


class Problem(NamedTuple):
    """The cost is the positive weight cut, the negative weight inside, and `crowding` times each volume squared."""

    graph: Graph
    volumes: Ref[Longs] = NO_VOLUMES  # Of each vertex, unless there is no crowding.
    crowding: float = 0.0
    limit: int = 0  # Labels stay below this, unless it is 0.
    layers: tuple[int, ...] = (0,)  # Where each layer starts, then where the last one ends.
    members: Ref[Longs] = NO_VOLUMES  # With inertia: how many of the previous run's vertices each one stands for.
    inertia: float = 0.0  # What a move must gain for each of them.

    @property
    def executor(self) -> Executor:
        return self.graph.executor

    def contracted(self, groups: Ref[Ints], count: int, caps: Ref[Longs] = NO_CAPS) -> tuple["Problem", int]:
        """The problem of the groups, without group -1, and what every clustering of them pays besides."""
        graph, cancelled = contract(self.graph, groups, count, caps)
        volumes = self.executor.run(sum_by, groups, count, self.volumes) if self.crowding else NO_VOLUMES
        members = self.executor.run(sum_by, groups, count, self.members) if self.inertia else NO_VOLUMES
        return self._replace(graph=graph, volumes=volumes, layers=(0,), members=members), cancelled

    def labels_for(self, clusters: Ref[Ints]) -> Ref[Labels]:
        """The largest clusters get labels of their own, and the rest share the upper half in turn."""
        return self.executor.run(_rank_labels, clusters, self.limit, bool(self.crowding))

    def cost(self, labels: Ref[Labels]) -> float:
        edges = self.graph.total(_disagreement, labels) // 2
        if not self.crowding:
            return edges
        return edges + self.crowding * self.executor.fetch(self.executor.run(square_volumes, labels, self.volumes))

    def keep(self, name: str, work: Callable[[], _Result]) -> _Result:
        """A checkpoint, if the graph is large enough to be worth one."""
        return self.executor.keep(name, work) if self.graph.is_huge else work()

    def solve(self, search: Callable[..., _Result], *arguments: Any) -> Ref[_Result]:
        """`search(problem, *arguments)`. A graph that is not huge goes to one worker for that, as one shard."""
        if self.graph.is_whole or self.graph.is_huge:
            return search(self, *arguments)
        return self.executor.run(_search_alone, self, search, *arguments)


def _search_alone(problem: Problem, search: Callable[..., _Result], *arguments: Any) -> _Result:
    return search(problem._replace(graph=problem.graph.joined()), *arguments)


@kernel
def _disagreement(shard: Shard, labels: Labels, start: int, stop: int) -> int:
    vertices, offsets, neighbors, weights = shard
    total = 0
    for row in range(start, stop):
        own = labels[vertices[row]]
        for arc in range(offsets[row], offsets[row + 1]):
            look_ahead(labels, neighbors, arc)
            total += max(-weights[arc] if labels[neighbors[arc] >> 1] == own else weights[arc], 0)
    return total


@kernel
def _positive_degrees(shard: Shard, price: float, volumes: Longs, start: int, stop: int) -> None:
    _, offsets, neighbors, weights = shard
    for row in range(start, stop):
        for arc in range(offsets[row], offsets[row + 1]):
            volumes[row] += 0 if neighbors[arc] & 1 else priced(weights, arc, price)


def volumes_of(graph: Graph, prices: Prices) -> Ref[Longs]:
    """In a graph with the input's weights."""
    return graph.per_vertex(_positive_degrees, np.int64, prices.volume) if prices.crowding else NO_VOLUMES
