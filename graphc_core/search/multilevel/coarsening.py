"""Build the next level of a multilevel search: choose groups of vertices, and contract each into one vertex."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Shard, prefetch_neighbor
from graphc_core.graph.ordering import count_up_to, take
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import counted, number_roots, union_edges
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import splitmix64
from graphc_core.runtime.jit import kernel
from graphc_core.search.problem import Labels, Problem


class Level(NamedTuple):
    """A coarser problem, and the way back from it."""

    problem: Problem
    labels: Ref[Labels]  # They stand for the same clustering as the finer problem's labels.
    project: Callable[[Ref[Labels]], Ref[Labels]]  # Turns any labels of `problem` into labels of the finer one.


Coarsening = Callable[[Problem, Ref[Labels], int], Level | None]
"""From a problem, its labels and a seed to the next level, or to None if there is nothing left to contract."""


@kernel
def _choose_partners(
    shard: Shard, labels: Labels, may_cross: bool, degrees: Ints, seed: int, partners: Ints, start: int, stop: int
) -> None:
    """Write the neighbour that each vertex joins, or the vertex itself if it has none that it may join."""
    vertices, offsets, neighbors, weights = shard
    for row in range(start, stop):
        partners[row], vertex, best = vertices[row], np.int64(vertices[row]), 0.0
        for arc in range(offsets[row], offsets[row + 1]):
            prefetch_neighbor(labels, neighbors, arc)
            prefetch_neighbor(degrees, neighbors, arc)
            other, weight = np.int64(neighbors[arc] >> 1), weights[arc]
            apart = labels[other] ^ labels[vertex]
            if (weight > 0 and apart == 0) or (may_cross and weight < 0 and apart == 1):
                rating = abs(weight) * (1024.0 + (splitmix64(seed, vertex << 32 | other) & 1023)) / degrees[other]
                if rating > best:
                    partners[row], best = other, rating


def _join_partners(partners: Ints) -> tuple[Ints, int]:
    """Return the group of each vertex once all have joined their partners, and the number of groups."""
    groups = count_up_to(len(partners))
    union_edges(groups, groups.copy(), partners, 0, len(partners))
    return groups, number_roots(groups)


def small_groups(graph: Graph, labels: Ref[Labels], seed: int, *, may_cross: bool = False) -> tuple[Ref[Ints], int]:
    """Return small connected groups within the clusters, and their number.

    Each vertex joins a positive neighbour with its own label, preferring heavy edges to neighbours of low degree. That
    at least halves the vertices that have such a neighbour. If groups `may_cross`, a negative neighbour on the other
    side serves too, where the labels 2k and 2k + 1 are the two sides of a pair.
    """
    partners = graph.per_vertex(_choose_partners, np.int32, labels, may_cross, graph.degrees(), seed)
    return counted(graph.executor, graph.executor.run(_join_partners, partners))


def labels_of_groups(labels: Labels, groups: Ints, count: int) -> Labels:
    """Return the label of each group, all of whose members have the same one."""
    coarse = np.empty(count, labels.dtype)
    coarse[groups] = labels
    return coarse


def contract_groups(problem: Problem, labels: Ref[Labels], groups: Ref[Ints], count: int) -> Level:
    """Return the level at which each of the groups is one vertex. No group may have two labels."""
    executor, (coarse, _) = problem.executor, problem.contracted(groups, count)
    coarse_labels = executor.run(labels_of_groups, labels, groups, count)
    if problem.resolution_penalty:  # Each label has a volume to be kept, so there should be no more than needed.
        coarse_labels = coarse.labels_for(coarse_labels)
    return Level(coarse, coarse_labels, lambda moved: executor.run(take, moved, groups))


def contract_small_groups(problem: Problem, labels: Ref[Labels], seed: int) -> Level | None:
    """Contract small groups within the clusters, so that a part of a cluster can still leave it at the next level.

    This plays the part of Leiden's refinement phase (Traag, Waltman and van Eck, 2019).
    """
    groups, count = small_groups(problem.graph, labels, seed)
    return contract_groups(problem, labels, groups, count) if count < problem.graph.size else None
