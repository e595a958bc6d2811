"""Order the vertices of a large graph by colour class. A class has no edge inside, so all of it can move at once.

This is greedy colouring from the last vertex down: hubs come first in a graph, and are coloured last. A vertex
chooses once its later neighbours have (Jones and Plassmann, 1993). A huge graph gets a few rounds of that, and few
classes. What is left then is its dense core, where neighbours that move at once do least harm, and those vertices
join classes at random.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Ints, Shard, prefetch_neighbor
from graphc_core.graph.ordering import group_by, inverse_permutation, take
from graphc_core.graph.rows import renumbered
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import draw_below, splitmix64
from graphc_core.runtime.jit import kernel
from graphc_core.search.problem import Problem

LARGE = 1 << 20  # Arcs of a graph whose sweeps are shared among threads.
_MOST_COLORS = 63  # There is one more class for the vertices that fit none.
_HUGE_COLORS, _HUGE_ROUNDS = 8, 12
INDEPENDENT_CLASSES = 2  # No vertex joins these first classes at random, so they have no edge inside in any graph.

_Reordering = Callable[[Ref[NDArray[Any]]], Ref[NDArray[Any]]]


@kernel
def _choose_colors(shard: Shard, colors: Bytes, chosen: Bytes, start: int, stop: int) -> None:
    """Give each uncoloured vertex the lowest colour that no later neighbour has, once all of those have one.

    Colours start at 1, and 0 means undecided. They are read from `colors` and written by row to `chosen`. If the two
    are the same array, one pass decides all. Vertices that fit none of `_MOST_COLORS` colours share one more.
    """
    vertices, offsets, neighbors, _ = shard
    for row in range(stop - 1, start - 1, -1):
        vertex, taken = vertices[row], np.int64(0)
        chosen[row] = colors[vertex]
        if not chosen[row]:
            for arc in range(offsets[row], offsets[row + 1]):
                if neighbors[arc] >> 1 > vertex:
                    prefetch_neighbor(colors, neighbors, arc)
                    theirs = np.int64(colors[neighbors[arc] >> 1])
                    if not theirs:
                        break
                    taken |= 1 << theirs - 1
            else:
                color = 0
                while color < _MOST_COLORS and taken >> color & 1:
                    color += 1
                chosen[row] = color + 1


@kernel
def _assign_classes(colors: Bytes, count: int) -> Ints:
    """Return each vertex's class, of `count`. One with no colour among those gets a random class."""
    classes, shared = np.empty(len(colors), np.int32), count - INDEPENDENT_CLASSES
    for vertex, color in enumerate(colors):
        classes[vertex] = (
            color - 1 if 0 < color <= count else INDEPENDENT_CLASSES + draw_below(splitmix64(0, vertex), shared)
        )
    return classes


def _order_by_class(colors: Bytes, count: int) -> tuple[Ints, Ints, tuple[int, ...]]:
    """Return the vertices in order of class, the place of each in that order, and where each class starts."""
    starts, order = group_by(_assign_classes(colors, count), _MOST_COLORS + 1)
    return order, inverse_permutation(order, len(order)), tuple(sorted(set(starts[:-1].tolist())))


def _color(graph: Graph) -> Ref[Bytes]:
    """Return each vertex's colour, from 1. In a huge graph, those that are still undecided have 0."""
    if not graph.is_huge:
        in_place = np.zeros(graph.size, np.uint8)
        _choose_colors(graph.only_shard, in_place, in_place, 0, graph.size)
        return in_place
    colors: Ref[Bytes] = graph.executor.defer(np.zeros, graph.size, np.uint8)
    for _ in range(_HUGE_ROUNDS):
        colors = graph.per_vertex(_choose_colors, np.uint8, colors)
    return colors


def order_by_color(problem: Problem) -> tuple[Problem, Ref[Ints], Ref[Ints]]:
    """Return the problem in order of colour class, then the old number of each vertex, and then the new.

    The graph must be huge or in one shard.
    """
    graph, executor = problem.graph, problem.executor
    ordered = executor.run(_order_by_class, _color(graph), _HUGE_COLORS if graph.is_huge else _MOST_COLORS + 1)
    order, places, class_starts = executor.unpack(ordered, 3)
    graph = Graph(executor, graph.each(renumbered, places, graph.space), graph.size, graph.arcs)
    if problem.resolution_penalty:
        problem = problem._replace(volumes=executor.run(take, problem.volumes, order))
    if problem.migration_penalty:
        problem = problem._replace(previous_counts=executor.run(take, problem.previous_counts, order))
    return problem._replace(graph=graph, class_starts=executor.fetch(class_starts)), order, places


def for_threads(problem: Problem) -> tuple[Problem, _Reordering, _Reordering]:
    """Return the problem in an order whose sweeps threads can share, and functions that take values there and back.

    A small graph is not worth that, and a huge one is in such an order already.
    """
    if problem.graph.is_huge or problem.graph.arcs < LARGE:
        return problem, lambda values: values, lambda values: values
    problem, order, places = order_by_color(problem)
    run = problem.executor.run
    return problem, lambda values: run(take, values, order), lambda values: run(take, values, places)
