"""Turn pairs that must or must not share a cluster into `Links`, or find a chain of pairs that forbids it."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.links import Links
from graphc_core.graph.union_find import number_roots, union_edges

_MOST_STEPS = 200_000  # Of the search for a colouring, which is NP-hard.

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


def _color_core(rivals: dict[int, set[int]], limit: int) -> dict[int, int] | bool:
    """Colour a connected graph by backtracking, the most constrained group first (Brélaz, 1979).

    Returns the colours, or else whether there surely are none.
    """
    found: dict[int, int] = {}
    choices: list[tuple[int, list[int]]] = []
    frontier = {next(iter(rivals))}
    for _ in range(_MOST_STEPS + len(rivals)):
        if not (frontier := frontier - found.keys() or rivals.keys() - found.keys()):
            return found
        taken = {group: {found[other] for other in rivals[group] if other in found} for group in frontier}
        group = max(sorted(taken), key=lambda one: (len(taken[one]), len(rivals[one])))
        used = min(max(found.values(), default=-1) + 2, limit)  # Unused colours are all alike.
        choices.append((group, [color for color in range(used) if color not in taken[group]]))
        frontier |= rivals[group]
        while not choices[-1][1]:
            found.pop(choices[-1][0], None)
            frontier.add(choices.pop()[0])
            if not choices:
                return True
        found[choices[-1][0]] = choices[-1][1].pop(0)
    return False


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
        outcome = _color_core({group: distinct[group] & members for group in knot}, limit)
        if isinstance(outcome, bool):
            chain = sorted({index for group in knot for other, index in rivals[group] if other in members})
            raise Conflict(chain, is_contradiction=False, is_proven=outcome)
        found |= outcome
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
    is_added = is_must, ~is_must & bool(limit)
    added = [np.bincount(places[np.tile(mask, 2)], minlength=len(members)).astype(np.int32) for mask in is_added]
    lower, higher = np.unique(np.sort([ones[cannots], others[cannots]], axis=0), axis=1).copy()
    return Links(members, groups, added[0], added[1], lower, higher, colors)
