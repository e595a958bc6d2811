"""Move whole groups of vertices between clusters: contract, sweep, and come back down."""

import numpy as np

from graphc_core.graph.arrays import Ints, Reals, Shard, look_ahead
from graphc_core.graph.ordering import take
from graphc_core.graph.union_find import connected_parts, counted, join, number_roots
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import scramble
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.preparation.coloring import in_layers
from graphc_core.search.problem import Labels, Problem

_WORTH_A_LEVEL = 0.95  # Of the vertices, the most that a level of agglomeration may leave.


@kernel
def _find_friends(shard: Shard, labels: Labels, degrees: Ints, salt: int, friends: Ints, start: int, stop: int) -> None:
    """For each vertex a friend in its cluster, preferring heavy edges to friends of low degree."""
    vertices, offsets, neighbors, weights = shard
    for row in range(start, stop):
        friends[row], vertex, best = vertices[row], np.int64(vertices[row]), 0.0
        for arc in range(offsets[row], offsets[row + 1]):
            look_ahead(labels, neighbors, arc)
            look_ahead(degrees, neighbors, arc)
            other = np.int64(neighbors[arc] >> 1)
            if weights[arc] > 0 and labels[other] == labels[vertex]:
                bond = weights[arc] * (1024.0 + (scramble(salt, vertex << 32 | other) & 1023)) / degrees[other]
                if bond > best:
                    friends[row], best = other, bond


def _group_friends(friends: Ints) -> tuple[Ints, int]:
    groups = _singles(len(friends))
    join(groups, groups.copy(), friends, 0, len(friends))
    return groups, number_roots(groups)


def _coarsened(problem: Problem, groups: Ref[Ints], count: int) -> tuple[Problem, Ref[Ints]]:
    """The problem of the groups, ready for sweeps, and each vertex's number in it."""
    coarse, _ = problem.contracted(groups, count)
    if not coarse.graph.is_huge:
        return coarse, groups
    coarse, _, places = in_layers(coarse)
    return coarse, problem.executor.run(take, places, groups)


def label_groups(labels: Labels, groups: Ints, count: int) -> Labels:
    coarse = np.empty(count, labels.dtype)
    coarse[groups] = labels
    return coarse


def _move_singly_and_then_in_groups(
    problem: Problem, labels: Ref[Labels], temperatures: Reals, salt: int
) -> Ref[Labels]:
    if problem.crowding:  # Each label has a volume to be kept, so there should be no more than needed.
        labels = problem.labels_for(labels)
    return v_cycle(problem, sweep(problem, labels, temperatures, salt), derive(salt))


def move_groups(
    problem: Problem, labels: Ref[Labels], groups: tuple[Ref[Ints], int], salt: int, temperatures: Reals = GREEDY
) -> Ref[Labels]:
    """Let groups of one label move as wholes, and then ever larger groups of them."""
    executor, (coarse, group_of) = problem.executor, _coarsened(problem, *groups)
    labels = executor.run(label_groups, labels, group_of, coarse.graph.size)
    return executor.run(take, coarse.solve(_move_singly_and_then_in_groups, labels, temperatures, salt), group_of)


def _pair_labels(one: Labels, other: Labels) -> np.ndarray:
    return np.asarray(one.astype(np.int64) << 32 | other)


def common_groups(problem: Problem, one: Ref[Labels], other: Ref[Labels]) -> tuple[Ref[Ints], int]:
    """The connected groups that both labellings keep together."""
    return connected_parts(problem.graph, problem.executor.inline(_pair_labels, one, other), positive_only=True)


def friend_groups(problem: Problem, labels: Ref[Labels], salt: int) -> tuple[Ref[Ints], int]:
    """Small groups within the clusters. They at least halve the vertices with a friend."""
    graph, executor = problem.graph, problem.executor
    friends = graph.per_vertex(_find_friends, np.int32, labels, graph.degrees(), salt)
    return counted(executor, executor.run(_group_friends, friends))


def v_cycle(problem: Problem, labels: Ref[Labels], salt: int) -> Ref[Labels]:
    graph, (groups, count) = problem.graph, friend_groups(problem, labels, salt)
    if count == graph.size or graph.space.is_out_of_time():
        return labels
    return sweep(problem, move_groups(problem, labels, (groups, count), salt), GREEDY, salt)


def _singles(size: int) -> Ints:
    return np.arange(size, dtype=np.int32)


def agglomerate(problem: Problem, salt: int) -> Ref[Ints]:
    """Clusters grown from single vertices by moves and contraction (Blondel et al., 2008), however many."""
    problem, executor, salt = problem._replace(limit=0, inertia=0.0), problem.executor, derive(salt)
    singles = executor.inline(_singles, problem.graph.size)
    if problem.graph.space.is_out_of_time():
        return singles
    labels = sweep(problem, problem.labels_for(singles), GREEDY, salt)
    groups, count = connected_parts(problem.graph, labels, positive_only=True)
    if count >= _WORTH_A_LEVEL * problem.graph.size:
        return groups
    del singles, labels
    coarse, groups = _coarsened(problem, groups, count)
    return executor.run(take, coarse.solve(agglomerate, salt), groups)
