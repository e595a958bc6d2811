"""Leave a sound giant cluster out of the multilevel start.

A giant is *sound* if it has most of the vertices and few negative edges, as the Harary cuts find it in ratings.
Splitting it could gain little, and growing it again from single vertices would take a third of the whole search.
"""

import numpy as np

from graphc_core.graph.arrays import Ints, Shard
from graphc_core.graph.ordering import count_up_to, take
from graphc_core.graph.union_find import counted
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.search.multilevel.agglomeration import multilevel_start
from graphc_core.search.multilevel.coarsening import Level
from graphc_core.search.multilevel.v_cycles import ready_for_sweeps
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem

_GIANT = 2 / 3  # Of the vertices.
_SOUND = 1 / 3  # The most of the whole cost that the negative edges within it may have.

Outsiders = tuple[Ref[Ints], int]
"""A number for each vertex outside the giant and -1 for the others, and how many are outside."""


@kernel
def _negative_weight_within(shard: Shard, labels: Labels, start: int, stop: int) -> int:
    """Return the weight of the negative arcs within label 0, in a range of rows."""
    vertices, offsets, neighbors, weights = shard
    total = 0
    for row in range(start, stop):
        for arc in range(offsets[row], offsets[row + 1] if labels[vertices[row]] == 0 else 0):
            if weights[arc] < 0 and labels[neighbors[arc] >> 1] == 0:
                total -= weights[arc]
    return total


def _number_outsiders(labels: Labels) -> tuple[Ints, int]:
    """Number the vertices whose label is not 0, and give the others -1. Also return how many were numbered."""
    numbers = np.cumsum(labels != 0, dtype=np.int32)
    return np.where(labels != 0, numbers - np.int32(1), np.int32(-1)), int(numbers[-1])


def _with_giant(outsiders: Ints, labels: Labels) -> Ints:
    """Return cluster 0 for the vertices that are no `outsiders`, and for the others one more than their `labels`."""
    return take(np.append(labels.astype(np.int32) + np.int32(1), np.int32(0)), outsiders)


def _start_in_any_order(problem: Problem, scale: Scale, seed: int) -> Ref[Labels]:
    """Return the multilevel start of a problem that has just been contracted, and so has no colour classes."""
    level = ready_for_sweeps(Level(problem, problem.executor.defer(count_up_to, problem.graph.size), lambda same: same))
    return level.project(multilevel_start(level.problem, scale, seed))


def sound_giant(problem: Problem, labels: Ref[Labels], cost: float) -> Outsiders | None:
    """Return the vertices outside the cluster with label 0 if that is a sound giant, and else None.

    `cost` is that of the labels.
    """
    executor, size = problem.executor, problem.graph.size
    if not size or problem.resolution_penalty or problem.max_clusters:
        return None
    outsiders, count = counted(executor, executor.run(_number_outsiders, labels))
    if not 0 < count <= (1 - _GIANT) * size:
        return None
    is_sound = problem.graph.total(_negative_weight_within, labels) / 2 <= _SOUND * cost
    return (outsiders, count) if is_sound else None


def start_beside(problem: Problem, outsiders: Outsiders, scale: Scale, seed: int) -> Ref[Labels]:
    """Return the giant as one cluster, and the multilevel start of the graph that is left without it."""
    rest, _ = problem.contracted(*outsiders)
    grown = rest.solve(_start_in_any_order, scale, seed)
    return problem.labels_for(problem.executor.defer(_with_giant, outsiders[0], grown))
