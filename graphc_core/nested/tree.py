"""The tree of a nested run, as its committed splits.

Components are the sets 0 to C - 1, and each split numbers its children consecutively, by depth. The children of the
splits at depth d are the communities of level d + 1. A component that was not split is a community of level 1.
"""

from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.harary.ancestry import ancestors


class Verdict(NamedTuple):
    """What held-out edges say of a split, and the terms on which it was made."""

    evidence: float
    repulsion: int  # Of negative edges.
    resolution: float = 1.0  # Within the set. It is lower if the children were gathered into broader groups.


class Tree(NamedTuple):
    """The committed splits, by depth and then by set."""

    sets: Ints
    depths: Ints
    first_children: Ints
    children: Ints
    evidence: Reals
    repulsion: Ints
    resolution: Reals

    @property
    def levels(self) -> int:
        """The number of levels, which is at least 1."""
        return int(self.depths.max(initial=0)) + 1

    def _first_at(self, level: int) -> int:
        """Return the first set that a split at depth `level` - 1 or deeper has made, or else one past the last set."""
        index = int(np.searchsorted(self.depths, level - 1))
        if index < len(self.depths):
            return int(self.first_children[index])
        return int(self.first_children[-1] + self.children[-1]) if index else 0

    def sets_at(self, level: int) -> range:
        """Return the sets of a level below the first."""
        return range(self._first_at(level), self._first_at(level + 1))

    @property
    def deep_sets(self) -> range:
        """All the sets below the first level."""
        return range(self._first_at(2), self._first_at(self.levels + 1))

    def ancestors_at(self, level: int, leaves: Ints) -> Ints:
        """Return each leaf's community at a level, or the leaf itself if its path is shorter. Level 0 is components."""
        return np.asarray(ancestors(leaves, self.sets, self.depths, self.first_children, level), np.int32)

    def places_at(self, level: int, leaves: Ints) -> Ints:
        """Return the place of each leaf's community among the `sets_at` a level, or -1 if its path is shorter."""
        return np.maximum(self.ancestors_at(level, leaves) - self._first_at(level), -1).astype(np.int32)

    def verdict_on(self, divided: int) -> Verdict | None:
        """Return the verdict on the split of a set, or None if it was not split or only for its constraints."""
        index = int(np.searchsorted(self.sets, divided))
        if index == len(self.sets) or self.sets[index] != divided or np.isnan(self.evidence[index]):
            return None
        return Verdict(float(self.evidence[index]), int(self.repulsion[index]), float(self.resolution[index]))

    def paths(self, leaves: Ints, top_numbers: Longs, deep_numbers: Longs) -> tuple[Ints, Longs]:
        """Return where each leaf's path starts, and the numbers of the communities on all the paths.

        `top_numbers` has each leaf's number at the first level, and `deep_numbers` those of the `deep_sets`.
        """
        firsts = [self._first_at(level) for level in range(2, self.levels + 1)]
        starts = np.zeros(len(leaves) + 1, np.int32)
        np.cumsum(1 + np.searchsorted(firsts, leaves, side="right"), out=starts[1:])
        numbers, sets = np.empty(starts[-1], np.int64), leaves
        numbers[starts[:-1]] = top_numbers
        for level in range(self.levels, 1, -1):
            sets = self.ancestors_at(level, sets)
            deep = np.flatnonzero(sets >= self._first_at(level))
            numbers[starts[deep] + (level - 1)] = deep_numbers[sets[deep] - firsts[0]]
        return starts, numbers
