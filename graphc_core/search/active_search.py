"""Mend the previous clusters only where the graph has changed, at a cost that follows the change and not the graph.

A vertex is *active* if enough of its edges have changed, and in later rounds if enough of its neighbours have moved.
All other vertices of a cluster are contracted into one *anchor*, which cannot move. That leaves a small problem whose
costs differ from the whole graph's only by a constant, and one worker searches it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard, integer_cost
from graphc_core.graph.objective import IntegerCosts, Objective
from graphc_core.graph.ordering import count_up_to, group_by, sum_by, take
from graphc_core.graph.rows import degrees_of, merge_shards, take_rows
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Executor, Ref
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.v_cycles import v_cycle
from graphc_core.search.preparation.temperatures import scale_of
from graphc_core.search.problem import Problem, volumes_of
from graphc_core.search.warm_search import migration_penalty_for, with_newcomers

_EDGES_PER_CHANGE = 16  # A vertex is active if one in so many of its edges is disturbed. Hubs seldom are.
_ROUNDS = 2
_PINNED = 1 << 32  # An anchor stands for so many previous vertices, which makes its move prohibitive.


class Changes(NamedTuple):
    """What a search needs to know of the changes since the previous run."""

    at_vertices: Ref[Ints]  # How many changed edges each vertex has.
    objective_per_outsider: float  # That run's objective, over its vertices outside the largest cluster.


class _Terms(NamedTuple):
    """What all rounds share."""

    degrees: Ints
    before: Ints  # The previous cluster of each vertex, or -1.
    volumes: Longs
    unit_costs: IntegerCosts
    migration_penalty: float


def _woken(disturbances: Ints, degrees: Ints) -> Ints:
    """Return the active vertices, given how many edges of each vertex are disturbed."""
    touched = np.flatnonzero(disturbances > 0).astype(np.int32)
    return touched[_EDGES_PER_CHANGE * take(disturbances, touched).astype(np.int64) >= take(degrees, touched)]


def _rows_of(shard: Shard, active: Ints, space: Workspace) -> Shard:
    """Return the rows of those active vertices that the shard has."""
    rows = np.searchsorted(shard.vertices, active).astype(np.int32)
    rows = rows[rows < len(shard.vertices)]
    return take_rows(shard, rows[take(shard.vertices, rows) == active[: len(rows)]], space)


@kernel
def _signed_costs(rows: Shard, unit_costs: IntegerCosts) -> Longs:
    """Return the integer cost of each arc, with its sign."""
    costs = np.empty(len(rows.neighbors), np.int64)
    for arc, neighbor in enumerate(rows.neighbors):
        if neighbor & 1:
            costs[arc] = -integer_cost(rows.weights, arc, unit_costs.negative)
        else:
            costs[arc] = integer_cost(rows.weights, arc, unit_costs.positive)
    return costs


def _graph_of(ones: Ints, others: Ints, costs: Longs, size: int, executor: Executor) -> Graph:
    """Return the graph that has these edges, each of which is listed once. Parallel ones stay apart."""
    offsets, order = group_by(np.concatenate([ones, others]), size)
    weights = np.tile(costs, 2).take(order)
    neighbors = (take(np.concatenate([others, ones]), order) << 1 | (weights < 0)).view(np.uint32)
    return Graph(executor, [Shard(count_up_to(size), offsets, neighbors, weights)], size, len(order))


class _Anchored(NamedTuple):
    """The small problem of some active vertices. They come first in it, and the anchors follow."""

    problem: Problem
    clusters: Ints  # Of each anchor.
    members: Ints  # The active vertices, and then the vertices of degree 1 that follow one of them.
    groups: Ints  # Where each of those is in the problem.


def _anchored(rows: Shard, labels: Ints, terms: _Terms, executor: Executor) -> tuple[_Anchored, Ints]:
    """Return the problem of the active vertices with these `rows`, and for each of its vertices its own anchor."""
    active, count = rows.vertices, len(rows.vertices)
    tails, heads = np.repeat(count_up_to(count), degrees_of(rows)), (rows.neighbors >> 1).view(np.int32)
    costs, own, theirs = _signed_costs(rows, terms.unit_costs), take(labels, active), take(labels, heads)
    is_near = np.zeros(int(labels.max()) + 1, bool)
    is_near[own] = is_near[theirs] = True
    clusters = np.flatnonzero(is_near).astype(np.int32)
    anchors = np.where(is_near, np.cumsum(is_near, dtype=np.int32) + np.int32(count - 1), np.int32(-1))
    groups = take(anchors, labels)
    follows = (costs > 0) & (theirs == take(own, tails)) & (take(terms.degrees, heads) == 1)
    groups[heads[follows]] = tails[follows]
    groups[active] = count_up_to(count)
    heads_now, size = take(groups, heads), count + len(clusters)
    kept = np.flatnonzero((heads_now > tails) & (costs != 0))
    graph = _graph_of(tails[kept], heads_now[kept], costs[kept], size, executor)
    members = np.concatenate([active, heads[follows & (heads_now == tails)]])
    counts = sum_by(take(groups, members), size, (take(terms.before, members) >= 0).astype(np.int64))
    counts[count:] = _PINNED
    volumes = sum_by(groups, size, terms.volumes)
    problem = Problem(graph, volumes, terms.unit_costs.resolution_penalty)
    problem = problem._replace(previous_counts=counts, migration_penalty=terms.migration_penalty)
    merged, _ = problem.contracted(count_up_to(size), size)
    homes = np.concatenate([take(anchors, own), np.arange(count, size, dtype=np.int32)])
    return _Anchored(merged, clusters, members, take(groups, members)), homes


def _mend(by_shard: Sequence[Shard], labels: Ints, terms: _Terms, seed: int, executor: Executor) -> tuple[Ints, Ints]:
    """Search the clusters of the active vertices that have these rows. Return all labels, and who is active next."""
    rows = merge_shards(by_shard, executor.space)
    if not len(rows.vertices):
        return labels, rows.vertices
    (problem, clusters, members, groups), homes = _anchored(rows, labels, terms, executor)
    found = v_cycle(problem, sweep(problem, problem.labels_for(homes), GREEDY, seed), derive(seed))
    numbered, count = connected_parts(problem.graph, found, positive_only=True)
    parts, names = executor.fetch(numbered), labels.max() + np.int32(1) + count_up_to(count)
    names[parts[len(rows.vertices) :]] = clusters
    mended = labels.copy()
    mended[members] = take(names, take(parts, groups))
    has_moved = take(mended, rows.vertices) != take(labels, rows.vertices)
    near, disturbances = np.unique(take_rows(rows, has_moved, executor.space).neighbors >> 1, return_counts=True)
    return mended, near[_EDGES_PER_CHANGE * disturbances >= terms.degrees[near]].astype(np.int32)


def search_near_changes(
    graph: Graph, before: Ref[Ints], changes: Changes, objective: Objective, seed: int
) -> Ref[Ints]:
    """Return the clusters `before`, mended around the changes. `graph` has the input's weights, and a new vertex -1.

    The number of clusters must not be limited.
    """
    executor, unit_costs, scale = graph.executor, objective.integer_costs(), scale_of(graph, objective)
    penalty = migration_penalty_for(changes.objective_per_outsider * unit_costs.unit, scale)
    degrees, labels = graph.degrees(), executor.defer(with_newcomers, before)
    terms = executor.defer(_Terms, degrees, before, volumes_of(graph, unit_costs), unit_costs, penalty)
    active = executor.run(_woken, changes.at_vertices, degrees)
    for number in range(_ROUNDS):
        if number and graph.space.is_out_of_time():
            break
        rows = graph.each(_rows_of, active, graph.space)
        labels, active = executor.unpack(
            executor.run(_mend, rows, labels, terms, derive(seed, "near", number), executor), 2
        )
    return labels
