"""Move whole groups of vertices between clusters: contract, sweep, and come back down."""

import numpy as np

from graphc_core.graph.arrays import Ints, Reals, WeightedGraph, look_ahead
from graphc_core.graph.union_find import connected_parts, number_roots, union
from graphc_core.runtime.intrinsics import scramble
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.moves import GREEDY, sweep
from graphc_core.search.problem import Labels, Problem

_WORTH_A_LEVEL = 0.95  # Of the vertices, the most that a level of agglomeration may leave.


@kernel
def _pair_up(graph: WeightedGraph, labels: Labels, salt: int, groups: Ints, start: int, stop: int) -> None:
    """Tie each vertex to a friend in its cluster, preferring heavy edges to friends of low degree."""
    offsets, neighbors, weights = graph
    for vertex in range(start, stop):
        friend, best = np.int64(vertex), 0.0
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            look_ahead(labels, neighbors, arc)
            look_ahead(offsets, neighbors, arc)
            other = np.int64(neighbors[arc] >> 1)
            if weights[arc] > 0 and labels[other] == labels[vertex]:
                bond = weights[arc] * (1024.0 + (scramble(salt, arc) & 1023)) / (offsets[other + 1] - offsets[other])
                if bond > best:
                    friend, best = other, bond
        union(groups, vertex, friend)


def move_groups(
    problem: Problem,
    labels: Labels,
    groups: tuple[Ints, int],
    salt: int,
    space: Workspace,
    temperatures: Reals = GREEDY,
) -> Labels:
    """Let groups of one label move as wholes, and then ever larger groups of them."""
    group_of, count = groups
    coarse, _ = problem.contracted(group_of, count, space)
    coarse_labels = np.empty(count, labels.dtype)
    coarse_labels[group_of] = labels
    if problem.crowding:  # Each label has a volume to be kept, so there should be no more than needed.
        coarse_labels = coarse.labels_for(coarse_labels)
    sweep(coarse, coarse_labels, temperatures, salt, space)
    return v_cycle(coarse, coarse_labels, derive(salt), space)[group_of]


def v_cycle(problem: Problem, labels: Labels, salt: int, space: Workspace) -> Labels:
    """Each level at least halves the vertices with a friend."""
    graph = problem.graph
    groups = np.arange(graph.size, dtype=np.int32)
    space.spread(_pair_up, graph.offsets, graph, labels, salt, groups)
    count = number_roots(groups)
    if count == graph.size or space.is_out_of_time():
        return labels
    labels = move_groups(problem, labels, (groups, count), salt, space)
    sweep(problem, labels, GREEDY, salt, space)
    return labels


def agglomerate(problem: Problem, salt: int, space: Workspace) -> Ints:
    """Clusters grown from single vertices by moves and contraction (Blondel et al., 2008), however many."""
    clusters, problem = np.arange(problem.graph.size, dtype=np.int32), problem._replace(limit=0)
    while not space.is_out_of_time():
        labels, salt = problem.labels_for(np.arange(problem.graph.size, dtype=np.int32)), derive(salt)
        sweep(problem, labels, GREEDY, salt, space)
        groups, count = connected_parts(problem.graph.signs, labels, space, positive_only=True)
        clusters = groups[clusters]
        if count >= _WORTH_A_LEVEL * len(labels):
            break
        problem, _ = problem.contracted(groups, count, space)
    return clusters
