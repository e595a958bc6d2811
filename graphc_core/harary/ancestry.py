"""Walk up the Harary hierarchy. Splits are listed by depth, and each numbers its pieces from its first child."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.integer[Any]]


def making_splits(first_children: Numbers, sets: Numbers) -> Numbers:
    """Return the index of the split that made each set, or -1 for a component."""
    return np.searchsorted(first_children, sets, side="right") - 1


def ancestors(leaves: Numbers, split_sets: Numbers, depths: Numbers, first_children: Numbers, depth: int) -> Numbers:
    """Return the set that each leaf belongs to when only the splits above `depth` are made."""
    sets = leaves.copy()
    for undone in range(int(depths.max(initial=-1)), depth - 1, -1):
        deep = np.flatnonzero(sets >= first_children[np.searchsorted(depths, undone)])
        sets[deep] = split_sets[making_splits(first_children, sets[deep])]
    return sets
