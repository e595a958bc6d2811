"""Copy rows of arcs from one shard to another. A row's arcs always keep their order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from graphc_core.graph.arrays import UNWEIGHTED, Arcs, Ints, Longs, Shard, offsets_of, prefetch_neighbor
from graphc_core.graph.ordering import inverse_permutation, rising, take
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace

_BLOCKS = 16  # That each new shard takes from each old one, so that all get rows of every kind.


def new_shard(vertices: Ints, degrees: NDArray[Any], weights: DTypeLike | None, space: Workspace) -> Shard:
    """Return a shard with room for arcs of these degrees, and for `weights` of this type unless that is None."""
    offsets = offsets_of(degrees)
    arcs, zeros = int(offsets[-1]), space.zeros_for_arcs
    return Shard(vertices, offsets, zeros(arcs, np.uint32), zeros(arcs, weights) if weights else UNWEIGHTED)


def _like(shards: Sequence[Shard], vertices: Ints, degrees: NDArray[Any], space: Workspace) -> Shard:
    """Return a shard with room for arcs of these degrees, and with the kind of weights that `shards` have."""
    kind = shards[0].weights.dtype
    shard = new_shard(vertices, degrees, kind.type if any(len(old.weights) for old in shards) else None, space)
    return shard._replace(weights=shard.weights.view(kind))


@kernel
def _degrees(offsets: Longs, rows: Ints, degrees: Ints) -> None:
    """Write the number of arcs in each of the `rows`."""
    for index, row in enumerate(rows):
        degrees[index] = offsets[row + 1] - offsets[row]


def degrees_of(shard: Shard, rows: Ints | None = None) -> Ints:
    """Return the number of arcs in each of the `rows` of a shard, or in all of them."""
    degrees = np.empty(len(shard.vertices if rows is None else rows), np.int32)
    if rows is None:
        return np.subtract(shard.offsets[1:], shard.offsets[:-1], out=degrees, casting="unsafe")
    _degrees(shard.offsets, rows, degrees)
    return degrees


@kernel
def _copy_rows(shard: Shard, rows: Ints, into: Shard, start: int, stop: int) -> None:
    """Fill a range of the rows of `into`, each from the row of `shard` that `rows` names, unless that is -1."""
    for row in range(start, stop):
        if rows[row] >= 0:
            source, target = np.uint64(shard.offsets[rows[row]]), np.uint64(into.offsets[row])
            for arc in range(np.uint64(into.offsets[row + 1]) - target):
                into.neighbors[target + arc] = shard.neighbors[source + arc]
                if len(into.weights):
                    into.weights[target + arc] = shard.weights[source + arc]


def _copy(shard: Shard, rows: Ints, into: Shard, space: Workspace) -> None:
    """Fill each row of `into` from the row of `shard` that `rows` names, unless that is -1.

    Weights are copied as bits, so that one kernel serves for all their types.
    """
    source, target = (one._replace(weights=one.weights.view(np.int64)) for one in (shard, into))
    space.parallel_for(_copy_rows, into.offsets, source, rows, target)


def take_rows(shard: Shard, rows: NDArray[Any], space: Workspace) -> Shard:
    """Return a shard of the rows at these indices, or of those that a boolean mask marks."""
    rows = np.flatnonzero(rows).astype(np.int32) if rows.dtype == bool else rows
    taken = _like([shard], take(shard.vertices, rows), degrees_of(shard, rows), space)
    _copy(shard, rows, taken, space)
    return taken


def merge_shards(shards: Sequence[Shard], space: Workspace) -> Shard:
    """Return one shard with the rows of all these, in order of vertex."""
    if len(shards) == 1:
        return shards[0]
    vertices = np.concatenate([shard.vertices for shard in shards])
    order = np.argsort(vertices, kind="stable").astype(np.int32)
    degrees = np.concatenate([degrees_of(shard) for shard in shards])
    joined, first = _like(shards, take(vertices, order), take(degrees, order), space), 0
    places = inverse_permutation(order, len(order))
    for shard in shards:
        _copy(shard, inverse_permutation(places[first : first + len(shard.vertices)], len(order)), joined, space)
        first += len(shard.vertices)
    return joined


def repartition(index: int, count: int, shards: Sequence[Shard], space: Workspace) -> Shard:
    """Deal the rows of `shards` out to `count` new ones, and return the one at `index`."""
    taken = []
    for shard in shards:
        blocks = count * _BLOCKS
        cuts = np.searchsorted(shard.offsets[:-1], np.arange(blocks) * len(shard.neighbors) // blocks)
        is_ours = np.repeat(np.arange(blocks) % count == index, np.diff(cuts, append=len(shard.vertices)))
        taken.append(take_rows(shard, is_ours, space))
    return merge_shards(taken, space)


@kernel
def _renumber(neighbors: Arcs, places: Ints, start: int, stop: int) -> None:
    """Replace the vertex in a range of arcs by its entry in `places`, keeping the sign."""
    for arc in range(start, stop):
        prefetch_neighbor(places, neighbors, arc)
        neighbors[arc] = places[neighbors[arc] >> 1] << 1 | neighbors[arc] & 1


def renumber_neighbors(shard: Shard, places: Ints, space: Workspace) -> None:
    """Replace the neighbour in every arc of the shard by its entry in `places`, in place."""
    space.parallel_for(_renumber, len(shard.neighbors), shard.neighbors, places)


def new_rows(vertices: Ints, places: Ints, size: int) -> tuple[Ints, Ints]:
    """Return the new numbers of these vertices in rising order, and the old row of each.

    `places` holds each vertex's new number, which is below `size`, or -1 for one that is dropped.
    """
    own = take(places, vertices)
    rows = rising(own, size)
    return take(own, rows), rows


def renumbered(shard: Shard, places: Ints, space: Workspace) -> Shard:
    """Return a copy of the shard in which every vertex of the graph has its number from `places`."""
    vertices, rows = new_rows(shard.vertices, places, len(places))
    renumber_neighbors(moved := take_rows(shard, rows, space), places, space)
    return moved._replace(vertices=vertices)
