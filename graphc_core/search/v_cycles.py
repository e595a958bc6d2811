"""Move whole groups of vertices between clusters: contract, sweep, and come back down."""

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, WeightedGraph, look_ahead
from graphc_core.graph.union_find import number_roots, union
from graphc_core.runtime.intrinsics import scramble
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.contraction import contract
from graphc_core.search.moves import TIES_ONLY, Colors, Layered, sweep

GREEDY = np.full(3, TIES_ONLY)


@kernel
def _pair_up(graph: WeightedGraph, colors: Colors, salt: int, groups: Ints, start: int, stop: int) -> None:
    """Tie each vertex to a friend in its cluster, preferring heavy edges to friends of low degree."""
    offsets, neighbors, weights = graph
    for vertex in range(start, stop):
        friend, best = np.int64(vertex), 0.0
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            look_ahead(colors, neighbors, arc)
            look_ahead(offsets, neighbors, arc)
            other = np.int64(neighbors[arc] >> 1)
            if weights[arc] > 0 and colors[other] == colors[vertex]:
                bond = weights[arc] * (1024.0 + (scramble(salt, arc) & 1023)) / (offsets[other + 1] - offsets[other])
                if bond > best:
                    friend, best = other, bond
        union(groups, vertex, friend)


def move_groups(
    graph: WeightedGraph,
    colors: Colors,
    groups: tuple[Ints, int],
    salt: int,
    space: Workspace,
    temperatures: NDArray[np.float64] = GREEDY,
) -> Colors:
    """Let groups of one colour move as wholes, and then ever larger groups of them."""
    group_of, count = groups
    coarse = Layered(contract(graph, group_of, count, space)[0], [0])
    coarse_colors = np.empty(count, np.uint16)
    coarse_colors[group_of] = colors
    sweep(coarse, coarse_colors, temperatures, salt, space)
    return v_cycle(coarse, coarse_colors, derive(salt), space)[group_of]


def v_cycle(layered: Layered, colors: Colors, salt: int, space: Workspace) -> Colors:
    """Colours that cost no more than `colors`. Each level at least halves the vertices with a friend."""
    graph = layered.graph
    groups = np.arange(graph.size, dtype=np.int32)
    space.spread(_pair_up, graph.offsets, graph, colors, salt, groups)
    count = number_roots(groups)
    if count == graph.size or space.is_out_of_time():
        return colors
    colors = move_groups(graph, colors, (groups, count), salt, space)
    sweep(layered, colors, GREEDY, salt, space)
    return colors
