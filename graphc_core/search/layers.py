"""Lay a large graph out in layers of vertices with no edge between them, which can all move at once."""

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, WeightedGraph, look_ahead, offsets_of
from graphc_core.graph.ordering import group_by, places_in
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.problem import Problem

LARGE = 1 << 20  # Arcs of a graph whose sweeps are shared out.
_LAYERS = 63  # And one more for the vertices that fit none.


@kernel
def _assign_layers(graph: WeightedGraph, layers: NDArray[np.uint8]) -> None:
    """Greedy colouring from the last vertex down: hubs come first in a graph, and are placed last."""
    offsets, neighbors, _ = graph
    for vertex in range(len(layers) - 1, -1, -1):
        taken = 0
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            taken |= 1 << layers[neighbors[arc] >> 1]
        layer = 0
        while layer < _LAYERS and taken >> layer & 1:
            layer += 1
        layers[vertex] = layer


@kernel
def _permute(graph: WeightedGraph, places: Ints, into: WeightedGraph, start: int, stop: int) -> None:
    offsets, neighbors, weights = graph
    for vertex in range(start, stop):
        shift = into.offsets[places[vertex]] - offsets[vertex]
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            look_ahead(places, neighbors, arc)
            into.neighbors[arc + shift] = places[neighbors[arc] >> 1] << 1 | neighbors[arc] & 1
            into.weights[arc + shift] = weights[arc]


def in_layers(problem: Problem, space: Workspace) -> tuple[Problem, Ints]:
    """The problem ready for sweeps, and the old number of each of its vertices."""
    graph, arcs = problem.graph, len(problem.graph.neighbors)
    if arcs < LARGE:
        return problem, np.arange(graph.size, dtype=np.int32)
    layers = np.full(graph.size, _LAYERS, np.uint8)
    _assign_layers(graph, layers)
    starts, order = group_by(layers.astype(np.int32), _LAYERS + 1)
    offsets = offsets_of(np.diff(graph.offsets)[order])
    into = WeightedGraph(offsets, space.edge_array(arcs, np.uint32), space.edge_array(arcs, np.int64))
    space.spread(_permute, graph.offsets, graph, places_in(order, graph.size), into)
    volumes = problem.volumes[order] if problem.crowding else problem.volumes
    return problem._replace(graph=into, volumes=volumes, layers=tuple(sorted(set(starts[:-1].tolist())))), order
