"""Stable counting sorts, for the small integer keys that graphs have."""

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, offsets_of
from graphc_core.runtime.jit import kernel


@kernel
def _count(keys: Ints, counts: Ints) -> None:
    for key in keys:
        if key >= 0:
            counts[key] += 1


@kernel
def _place(keys: Ints, cursors: Longs, order: Ints) -> None:
    for index in range(len(keys)):
        key = keys[index]
        if key >= 0:
            order[cursors[key]] = index
            cursors[key] += 1


@kernel
def _invert(order: Ints, places: Ints) -> None:
    for place in range(len(order)):
        places[order[place]] = place


def sizes_of(keys: Ints, count: int) -> Ints:
    """How often each key below `count` occurs. Negative keys are left out."""
    sizes = np.zeros(count, np.int32)
    _count(keys, sizes)
    return sizes


def group_by(keys: Ints, count: int) -> tuple[Longs, Ints]:
    """The indices in order of key, and where each key's run starts. Negative keys are left out."""
    starts = offsets_of(sizes_of(keys, count))
    order = np.empty(starts[-1], np.int32)
    _place(keys, starts.copy(), order)
    return starts, order


def largest_first(sizes: Ints) -> Ints:
    """The indices by falling size, ties in index order. Negative sizes are left out."""
    top = int(sizes.max(initial=0))
    keys = top - sizes
    keys[sizes < 0] = -1
    return group_by(keys, top + 1)[1]


def places_in(order: Ints, size: int) -> Ints:
    """The inverse of `order`, with -1 for the indices that it leaves out."""
    places = np.full(size, -1, np.int32)
    _invert(order, places)
    return places
