"""Hard constraints on a clustering: groups of vertices that must stay together, and pairs of groups that must not.

The graph that is clustered has a positive edge for each must-link, so a group is always connected. Under a limit on
the clusters it also has a negative one for each cannot-link, so that both ends are searched together. These edges
weigh 0 in a weighted graph.
"""

from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.tally import NEG_LEAVING, POS_INSIDE
from graphc_core.graph.union_find import number_roots, union_edges

_NONE: Ints = np.empty(0, np.int32)


class Links(NamedTuple):
    """The constraints on a graph's vertices. It is false if there are none."""

    members: Ints = _NONE  # The vertices that have a constraint, rising.
    groups: Ints = _NONE  # Of each member, numbered in the order of their first members.
    added_positive: Ints = _NONE  # The edges that were added to each member for its constraints.
    added_negative: Ints = _NONE
    ones: Ints = _NONE  # The lower group of each pair that must stay apart, rising,
    others: Ints = _NONE  # and the higher.
    colors: Ints = _NONE  # A label for each group that keeps all pairs apart within the limit on clusters.

    def __bool__(self) -> bool:
        return bool(len(self.members))

    @property
    def firsts(self) -> Ints:
        """The first member of each group."""
        return self.members[np.unique(self.groups, return_index=True)[1]]

    def among(self, names: Ints) -> "Links":
        """Return the constraints within a subgraph, whose vertices have these `names`. It has only whole groups."""
        if not self:
            return self
        is_member = np.zeros(max(int(names.max()), int(self.members[-1])) + 1, bool)
        is_member[self.members] = True
        members = np.flatnonzero(is_member[names]).astype(np.int32)
        rows = np.searchsorted(self.members, names[members])
        present, firsts = np.unique(self.groups[rows], return_index=True)
        order, numbers = present[np.argsort(firsts)], np.full(len(self.colors), -1, np.int32)
        numbers[order] = np.arange(len(order))
        pairs = np.sort([numbers[self.ones], numbers[self.others]], axis=0)
        ones, others = np.unique(pairs[:, pairs[0] >= 0], axis=1).copy()
        added = self.added_positive[rows], self.added_negative[rows]
        return Links(members, numbers[self.groups[rows]], *added, ones, others, self.colors[order])

    def between(self, low: int, high: int) -> "Links":
        """Return the constraints within a range of vertices, renumbered from 0. It must have only whole groups."""
        rows = slice(*np.searchsorted(self.members, np.array([low, high], np.int32)))
        if not len(groups := self.groups[rows]):
            return NO_LINKS
        first, last = groups[0], groups.max() + np.int32(1)
        pairs = slice(*np.searchsorted(self.ones, [first, last]))
        ones, others = (ends[pairs][self.others[pairs] < last] - first for ends in (self.ones, self.others))
        added = self.added_positive[rows], self.added_negative[rows]
        return Links(self.members[rows] - np.int32(low), groups - first, *added, ones, others, self.colors[first:last])

    def rivalries(self) -> Ints:
        """Return for each group a number that it shares with all those that a chain of cannot-links leads to."""
        forest = np.arange(len(self.colors), dtype=np.int32)
        union_edges(forest, self.ones, self.others, 0, len(self.ones))
        number_roots(forest)
        return forest


NO_LINKS = Links()


def _part_within_limit(own: Ints, links: Links, limit: int) -> None:
    """Change the labels `own` of the groups so that no pair shares one, using only labels below `limit`.

    One group of a pair takes a label that none of its rivals has. If neither can, their rivalry takes its `colors`.
    """
    ends, rivals = np.append(links.ones, links.others), np.append(links.others, links.ones)
    order, rivalries = np.argsort(ends, kind="stable"), links.rivalries()
    starts = np.searchsorted(ends[order], np.arange(len(own) + 1))
    for pair in np.column_stack([links.ones, links.others])[own[links.ones] == own[links.others]].tolist():
        for group in pair:
            taken = set(own[rivals[order[starts[group] : starts[group + 1]]]].tolist())
            if own[group] in taken:
                own[group] = next((label for label in range(limit) if label not in taken), own[group])
        if own[pair[0]] == own[pair[1]]:
            is_involved = rivalries == rivalries[pair[0]]
            own[is_involved] = links.colors[is_involved]


def obeying(labels: Ints, links: Links, limit: int | None = None) -> Ints:
    """Return labels that meet all the constraints, and are these if they do. With a `limit`, they stay below that.

    A group takes the label of its first member, and one that shares a label with a rival leaves. The search meets
    nearly all constraints by itself, and this makes sure.
    """
    if not links:
        return labels
    labels = labels.astype(np.int32)
    own = labels[links.firsts]
    if limit:
        _part_within_limit(own, links, limit)
    else:
        leaving = np.unique(links.others[own[links.ones] == own[links.others]])
        own[leaving] = labels.max() + 1 + np.arange(len(leaving))
    labels[links.members] = own[links.groups]
    return labels


def touched_by(before: Ints, links: Links) -> np.ndarray:
    """Return which vertices are in a cluster `before` that has an end of a constraint which those clusters break."""
    own = before[links.firsts]
    is_broken = np.zeros(len(own), bool)
    is_broken[links.groups[before[links.members] != own[links.groups]]] = True
    is_broken[links.ones[own[links.ones] == own[links.others]]] = True
    is_broken[links.others[own[links.ones] == own[links.others]]] = True
    return np.isin(before, before[links.members[is_broken[links.groups]]])


def without_added_edges(tallies: Longs, labels: Ints, links: Links) -> Longs:
    """Return the tallies of some labels that meet the constraints, less the edges that were added for those."""
    if not links:
        return tallies
    tallies, own = tallies.copy(), labels[links.members]
    tallies[:, POS_INSIDE] -= np.bincount(own, links.added_positive, len(tallies)).astype(np.int64) // 2
    tallies[:, NEG_LEAVING] -= np.bincount(own, links.added_negative, len(tallies)).astype(np.int64)
    return tallies
