"""Turn pairs that must or must not share a cluster into `Links`, or find a chain of pairs that forbids it."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs, offsets_of
from graphc_core.graph.links import Links
from graphc_core.graph.union_find import number_roots, union_edges
from graphc_core.runtime.intrinsics import splitmix64
from graphc_core.runtime.jit import kernel

# Colouring is NP-hard, so both searches for one give up after a few seconds.
_LOCAL_WORK, _FEWEST_PASSES = 200_000_000, 1000  # In arcs scanned, and in passes.
_BACKTRACKING_WORK = 3_000_000  # In groups looked at.
_ODDS_OF_A_CLASH = 0.1

_Neighbors = dict[int, list[tuple[int, int]]]  # For each node, its neighbours and the pairs that lead to them.


class Pairs(NamedTuple):
    """Constraints as the user gave them, each pair once. The sign is 1 for the same cluster and -1 for different."""

    sources: Ints
    targets: Ints
    signs: NDArray[np.int8]


class Conflict(Exception):
    """The constraints cannot all be met."""

    def __init__(self, chain: Sequence[int], is_contradiction: bool, is_proven: bool = True) -> None:
        super().__init__(chain, is_contradiction, is_proven)
        self.chain = chain  # The indices of the pairs that show it.
        self.is_contradiction = is_contradiction  # If not, they need more clusters than the limit allows.
        self.is_proven = is_proven  # If not, the search for a way was given up.


def _neighbors(ones: Ints, others: Ints, indices: NDArray[np.intp]) -> _Neighbors:
    """Return the graph of the pairs at some indices."""
    found: _Neighbors = collections.defaultdict(list)
    for index, one, other in zip(indices.tolist(), ones[indices].tolist(), others[indices].tolist(), strict=True):
        found[one].append((other, index))
        found[other].append((one, index))
    return found


def _path(neighbors: _Neighbors, start: int, stop: int) -> list[int]:
    """Return the pairs on a shortest path between two nodes that have one."""
    reached, queue = {stop: (stop, -1)}, [stop]
    for node in queue:  # The list grows.
        for other, index in neighbors.get(node, ()):
            if other not in reached:
                reached[other] = node, index
                queue.append(other)
    path = []
    while start != stop:
        start, index = reached[start]
        path.append(index)
    return path


def _two_colors(rivals: _Neighbors, colors: Ints) -> None:
    """Give rivals different `colors` out of two, or raise `Conflict` with a cycle of odd length."""
    tree: _Neighbors = {}
    for root in rivals:
        queue = [] if root in tree else [root]
        tree.setdefault(root, [])
        for group in queue:  # The list grows.
            for other, index in rivals[group]:
                if other not in tree:
                    tree[other], colors[other] = [(group, index)], 1 - colors[group]
                    tree[group].append((other, index))
                    queue.append(other)
                elif colors[other] == colors[group]:
                    raise Conflict([*_path(tree, other, group), index], is_contradiction=False)


def _peeled(rivals: dict[int, set[int]], limit: int) -> list[int]:
    """Return the groups that can be removed in turn because fewer than `limit` of their rivals are left."""
    degrees = {group: len(own) for group, own in rivals.items()}
    order = [group for group, degree in degrees.items() if degree < limit]
    for group in order:  # The list grows.
        for other in rivals[group]:
            degrees[other] -= 1
            if degrees[other] == limit - 1:
                order.append(other)
    return order


@kernel
def _recolor(offsets: Longs, neighbors: Ints, colors: Ints, limit: int, passes: int) -> bool:
    """Recolour clashing nodes in place until none is left, and say whether that happened within so many passes.

    A node takes a colour with a probability that falls steeply with the neighbours that have it. One without a clash
    moves only among its free colours, which makes room for its neighbours.
    """
    weights = np.empty(limit)
    for turn in range(passes):
        has_clash = False
        for node in range(len(colors)):
            weights[:] = 1.0
            for other in neighbors[offsets[node] : offsets[node + 1]]:
                weights[colors[other]] *= _ODDS_OF_A_CLASH
            is_clashing = weights[colors[node]] < 1
            drawn, color = weights.sum() * splitmix64(turn, node) / 2.0**63, 0
            while color < limit - 1 and drawn >= weights[color]:
                drawn -= weights[color]
                color += 1
            if is_clashing or weights[color] == 1:
                colors[node] = color
            has_clash |= is_clashing
        if not has_clash:
            return True
    return False


def _color_by_local_search(rivals: dict[int, set[int]], limit: int) -> dict[int, int] | None:
    """Return colours for a graph, or None if a short local search finds none."""
    places = {group: place for place, group in enumerate(rivals)}
    neighbors = np.array([places[other] for own in rivals.values() for other in sorted(own)], np.int32)
    offsets, colors = offsets_of(np.array(list(map(len, rivals.values())))), np.zeros(len(rivals), np.int32)
    passes = min(max(_LOCAL_WORK // len(neighbors), _FEWEST_PASSES), len(neighbors) ** 2)
    is_found = _recolor(offsets, neighbors, colors, limit, passes)
    return dict(zip(rivals, colors.tolist(), strict=True)) if is_found else None


def _color_by_backtracking(rivals: dict[int, set[int]], limit: int) -> tuple[dict[int, int] | None, bool]:
    """Colour a connected graph, the most constrained group first (Brélaz, 1979).

    Returns the colours or None, and whether the search was finished, so that None proves that there are none.
    """
    found: dict[int, int] = {}
    choices: list[tuple[int, list[int]]] = []
    frontier, work = {next(iter(rivals))}, 0
    while work < _BACKTRACKING_WORK:
        frontier -= found.keys()
        if not frontier:
            return found, True
        taken = {group: {found[other] for other in rivals[group] if other in found} for group in frontier}
        work += len(frontier) + len(found) // 16
        group = max(sorted(taken), key=lambda one: (len(taken[one]), len(rivals[one])))
        used = min(max(found.values(), default=-1) + 2, limit)  # Unused colours are all alike.
        choices.append((group, [color for color in range(used) if color not in taken[group]]))
        frontier |= rivals[group]
        while not choices[-1][1]:
            found.pop(choices[-1][0], None)
            frontier.add(choices.pop()[0])
            if not choices:
                return None, True
        found[choices[-1][0]] = choices[-1][1].pop(0)
    return None, False


def _many_colors(rivals: _Neighbors, colors: Ints, limit: int) -> None:
    """Give rivals different `colors` below `limit`, or raise `Conflict` with the pairs of a knot that needs more."""
    distinct = {group: {other for other, _ in own} for group, own in rivals.items()}
    order = _peeled(distinct, limit)
    left, found = distinct.keys() - set(order), dict[int, int]()
    while left:
        knot = [min(left)]
        left.remove(knot[0])
        for group in knot:  # The list grows.
            knot += sorted(distinct[group] & left)
            left -= distinct[group]
        members = set(knot)
        core = {group: distinct[group] & members for group in knot}
        own, is_finished = _color_by_local_search(core, limit), True
        if own is None:
            own, is_finished = _color_by_backtracking(core, limit)
        if own is None:
            chain = sorted({index for group in knot for other, index in rivals[group] if other in members})
            raise Conflict(chain, is_contradiction=False, is_proven=is_finished)
        found |= own
    for group in reversed(order):
        taken = {found[other] for other in distinct[group] if other in found}
        found[group] = next(color for color in range(limit) if color not in taken)
    colors[list(found)] = list(found.values())


def _with_must_links(chain: Sequence[int], pairs: Pairs, groups: Ints) -> list[int]:
    """Return some cannot-links, each followed by the must-links that join its ends to those of the earlier ones."""
    musts, anchors, whole = _neighbors(*pairs[:2], np.flatnonzero(pairs.signs > 0)), dict[int, int](), []
    for index in chain:
        whole.append(index)
        for end in (int(pairs.sources[index]), int(pairs.targets[index])):
            whole += _path(musts, end, anchors.setdefault(int(groups[end]), end))
    return list(dict.fromkeys(whole))


def needs_edge(pairs: Pairs, limit: int | None) -> NDArray[np.bool_]:
    """Return which pairs get an edge in the graph: the must-links, and under a `limit` on the clusters all."""
    return np.asarray((pairs.signs > 0) | bool(limit))


def links_of(given: Pairs, limit: int | None) -> Links:
    """Return the links that some pairs make under a `limit` on the clusters, or raise `Conflict`."""
    members, places = np.unique(np.append(given.sources, given.targets), return_inverse=True)
    sources, targets = places.astype(np.int32).reshape(2, -1)
    is_must, groups = given.signs > 0, np.arange(len(members), dtype=np.int32)
    union_edges(groups, sources[is_must], targets[is_must], 0, int(is_must.sum()))
    colors, cannots = np.zeros(number_roots(groups), np.int32), np.flatnonzero(~is_must)
    ones, others = groups[sources], groups[targets]
    try:
        if len(broken := cannots[ones[cannots] == others[cannots]]):
            raise Conflict(broken[:1].tolist(), is_contradiction=True)
        if limit == 1 and len(cannots):
            raise Conflict(cannots[:1].tolist(), is_contradiction=False)
        if limit == 2:
            _two_colors(_neighbors(ones, others, cannots), colors)
        elif limit:
            _many_colors(_neighbors(ones, others, cannots), colors, limit)
    except Conflict as conflict:
        conflict.chain = _with_must_links(conflict.chain, Pairs(sources, targets, given.signs), groups)
        raise
    is_added = needs_edge(given, limit)
    added = [
        np.bincount(np.append(sources[chosen], targets[chosen]), minlength=len(members)).astype(np.int32)
        for chosen in (is_added & is_must, is_added & ~is_must)
    ]
    lower, higher = np.unique(np.sort([ones[cannots], others[cannots]], axis=0), axis=1).copy()
    return Links(members, groups, added[0], added[1], lower, higher, colors)
