"""Stable counting sorts and sums, for the small integer keys that graphs have."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs, offsets_of
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import kernel


@kernel
def _count(keys: Ints, counts: Ints) -> None:
    """Add 1 to the count of each key that is not negative."""
    for key in keys:
        if key >= 0:
            counts[key] += 1


@kernel
def _place(keys: Ints, cursors: Longs, order: Ints) -> None:
    """Write each index into `order` at the cursor of its key, and advance that cursor."""
    for index in range(len(keys)):
        key = keys[index]
        if key >= 0:
            order[cursors[key]] = index
            cursors[key] += 1


@kernel
def _invert(order: Ints, places: Ints) -> None:
    """Write the position of each entry of `order` into `places`."""
    for place in range(len(order)):
        if order[place] >= 0:
            places[order[place]] = place


def sizes_of(keys: Ints, count: int) -> Ints:
    """Count how often each key below `count` occurs. Negative keys are left out."""
    sizes = np.zeros(count, np.int32)
    _count(keys, sizes)
    return sizes


def group_by(keys: Ints, count: int) -> tuple[Longs, Ints]:
    """Sort by key. Return where each key's run starts, and the indices in that order. Negative keys are left out."""
    starts = offsets_of(sizes_of(keys, count))
    order = np.empty(starts[-1], np.int32)
    _place(keys, starts.copy(), order)
    return starts, order


def largest_first(sizes: Ints) -> Ints:
    """Return the indices by falling size, with ties in index order. Negative sizes are left out."""
    top = int(sizes.max(initial=0))
    keys = top - sizes
    np.copyto(keys, -1, where=sizes < 0)
    return group_by(keys, top + 1)[1]


def count_up_to(size: int) -> Ints:
    """Return the numbers from 0 to `size` - 1."""
    return np.arange(size, dtype=np.int32)


def inverse_permutation(order: Ints, size: int) -> Ints:
    """Return the position in `order` of each index below `size`, or -1 for one that it leaves out."""
    places = np.full(size, -1, np.int32)
    _invert(order, places)
    return places


def rising(places: Ints, size: int) -> Ints:
    """Return the indices that sort distinct numbers below `size`. Negative numbers are left out."""
    if 8 * len(places) < size:
        kept = np.flatnonzero(places >= 0).astype(np.int32)
        return kept[np.argsort(places[kept])]
    indices = inverse_permutation(places, size)
    return indices if len(places) == size and places.min(initial=0) == 0 else indices[indices >= 0]


@kernel
def _take(values: Ints, indices: Ints, taken: Ints) -> None:
    """Write `values[indices]` into `taken`, prefetching as it goes."""
    for place in range(len(indices)):
        prefetch(values, indices[min(place + 32, len(indices) - 1)])
        taken[place] = values[indices[place]]


def take(values: NDArray[Any], indices: Ints) -> NDArray[Any]:
    """Return `values[indices]`, without the 64-bit copy of the indices that NumPy's `take` makes."""
    if values.itemsize != 4 or not values.flags.writeable or not values.flags.c_contiguous:
        return values[indices]
    _take(values.view(np.int32), indices, taken := np.empty(len(indices), np.int32))
    return taken.view(values.dtype)


@kernel
def _add_up(groups: Ints, amounts: Longs, totals: Longs) -> None:
    """Add each amount to the total of its group, unless that is negative."""
    for index in range(len(amounts)):
        if groups[index] >= 0:
            totals[groups[index]] += amounts[index]


def sum_by(groups: Ints, count: int, amounts: Longs) -> Longs:
    """Return the total amount of each group below `count`, or no totals if there are no amounts. Group -1 is left
    out.
    """
    totals = np.zeros(count if len(amounts) else 0, np.int64)
    if len(amounts):
        _add_up(groups, amounts, totals)
    return totals


@kernel
def runs_holding(starts: Longs, numbers: Ints) -> Ints:
    """Return, for each number, the run of `starts` that it is in. This is fast where the numbers mostly rise."""
    runs, run = np.empty(len(numbers), np.int32), 0
    for index, number in enumerate(numbers):
        run = run if starts[run] <= number else 0
        while starts[run + 1] <= number:
            run += 1
        runs[index] = run
    return runs
