"""Join each cluster that is under the least size to one of its neighbours."""

from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard, integer_cost
from graphc_core.graph.links import Links
from graphc_core.graph.objective import IntegerCosts, Objective
from graphc_core.graph.ordering import group_by, inverse_permutation, largest_first, sizes_of, sum_by, take
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel


class _Joins(NamedTuple):
    """What one round of joins knows of each cluster."""

    targets: Ints
    has_grown: np.ndarray  # Another has just joined it, so it waits for the next round.
    volumes: Longs


class _Rivals(NamedTuple):
    """The pairs of vertices that must not share a cluster, in both orders."""

    owners: Ints  # Rising.
    others: Ints


def _rivals_of(links: Links) -> _Rivals:
    """Return a pair of vertices for each pair of groups that must stay apart."""
    ends = links.firsts[np.append(links.ones, links.others)], links.firsts[np.append(links.others, links.ones)]
    order = np.argsort(ends[0], kind="stable")
    return _Rivals(ends[0][order], ends[1][order])


@kernel
def _join_cheapest(
    rows: Shard, unit_costs: IntegerCosts, labels: Ints, starts: Longs, members: Ints, joins: _Joins, rivals: _Rivals
) -> None:
    """Choose for each small cluster in turn the neighbouring cluster that costs least to join, and note it in `joins`.

    `members[starts[i] : starts[i + 1]]` are the rows of the i-th small cluster. A cluster that another has joined in
    this round is skipped, and none joins a cluster that holds a rival of one of its vertices.
    """
    vertices, offsets, neighbors, weights = rows
    targets, has_grown, volumes = joins
    count = len(targets)
    pull, seen_by, near = np.zeros(count, np.int64), np.full(count, -1, np.int32), np.empty(count, np.int32)
    banned_for = np.full(count, -1, np.int32)
    for run in range(len(starts) - 1):
        if starts[run] == starts[run + 1]:
            continue
        cluster, found = labels[vertices[members[starts[run]]]], 0
        if has_grown[cluster]:
            continue
        for row in members[starts[run] : starts[run + 1]]:
            for at in range(np.searchsorted(rivals.owners, vertices[row]), len(rivals.owners)):
                if rivals.owners[at] != vertices[row]:
                    break
                banned_for[targets[labels[rivals.others[at]]]] = cluster
            for arc in range(offsets[row], offsets[row + 1]):
                other, is_negative = targets[labels[neighbors[arc] >> 1]], neighbors[arc] & 1
                if other != cluster and seen_by[other] != cluster:
                    seen_by[other], pull[other], near[found] = cluster, 0, other
                    found += 1
                cost = integer_cost(weights, arc, unit_costs.negative if is_negative else unit_costs.positive)
                pull[other] += -cost if is_negative else cost
        best = -np.inf
        for other in near[:found]:
            gain = pull[other] - (
                2 * unit_costs.resolution_penalty * volumes[cluster] * volumes[other] if len(volumes) else 0.0
            )
            if gain > best and banned_for[other] != cluster:
                targets[cluster], best = other, gain
        has_grown[targets[cluster]] |= targets[cluster] != cluster
        if targets[cluster] != cluster and len(volumes):
            volumes[targets[cluster]] += volumes[cluster]


def _plan_round(labels: Ints, volumes: Longs, min_size: int) -> tuple[_Joins, Ints, int]:
    """Return a round with no joins yet, the rank of each vertex's cluster among the small ones, and their number."""
    count = int(labels.max()) + 1
    sizes = sizes_of(labels, count)
    sizes[(sizes == 0) | (sizes >= min_size)] = -1
    small = largest_first(sizes)[::-1].copy()
    joins = _Joins(np.arange(count, dtype=np.int32), np.zeros(count, np.bool_), sum_by(labels, count, volumes))
    return joins, take(inverse_permutation(small, count), labels), len(small)


def _join_in_turn(
    before: _Joins, rows: Shard, unit_costs: IntegerCosts, labels: Ints, ranks: Ints, count: int, rivals: _Rivals
) -> _Joins:
    """Return the joins after the small clusters in one batch of rows have chosen their targets."""
    joins = _Joins(*map(np.copy, before))
    _join_cheapest(rows, unit_costs, labels, *group_by(take(ranks, rows.vertices), count), joins, rivals)
    return joins


def _end_round(labels: Ints, joins: _Joins) -> tuple[Ints, bool]:
    """Return the labels after a round's joins, and whether there were any."""
    return take(joins.targets, labels), bool(joins.has_grown.any())


def join_small(graph: Graph, labels: Ref[Ints], volumes: Ref[Longs], objective: Objective, links: Links) -> Ref[Ints]:
    """Join each cluster under the least size, smallest first, to the neighbouring one that costs least.

    A round at least halves the small clusters that have a neighbour.
    """
    executor, unit_costs, rivals = graph.executor, objective.integer_costs(), _rivals_of(links)
    while True:
        start, ranks, count = executor.unpack(executor.run(_plan_round, labels, volumes, objective.min_size), 3)
        count = executor.fetch(count)
        if (
            joins := graph.in_turn(_join_in_turn, start, ranks, count, unit_costs, labels, ranks, count, rivals)
        ) is None:
            return labels
        labels, has_changed = executor.unpack(executor.run(_end_round, labels, joins), 2)
        if not executor.fetch(has_changed):
            return labels
