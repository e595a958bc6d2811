"""The spanning trees that the samplers mean, built one at a time with real parent pointers."""

import sys

import numba

from graphc_core.runtime import intrinsics

draw_below, splitmix64 = numba.njit(intrinsics.draw_below), numba.njit(intrinsics.splitmix64)


def _turned(sets, vertex, seed):
    ((_, offsets, neighbors, _),) = sets.graph.shards
    around = (neighbors[offsets[vertex] : offsets[vertex + 1]] >> 1).tolist()
    start = draw_below(splitmix64(seed, int(sets.names[vertex])), len(around))
    return around[start:] + around[:start]


def _roots(sets, tree):
    return [int(start + tree % (stop - start)) for start, stop in zip(sets.starts, sets.starts[1:], strict=False)]


def breadth_first(sets, tree, seed):
    parents, level = dict.fromkeys(_roots(sets, tree)), 0
    while len(parents) < len(sets.names):
        level, above = level + 1, set(parents)
        for vertex in set(range(len(sets.names))) - above:
            offers = [other for other in _turned(sets, vertex, splitmix64(seed, level)) if other in above]
            if offers:
                parents[vertex] = offers[0]
    return parents


def depth_first(sets, tree, seed):
    parents = dict.fromkeys(_roots(sets, tree))
    assert len(sets.names) < sys.getrecursionlimit() // 2

    def visit(vertex):
        for other in _turned(sets, vertex, splitmix64(seed, tree)):
            if other not in parents:
                parents[other] = vertex
                visit(other)

    for root in list(parents):
        visit(root)
    return parents


def lightest(sets, tree, seed):
    """Prim's algorithm, where the product uses Borůvka's."""
    parents, names = dict.fromkeys(_roots(sets, 0)), sets.names.tolist()
    arcs = sorted(
        (splitmix64(splitmix64(seed, tree), min(names[u], names[v]) << 32 | max(names[u], names[v])), u, v)
        for u in range(len(names))
        for v in _turned(sets, u, 0)
    )
    while len(parents) < len(names):
        _, u, v = next(arc for arc in arcs if arc[1] in parents and arc[2] not in parents)
        parents[v] = u
    return parents


TREES = {"bfs": breadth_first, "dfs": depth_first, "random": lightest}
