"""A sketch of a graph: a sample of its edges, weighted so that every cut keeps its weight on average.

An edge lighter than a threshold is kept with a chance in proportion to its weight, and then weighs that
threshold (Duffield, Lund and Thorup, 2005). What a search finds on a sketch is only a proposal.
"""

from typing import Any

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard, look_ahead
from graphc_core.graph.lineage import renamed_like
from graphc_core.graph.ordering import places_in, sum_by, take
from graphc_core.graph.rows import new_shard
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import counted
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import scramble
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.multilevel.v_cycles import friend_groups, label_groups, move_groups
from graphc_core.search.problem import Labels, Problem

_ONE_IN = 5  # Edges at most, on average.


@kernel
def _weigh_edges(shard: Shard, start: int, stop: int) -> int:
    vertices, offsets, neighbors, weights = shard
    total = 0
    for row in range(start, stop):
        for arc in range(np.uint64(offsets[row]), np.uint64(offsets[row + 1])):
            total += abs(weights[arc]) * (neighbors[arc] >> 1 < vertices[row])
    return total


@inline
def _is_kept(shard: Shard, row: Any, arc: Any, threshold: int, salt: int) -> Any:
    one, other = np.int64(shard.vertices[row]), np.int64(shard.neighbors[arc] >> 1)
    return scramble(salt, min(one, other) << 32 | max(one, other)) * (threshold / 2.0**63) < abs(shard.weights[arc])


@kernel
def _count_kept(shard: Shard, threshold: int, salt: int, degrees: Ints, start: int, stop: int) -> None:
    for row in range(start, stop):
        degree = 0
        for arc in range(np.uint64(shard.offsets[row]), np.uint64(shard.offsets[row + 1])):
            degree += _is_kept(shard, row, arc, threshold, salt)
        degrees[row] = degree


@kernel
def _copy_kept(shard: Shard, threshold: int, salt: int, into: Shard, start: int, stop: int) -> None:
    for row in range(start, stop):
        cursor, arc = into.offsets[row], shard.offsets[row]
        while cursor < into.offsets[row + 1]:
            weight = max(abs(shard.weights[arc]), threshold)
            into.neighbors[cursor] = shard.neighbors[arc]
            into.weights[cursor] = -weight if shard.weights[arc] < 0 else weight
            cursor += _is_kept(shard, row, arc, threshold, salt)
            arc += 1


def _sketch_shard(shard: Shard, threshold: int, salt: int, space: Workspace) -> Shard:
    degrees = np.empty(len(shard.vertices), np.int32)
    space.spread(_count_kept, shard.offsets, shard, threshold, salt, degrees)
    kept = new_shard(shard.vertices, degrees, np.int64, space)
    space.spread(_copy_kept, shard.offsets, shard, threshold, salt, kept)
    return kept


def sketch_of(graph: Graph, salt: int) -> Graph:
    """`graph` has integer weights."""
    threshold = _ONE_IN * graph.total(_weigh_edges) // max(graph.arcs // 2, 1)
    return Graph.of(graph.executor, graph.each(_sketch_shard, threshold, salt, graph.space), graph.size)


@kernel
def _count_ties(shard: Shard, groups: Ints, ties: Longs, start: int, stop: int) -> None:
    vertices, offsets, neighbors, weights = shard
    for row in range(start, stop):
        for arc in range(offsets[row], offsets[row + 1]):
            look_ahead(groups, neighbors, arc)
            ties[row] += weights[arc] > 0 and groups[neighbors[arc] >> 1] != groups[vertices[row]]


def _keep_tied(groups: Ints, count: int, ties: Longs) -> tuple[Ints, int]:
    """Group -1 for those with no positive edge to another. They would be carried through every level."""
    tied = np.flatnonzero(sum_by(groups, count, ties)).astype(np.int32)
    return take(places_in(tied, count), groups), len(tied)


def _labels_of_tied(labels: Labels, groups: Ints, count: int) -> Labels:
    return label_groups(labels, groups, count + 1)[:count]


def _offer(labels: Labels, groups: Ints, before: Labels, after: Labels) -> Labels:
    return np.where(groups < 0, labels, take(renamed_like(before, after), groups))


def sketched_moves(problem: Problem, labels: Ref[Labels], salt: int) -> Ref[Labels]:
    """What a V-cycle would offer. Its first levels have nearly all of a graph's edges each, and a sketch's do not."""
    executor, (groups, count) = problem.executor, friend_groups(problem, labels, salt)
    problem = problem._replace(graph=sketch_of(problem.graph, salt))
    ties = problem.graph.per_vertex(_count_ties, np.int64, groups)
    groups, count = counted(executor, executor.run(_keep_tied, groups, count, ties))
    if not count:
        return labels
    del ties
    problem, _ = problem.contracted(groups, count)
    before = executor.run(_labels_of_tied, labels, groups, count)
    after = move_groups(problem, before, friend_groups(problem, before, derive(salt)), salt)
    return executor.run(_offer, labels, groups, before, after)
