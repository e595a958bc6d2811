"""Make sweeps that know the sizes of the clusters, and keep each cluster connected.

A cluster under the least size pays a penalty, which falls as it grows to that size or shrinks to nothing. Sizes change
with every move, so the vertices move one at a time.

Each cluster has a spanning tree, and only a tip, a vertex of degree 1 in that tree, may leave. Whether it moves or
stays, the tip then hangs on a random neighbour in its cluster, so the trees keep changing and other vertices get their
turn as tips. Where the number of clusters is limited they need not be connected, and there are no trees.
"""

from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph import arrays
from graphc_core.graph.arrays import Ints, Longs, Reals, Shard, integer_cost, prefetch_neighbor
from graphc_core.graph.objective import IntegerCosts, Objective
from graphc_core.graph.ordering import count_up_to, sizes_of, sum_by
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import union
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import draw_below, next_draw, splitmix64
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.seeds import derive
from graphc_core.search.local.sweeps import noise

PROHIBITIVE = 1e200  # A penalty that no edges outweigh.


class _Clusters(NamedTuple):
    """The clusters with their sizes and spanning trees, which the moves keep up to date."""

    labels: Ints
    sizes: Ints  # Of each label, used or not.
    totals: Longs  # The volume of each label. It is empty if there is no resolution.
    tree_degrees: Ints
    tree_neighbors: Ints  # The exclusive or of a vertex's neighbours in the tree, which for a tip is the only one.

    def copy(self) -> "_Clusters":
        """Return a copy that shares no array with this one."""
        fields: list[Any] = list(self)
        return _Clusters(*(array.copy() for array in fields))


class _Rules(NamedTuple):
    """What a move costs, and the limits that it must respect."""

    unit_costs: IntegerCosts
    min_size: int
    is_limited: bool


@inline
def _link(clusters: _Clusters, one: Any, other: Any, change: int) -> None:
    """Add the edge between `one` and `other` to their cluster's spanning tree, or remove it if `change` is -1."""
    clusters.tree_degrees[one] += change
    clusters.tree_degrees[other] += change
    clusters.tree_neighbors[one] ^= other
    clusters.tree_neighbors[other] ^= one


@kernel
def _grow_trees(rows: Shard, clusters: _Clusters, parents: Ints) -> None:
    """Add each edge that joins two trees of one cluster. Hubs come first, so most vertices end as tips."""
    vertices, offsets, neighbors, _ = rows
    for row, vertex in enumerate(vertices):
        for arc in range(offsets[row], offsets[row + 1]):
            prefetch_neighbor(clusters.labels, neighbors, arc)
            other = np.int32(neighbors[arc] >> 1)
            if other > vertex and clusters.labels[other] == clusters.labels[vertex] and union(parents, vertex, other):
                _link(clusters, vertex, other, 1)


@inline
def _shortfall(size: Any, min_size: int) -> Any:
    """Return how many units of penalty a cluster of this size pays, which is 0 if it is empty or large enough.

    Otherwise it is 1 more than the fewest vertices that it must lose to be empty or gain to be large enough. The added
    1 makes it cost something to split a cluster that is too small.
    """
    return 1 + min(size, min_size - size) if 0 < size < min_size else 0


@kernel
def _move_tips(
    rows: Shard, clusters: _Clusters, volumes: Longs, rules: _Rules, temperatures: Reals, penalties: Reals, seed: int
) -> None:
    """Offer each tip of a tree a move, in one pass over the rows for each temperature and penalty."""
    (vertices, offsets, neighbors, weights), (labels, sizes, totals, _, _) = rows, clusters
    unit_costs, min_size, is_limited = rules
    pull, is_near, near = np.zeros(len(sizes), np.int64), np.zeros(len(sizes), np.bool_), np.empty(len(sizes), np.int32)
    for sweep_number, temperature in enumerate(temperatures):
        for row, vertex in enumerate(vertices):
            if clusters.tree_degrees[vertex] > 1:
                continue
            draw, own, count = splitmix64(splitmix64(seed, sweep_number), vertex), labels[vertex], 1
            near[0], is_near[own] = own, True
            for arc in range(offsets[row], offsets[row + 1]):
                prefetch_neighbor(labels, neighbors, arc)
                label, is_negative = labels[neighbors[arc] >> 1], neighbors[arc] & 1
                if not is_near[label]:
                    near[count], is_near[label], count = label, True, count + 1
                cost = integer_cost(weights, arc, unit_costs.negative if is_negative else unit_costs.positive)
                pull[label] += -cost if is_negative else cost
            far = draw_below(draw, len(sizes))  # One label that no neighbour has is offered too.
            if not is_near[far] and (is_limited or not sizes[far]):
                near[count], count = far, count + 1

            volume = volumes[vertex] if len(totals) else 0
            leaving = _shortfall(sizes[own] - 1, min_size) - _shortfall(sizes[own], min_size)
            choice, best = own, -np.inf
            for label in near[:count]:
                draw = next_draw(draw)
                affinity = pull[label] + temperature * noise(draw)
                if label != own:
                    joining = _shortfall(sizes[label] + 1, min_size) - _shortfall(sizes[label], min_size)
                    affinity -= penalties[sweep_number] * (leaving + joining)
                if len(totals):
                    affinity -= 2 * unit_costs.resolution_penalty * volume * (totals[label] - volume * (label == own))
                if affinity > best:
                    choice, best = label, affinity
                pull[label], is_near[label] = 0, False

            labels[vertex] = choice
            sizes[own] -= 1
            sizes[choice] += 1
            if len(totals):
                totals[own] -= volume
                totals[choice] += volume
            if not is_limited:
                _hang(rows, row, clusters, next_draw(draw))


@inline
def _hang(rows: Shard, row: Any, clusters: _Clusters, draw: Any) -> None:
    """Take a tip off its tree, and hang it on a random neighbour that has its label, if there is one."""
    vertex, first, degree = rows.vertices[row], rows.offsets[row], rows.offsets[row + 1] - rows.offsets[row]
    if clusters.tree_degrees[vertex]:
        _link(clusters, vertex, clusters.tree_neighbors[vertex], -1)
    start = draw_below(draw, degree)
    for step in range(degree):
        other = np.int32(rows.neighbors[first + (start + step) % degree] >> 1)
        if clusters.labels[other] == clusters.labels[vertex]:
            _link(clusters, vertex, other, 1)
            break


def _without_trees(labels: Ints, count: int, volumes: Longs, fixed: Ints) -> _Clusters:
    """Return the state for these labels, of which there may be `count`, before any tree has an edge."""
    degrees, neighbors = np.zeros((2, len(labels)), np.int32)
    degrees[fixed] = 2  # So that they are never tips.
    return _Clusters(labels, sizes_of(labels, count), sum_by(labels, count, volumes), degrees, neighbors)


def _single_trees(clusters: _Clusters) -> tuple[_Clusters, Ints]:
    """Return the clusters with a union-find forest in which every vertex is alone."""
    return clusters, count_up_to(len(clusters.labels))


def _grow_batch(before: tuple[_Clusters, Ints], rows: Shard) -> tuple[_Clusters, Ints]:
    """Return the clusters and the forest after one batch of rows has added its edges to the trees."""
    clusters, parents = before[0].copy(), before[1].copy()
    _grow_trees(rows, clusters, parents)
    return clusters, parents


def _sweep_batch(
    before: _Clusters, rows: Shard, volumes: Longs, rules: _Rules, schedule: tuple[Reals, Reals], seed: int
) -> _Clusters:
    """Return the clusters after one batch of rows has been swept at each temperature and penalty of the schedule."""
    _move_tips(rows, clusters := before.copy(), volumes, rules, *schedule, seed)
    return clusters


def sweep_with_sizes(
    graph: Graph,
    labels: Ref[Ints],
    volumes: Ref[Longs],
    objective: Objective,
    temperatures: Reals,
    penalties: Reals,
    seed: int,
    fixed: Ints,
) -> Ref[Ints]:
    """Sweep with a penalty on clusters under the least size, and return the new labels.

    There is one sweep for each temperature and penalty, both in units of cost, until time runs out. `graph` has the
    input's weights. Unless the number of clusters is limited, each label must be connected, and stays so. The
    `fixed` vertices never move.
    """
    executor = graph.executor
    rules = _Rules(objective.integer_costs(), objective.min_size, bool(objective.max_clusters))
    ranks = executor.defer(count_up_to, graph.size), graph.size
    clusters = executor.run(_without_trees, labels, objective.max_clusters or graph.size, volumes, fixed)
    if not rules.is_limited:
        if (grown := graph.in_turn(_grow_batch, executor.defer(_single_trees, clusters), *ranks)) is None:
            return labels
        clusters = executor.unpack(grown, 2)[0]
    together = max(arrays.HUGE // max(graph.arcs, 1), 1)  # A graph that is one batch has many sweeps in one step.
    for first in range(0, len(temperatures), together):
        if graph.space.is_out_of_time():
            break
        schedule = temperatures[first : first + together], penalties[first : first + together]
        swept = graph.in_turn(_sweep_batch, clusters, *ranks, volumes, rules, schedule, derive(seed, first))
        clusters = clusters if swept is None else swept
    return executor.unpack(clusters, len(_Clusters._fields))[0]
