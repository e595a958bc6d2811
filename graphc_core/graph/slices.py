"""Slices, which shards exchange: a value for each of a shard's vertices, from which anyone can rebuild the array."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Ints
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace


class Slice(NamedTuple):
    """The values of some vertices."""

    runs: Ints  # The first vertex and the length of each run of consecutive vertices. A shard has few.
    values: NDArray[Any]


@kernel
def _runs(vertices: Ints) -> Ints:
    """Return the first vertex and the length of each run of consecutive numbers in `vertices`, which rise."""
    runs, first = [np.int32(0)][:0], 0
    while first < len(vertices):
        length, stride = 1, 1
        while stride:  # Vertices rise, so a run is known by its ends, and is found by doubling and halving.
            last = first + length - 1 + stride
            if last < len(vertices) and vertices[last] - vertices[first] == last - first:
                length, stride = length + stride, 2 * stride
            else:
                stride //= 2
        runs.append(vertices[first])
        runs.append(np.int32(length))
        first += length
    return np.array(runs)


@kernel
def _place(runs: Ints, values: Bytes, width: int, whole: Bytes) -> None:
    """Copy the values of a slice, which are `width` bytes each, to their vertices' places in `whole`."""
    taken = np.uint64(0)
    for run in range(0, len(runs), 2):
        first, length = np.uint64(runs[run] * width), np.uint64(runs[run + 1] * width)
        for byte in range(length):
            whole[first + byte] = values[taken + byte]
        taken += length


def slice_of(vertices: Ints, values: NDArray[Any]) -> Slice:
    """Return the slice that gives these `values` to these `vertices`, which rise."""
    return Slice(_runs(vertices), values)


def place(one: Slice, whole: NDArray[Any]) -> None:
    """Write the values of a slice into the array over all vertices."""
    _place(one.runs, one.values.view(np.uint8), one.values.itemsize, whole.view(np.uint8))


def gather(size: int, slices: Sequence[Slice], space: Workspace, before: NDArray[Any] | None = None) -> NDArray[Any]:
    """Assemble the slices into one array with a value for each of `size` vertices.

    Later slices overwrite earlier ones. A vertex in no slice gets its value from `before`, or else 0. If the only slice
    covers every vertex, its values are returned without a copy.
    """
    if len(slices) == 1 and len(slices[0].values) == size:
        return slices[0].values
    whole = space.zeros(size, slices[0].values.dtype)
    if before is not None:
        whole[:] = before
    for one in slices:
        place(one, whole)
    return whole
