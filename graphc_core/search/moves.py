"""Move single vertices between clusters, greedily or by heat-bath annealing.

A cluster is a connected part of the vertices that wear one colour, so clusters that do not touch may
share a colour. Colours fit 16 bits, which keeps them in cache, and a vertex that is best alone takes
the lowest colour that no neighbour wears: no thread ever needs a fresh cluster number.

Large graphs are laid out in layers of vertices with no edge between them. Threads share a layer, and
the result is exactly that of one sweep in vertex order.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, WeightedGraph, look_ahead, offsets_of
from graphc_core.graph.ordering import group_by, places_in
from graphc_core.runtime.intrinsics import next_draw, scramble
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace

Colors = NDArray[np.uint16]
COLORS = 1 << 16
LARGE = 1 << 20  # Arcs of a graph whose sweeps threads share.

_DRAWS = 1 << 10
# Adding Gumbel noise to each choice and taking the best samples the Boltzmann distribution.
_GUMBEL = np.round(-np.log(-np.log((np.arange(_DRAWS) + 0.5) / _DRAWS)), 6)
TIES_ONLY = 0.05  # A temperature whose noise cannot outweigh one unit of weight.
_LAYERS = 63  # And one more for the vertices that fit none, which one thread sweeps.


class Layered(NamedTuple):
    graph: WeightedGraph
    layers: list[int]  # Where each independent layer starts, then where the last one ends.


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


def in_layers(graph: WeightedGraph, space: Workspace) -> tuple[Layered, Ints]:
    """The graph ready for sweeps, and the old number of each of its vertices."""
    arcs = len(graph.neighbors)
    if arcs < LARGE:
        return Layered(graph, [0]), np.arange(graph.size, dtype=np.int32)
    layers = np.full(graph.size, _LAYERS, np.uint8)
    _assign_layers(graph, layers)
    starts, order = group_by(layers.astype(np.int32), _LAYERS + 1)
    offsets = offsets_of(np.diff(graph.offsets)[order])
    into = WeightedGraph(offsets, space.edge_array(arcs, np.uint32), space.edge_array(arcs, np.int64))
    space.spread(_permute, graph.offsets, graph, places_in(order, graph.size), into)
    return Layered(into, sorted(set(starts[:-1].tolist()))), order


@kernel
def _sweep(
    graph: WeightedGraph, colors: Colors, temperatures: NDArray[np.float64], salt: int, start: int, stop: int
) -> None:
    offsets, neighbors, weights = graph
    pull, is_near, near = np.zeros(COLORS, np.int64), np.zeros(COLORS, np.uint8), np.empty(COLORS + 1, np.uint16)
    one = np.uint64(1)  # Unsigned indices spare numba's test for negative ones, a fifth of the time here.
    for turn, temperature in enumerate(temperatures):
        turn_salt = scramble(salt, turn)
        for vertex in range(start, stop):
            count = np.uint64(0)
            for arc in range(np.uint64(offsets[vertex]), np.uint64(offsets[vertex + 1])):
                look_ahead(colors, neighbors, arc)
                color = colors[neighbors[arc] >> 1]
                near[count] = color
                count += one - is_near[color]
                pull[color] += weights[arc]
                is_near[color] = 1
            draw = scramble(turn_salt, vertex)
            choice, best = np.uint64(0), temperature * _GUMBEL[draw >> 53]
            while is_near[choice] and choice < COLORS - 1:
                choice += one
            for index in range(count):
                color, draw = near[index], next_draw(draw)
                liking = pull[color] + temperature * _GUMBEL[draw >> 53]
                is_near[color] = pull[color] = 0
                choice, best = np.uint64(color) if liking > best else choice, max(best, liking)
            colors[vertex] = choice


def sweep(layered: Layered, colors: Colors, temperatures: NDArray[np.float64], salt: int, space: Workspace) -> None:
    """Offer every vertex a move once at each temperature, which is in units of weight."""
    graph, layers = layered
    if len(layers) == 1:
        _sweep(graph, colors, temperatures, salt, 0, graph.size)
        return
    for turn in range(len(temperatures)):
        move = functools.partial(_sweep, graph, colors, temperatures[turn : turn + 1], salt + turn)
        for start, stop in itertools.pairwise(layers):
            space.starmap(move, space.ranges(graph.offsets, start, stop))
        move(layers[-1], graph.size)
