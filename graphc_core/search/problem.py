"""A clustering problem in integers: the one form that every level of the search has."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs, Shard, integer_cost, prefetch_neighbor
from graphc_core.graph.contraction import NO_CAPS, contract
from graphc_core.graph.objective import IntegerCosts
from graphc_core.graph.ordering import inverse_permutation, largest_first, sizes_of, sum_by, take
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Executor, Ref
from graphc_core.runtime.jit import kernel

_Result = TypeVar("_Result")

Labels = NDArray[Any]
"""A label for each vertex. They have 16 bits, which keeps them in the cache, and clusters that do not touch may
share one. With a resolution each cluster needs its own volume, so labels have 32 bits and are not shared."""
SHORT_LABELS = 1 << 16
NO_VOLUMES: Longs = np.empty(0, np.int64)


def _rank_labels(clusters: Ints, max_clusters: int, has_volumes: bool) -> Labels:
    """Turn cluster numbers into labels in order of size, with the lowest label for the largest cluster.

    If there are more clusters than labels, the surplus ones share the upper half of the labels in turn. Labels have 32
    bits if the problem `has_volumes`, and else 16.
    """
    sizes = sizes_of(clusters, int(clusters.max(initial=0)) + 1)
    ranks = inverse_permutation(largest_first(sizes), len(sizes))
    room = min(max_clusters or len(sizes), len(sizes) if has_volumes else SHORT_LABELS)
    shared = room // 2 + ranks % (room - room // 2)
    return take(np.where(ranks < room, ranks, shared).astype(np.int32 if has_volumes else np.uint16), clusters)


def square_volumes(labels: Labels, volumes: Longs) -> float:
    """Return the sum over the clusters of each one's volume squared."""
    return float(np.square(sum_by(labels, int(labels.max(initial=0)) + 1, volumes), dtype=np.float64).sum())


class Problem(NamedTuple):
    """A graph with integer costs on its edges, and the other terms of what the search minimises.

    The cost of a clustering is the positive weight that it cuts, the negative weight that it leaves inside, and
    `resolution_penalty` times each cluster's volume squared.
    """

    graph: Graph
    volumes: Ref[Longs] = NO_VOLUMES  # Of each vertex, if there is a resolution penalty.
    resolution_penalty: float = 0.0
    max_clusters: int = 0  # Labels stay below this, unless it is 0.
    class_starts: tuple[int, ...] = (0,)  # Where each colour class starts, and then where the last one ends.
    previous_counts: Ref[Longs] = NO_VOLUMES  # How many of the previous run's vertices each vertex stands for.
    migration_penalty: float = 0.0  # What a move must gain for each of those. It is 0 except in a warm search.

    @property
    def executor(self) -> Executor:
        """The executor of the graph."""
        return self.graph.executor

    @property
    def label_count(self) -> int:
        """How many labels there are to choose from. With a resolution there is a spare one for each vertex."""
        most = 2 * self.graph.size if self.resolution_penalty else SHORT_LABELS
        return min(self.max_clusters or most, most)

    def contracted(self, groups: Ref[Ints], count: int, caps: Ref[Longs] = NO_CAPS) -> tuple["Problem", int]:
        """Contract each group into one vertex, and return the smaller problem and the cost that contraction has fixed.

        Vertices of group -1 are dropped. Every clustering of the groups pays the fixed cost on top of its cost in the
        smaller problem. `caps` is passed on to `contract`.
        """
        graph, cancelled = contract(self.graph, groups, count, caps)
        volumes: Ref[Longs] = NO_VOLUMES
        previous_counts: Ref[Longs] = NO_VOLUMES
        if self.resolution_penalty:
            volumes = self.executor.run(sum_by, groups, count, self.volumes)
        if self.migration_penalty:
            previous_counts = self.executor.run(sum_by, groups, count, self.previous_counts)
        return self._replace(
            graph=graph, volumes=volumes, class_starts=(0,), previous_counts=previous_counts
        ), cancelled

    def labels_for(self, clusters: Ref[Ints]) -> Ref[Labels]:
        """Turn cluster numbers into labels. If labels run short, the smaller clusters share the upper half in turn."""
        return self.executor.run(_rank_labels, clusters, self.max_clusters, bool(self.resolution_penalty))

    def cost(self, labels: Ref[Labels]) -> float:
        """Return the cost of a clustering, without any migration penalty."""
        edges = self.graph.total(_disagreement, labels) // 2
        if not self.resolution_penalty:
            return edges
        squares = self.executor.compute(square_volumes, labels, self.volumes)
        return edges + self.resolution_penalty * squares

    def checkpoint(self, function: Callable[..., _Result], *inputs: Any) -> _Result:
        """Return `function(*inputs)`, through a checkpoint if the graph is large enough to be worth one."""
        return self.executor.checkpoint(function, *inputs) if self.graph.is_huge else function(*inputs)

    def solve(self, search: Callable[..., Ref[_Result]], *arguments: Any) -> Ref[_Result]:
        """Return `search(problem, *arguments)`, from wherever it is best run.

        A graph in shards that is no longer huge goes to one worker, which searches it alone.
        """
        if not self.graph.is_whole and not self.graph.is_huge:
            return self.executor.run(_search_alone, self, search, *arguments)
        return search(self, *arguments)


def _search_alone(problem: Problem, search: Callable[..., Ref[_Result]], *arguments: Any) -> _Result:
    """Run a search on one worker, with the problem's shards merged into one."""
    return problem.executor.fetch(search(problem._replace(graph=problem.graph.joined()), *arguments))


@kernel
def _disagreement(shard: Shard, labels: Labels, start: int, stop: int) -> int:
    """Return the weight of the frustrated arcs in a range of rows: positive ones cut, and negative ones not."""
    vertices, offsets, neighbors, weights = shard
    total = 0
    for row in range(start, stop):
        own = labels[vertices[row]]
        for arc in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            prefetch_neighbor(labels, neighbors, arc)
            total += max(weights[arc], 0) - weights[arc] * (labels[neighbors[arc] >> 1] == own)
    return total


@kernel
def _positive_degrees(shard: Shard, unit_cost: float, volumes: Longs, start: int, stop: int) -> None:
    """Write each vertex's volume, which is the weight of its positive edges in units of `unit_cost`."""
    _, offsets, neighbors, weights = shard
    for row in range(start, stop):
        for arc in range(offsets[row], offsets[row + 1]):
            volumes[row] += 0 if neighbors[arc] & 1 else integer_cost(weights, arc, unit_cost)


def volumes_of(graph: Graph, unit_costs: IntegerCosts) -> Ref[Longs]:
    """Return each vertex's volume, the weight of its positive edges, or `NO_VOLUMES` if there is no resolution.

    `graph` must have the input's weights.
    """
    return (
        graph.per_vertex(_positive_degrees, np.int64, unit_costs.volume)
        if unit_costs.resolution_penalty
        else NO_VOLUMES
    )
