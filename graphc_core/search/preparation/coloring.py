"""Lay a large graph out in layers of vertices with no edge between them, which can all move at once.

This is greedy colouring from the last vertex down: hubs come first in a graph, and are placed last. A vertex
chooses once its later neighbours have (Jones and Plassmann, 1993). A huge graph gets a few rounds of that, and few
layers. What is left then is its dense core, where neighbours that move at once do least harm, and that is dealt out.
"""

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Shard, look_ahead
from graphc_core.graph.ordering import group_by, places_in, take
from graphc_core.graph.rows import renumbered
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import below, scramble
from graphc_core.runtime.jit import kernel
from graphc_core.search.problem import Problem

LARGE = 1 << 20  # Arcs of a graph whose sweeps are shared out.
_LAYERS = 63  # And one more for the vertices that fit none.
_FEW_LAYERS, _ROUNDS = 8, 12
STRICT = 2  # The first layers, which nothing is dealt to.


@kernel
def _choose_layers(shard: Shard, layers: Bytes, chosen: Bytes, start: int, stop: int) -> None:
    """Here layers count from 1, and 0 is undecided. If `chosen` is `layers`, one pass decides all."""
    vertices, offsets, neighbors, _ = shard
    for row in range(stop - 1, start - 1, -1):
        vertex, taken = vertices[row], np.int64(0)
        chosen[row] = layers[vertex]
        if not chosen[row]:
            for arc in range(offsets[row], offsets[row + 1]):
                if neighbors[arc] >> 1 > vertex:
                    look_ahead(layers, neighbors, arc)
                    theirs = np.int64(layers[neighbors[arc] >> 1])
                    if not theirs:
                        break
                    taken |= 1 << theirs - 1
            else:
                layer = 0
                while layer < _LAYERS and taken >> layer & 1:
                    layer += 1
                chosen[row] = layer + 1


@kernel
def _deal_out(layers: Bytes, count: int) -> Ints:
    dealt = np.empty(len(layers), np.int32)
    for vertex, layer in enumerate(layers):
        dealt[vertex] = layer - 1 if 0 < layer <= count else STRICT + below(scramble(0, vertex), count - STRICT)
    return dealt


def _order_by_layer(layers: Bytes, count: int) -> tuple[Ints, Ints, tuple[int, ...]]:
    starts, order = group_by(_deal_out(layers, count), _LAYERS + 1)
    return order, places_in(order, len(order)), tuple(sorted(set(starts[:-1].tolist())))


def _layers_of(graph: Graph) -> Ref[Bytes]:
    layers = graph.executor.inline(np.zeros, graph.size, np.uint8)
    if not graph.is_huge:
        _choose_layers(graph.shards[0], layers, layers, 0, graph.size)
    for _ in range(_ROUNDS * graph.is_huge):
        layers = graph.per_vertex(_choose_layers, np.uint8, layers)
    return layers


def in_layers(problem: Problem) -> tuple[Problem, Ref[Ints], Ref[Ints]]:
    """The problem ready for sweeps, the old number of each vertex, and the new. It must be huge or in one shard."""
    graph, executor = problem.graph, problem.executor
    ordered = executor.run(_order_by_layer, _layers_of(graph), _FEW_LAYERS if graph.is_huge else _LAYERS + 1)
    order, places, layers = executor.unpack(ordered, 3)
    graph = Graph(executor, graph.each(renumbered, places, graph.space), graph.size, graph.arcs)
    volumes = executor.run(take, problem.volumes, order) if problem.crowding else problem.volumes
    members = executor.run(take, problem.members, order) if problem.inertia else problem.members
    return problem._replace(graph=graph, volumes=volumes, layers=executor.fetch(layers), members=members), order, places
