"""Make the search keep groups apart that must be: give each such pair a negative edge that nothing outweighs."""

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard
from graphc_core.graph.links import Links
from graphc_core.graph.shards import Graph
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.problem import Problem

_MARGIN = 4  # So that neither noise nor a migration penalty makes up the difference.
_MOST_COST = 2.0**60  # Of all these edges together.


@kernel
def _add_up_costs(shard: Shard, masses: Longs, start: int, stop: int) -> None:
    """Write the sum of the absolute costs of each vertex's edges."""
    for row in range(start, stop):
        for arc in range(shard.offsets[row], shard.offsets[row + 1]):
            masses[row] += abs(shard.weights[arc])


def _costs_of_pairs(
    links: Links, members: Ints, masses: Longs, volumes: Longs, penalty: float, is_limited: bool
) -> Longs:
    """Return for each pair of rivals a cost above the most that it could take to part them.

    One of the two can always leave to be alone. Under a limit, their whole rivalry may have to move, into clusters that
    then pay `penalty` for each unit of its volume.
    """
    own = masses[members] + (penalty * volumes[members] if is_limited and len(volumes) else 0.0)
    by_group = np.bincount(links.groups, own)
    if is_limited:
        rivalries = links.rivalries()
        by_group = np.bincount(rivalries, by_group)[rivalries]
    costs = _MARGIN * np.minimum(by_group[links.ones], by_group[links.others]) + 1
    return np.asarray(np.minimum(costs, _MOST_COST / len(costs)), np.int64)


def _with_arcs(shard: Shard, tails: Ints, heads: Ints, costs: Longs, space: Workspace) -> Shard:
    """Return a shard with those of some negative arcs that leave its vertices, each at the end of its row."""
    is_own = np.isin(tails, shard.vertices, kind="table") if len(shard.vertices) else np.zeros(len(tails), bool)
    rows = np.searchsorted(shard.vertices, tails[is_own])
    order = np.argsort(rows, kind="stable")
    ends, columns = shard.offsets[rows[order] + 1], []
    is_old = np.ones(len(shard.neighbors) + len(rows), bool)
    is_old[places := ends + np.arange(len(rows))] = False
    for old, new in ((shard.neighbors, heads << 1 | 1), (shard.weights, -costs)):
        columns.append(space.zeros_for_arcs(len(is_old), old.dtype))
        columns[-1][is_old], columns[-1][places] = old, new[is_own][order]
    offsets = shard.offsets + np.cumsum(np.bincount(rows + 1, minlength=len(shard.offsets)))
    return Shard(shard.vertices, offsets, columns[0], columns[1])


def with_rival_edges(problem: Problem, links: Links, members: Ints, most_penalty: float) -> Problem:
    """Return the problem with a heavy negative edge for each pair of rivals, whose `members` have these numbers in it.

    `most_penalty` is the most that joining any cluster can cost for each unit of volume.
    """
    if not len(links.ones):
        return problem
    graph, firsts = problem.graph, links._replace(members=members).firsts
    masses = graph.per_vertex(_add_up_costs, np.int64)
    arguments = links, members, masses, problem.volumes, most_penalty, bool(problem.max_clusters)
    costs, ends = graph.executor.compute(_costs_of_pairs, *arguments), (firsts[links.ones], firsts[links.others])
    shards = graph.each(_with_arcs, np.concatenate(ends), np.concatenate(ends[::-1]), np.tile(costs, 2), graph.space)
    return problem._replace(graph=Graph(graph.executor, shards, graph.size, graph.arcs + 2 * len(costs)))
