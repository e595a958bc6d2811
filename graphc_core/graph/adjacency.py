"""Build the shards of a graph from lists of edges.

Each shard gets stripes of consecutive vertices. Vertex numbers come from a hash, so even stripes make even shards.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Arcs, Ints, Longs, Reals, Shard, offsets_of
from graphc_core.graph.ordering import count_up_to, inverse_permutation, take
from graphc_core.graph.rows import new_rows, new_shard, renumber_neighbors
from graphc_core.graph.sets import Sets, arrange
from graphc_core.graph.shards import Graph
from graphc_core.graph.slices import Slice, gather, slice_of
from graphc_core.runtime.executor import Executor, Ref
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

_BUFFER = 2048
_MOST_THREADS = 16  # Every thread reads all the edges, so more of them stop paying.
_STRIPES = 32  # Of each shard, at least. Users and items come in runs, and each shard needs its share of both.
_WINDOW, _MOST_WINDOWS = 1 << 29, 16  # Bytes of a mapped shard that are filled in one pass over the edges.
_FOREIGN = -(1 << 40)


class EdgeList(NamedTuple):
    """A batch of undirected edges, each listed once."""

    sources: Ints
    targets: Arcs  # With the sign, as neighbours have it.
    weights: Reals


EdgeReader = Callable[[], Iterable[EdgeList]]


class Stripes(NamedTuple):
    """Assigns the vertices of the whole graph to shards, in stripes of consecutive numbers."""

    vertices: int
    shards: int

    @property
    def shift(self) -> int:
        """The base-2 logarithm of a stripe's length."""
        return 31 if self.shards == 1 else max((self.vertices // (self.shards * _STRIPES)).bit_length() - 1, 0)

    def _owners(self) -> Ints:
        """Return the shard of each stripe. Each round starts with another shard, so that no period favours one."""
        stripes = np.arange((self.vertices - 1 >> self.shift) + 1, dtype=np.int32)
        return (stripes + stripes // self.shards) % np.int32(self.shards)

    def shards_of(self, vertices: Ints) -> Ints:
        """Return the shard of each of these vertices."""
        return take(self._owners(), vertices >> np.int32(self.shift))

    def vertices_of(self, shard: int) -> Ints:
        """Return all the vertices of one shard, in rising order."""
        firsts = (np.flatnonzero(self._owners() == shard) << self.shift).tolist()
        runs = [np.arange(first, min(first + (1 << self.shift), self.vertices), dtype=np.int32) for first in firsts]
        return runs[0] if len(runs) == 1 else np.concatenate([np.empty(0, np.int32), *runs])

    def steps_to(self, shard: int) -> Longs:
        """Return, for each stripe, what to add to a vertex's number to get its index among the shard's vertices.

        Other shards' stripes get `_FOREIGN`, which makes that index negative.
        """
        is_own = self._owners() == shard
        return np.where(is_own, np.cumsum(is_own) - 1 - np.arange(len(is_own)) << self.shift, _FOREIGN)


class _Owner(NamedTuple):
    """The vertices whose arcs one thread handles, by their places among the shard's own."""

    steps: Longs
    shift: int
    low: int
    high: int


@inline
def _owned_arcs(edges: EdgeList, owner: _Owner, block: int, tails: Ints, origins: Ints) -> int:
    """List the arcs that leave the owner's vertices in one block of edges, and return how many there are.

    The block is up to `_BUFFER` edges from index `block`. For each arc, `tails` gets the index in the shard of the
    vertex that it leaves, and `origins` gets (edge - block) << 1 | is_reversed.
    """
    (sources, targets, _), (steps, shift, low, high), count = edges, owner, 0
    for edge in range(block, min(block + _BUFFER, len(sources))):
        for is_reversed, end in ((0, np.int64(sources[edge])), (1, np.int64(targets[edge] >> 1))):
            tail = end + steps[np.uint64(end >> shift)]
            tails[np.uint64(count)], origins[np.uint64(count)] = tail, edge - block << 1 | is_reversed
            count += (low <= tail) & (tail < high)
    return count


@kernel
def _count_arcs(edges: EdgeList, degrees: Ints, owner: _Owner) -> None:
    """Add each edge to the degrees of those of its ends that the owner handles."""
    tails, origins = np.zeros(2 * _BUFFER + 64, np.int32), np.empty(2 * _BUFFER + 1, np.int32)
    for block in range(0, len(edges.sources), _BUFFER):
        for arc in range(_owned_arcs(edges, owner, block, tails, origins)):
            prefetch(degrees, tails[arc + 32])
            degrees[tails[arc]] += 1


@kernel
def _scatter(edges: EdgeList, cursors: Longs, shard: Shard, owner: _Owner) -> None:
    """Write the owner's arcs into the shard, each at the cursor of the vertex that it leaves, which advances."""
    sources, targets, weights = edges
    tails, origins = np.zeros(2 * _BUFFER + 64, np.int32), np.empty(2 * _BUFFER + 1, np.int32)
    for block in range(0, len(sources), _BUFFER):
        count = _owned_arcs(edges, owner, block, tails, origins)
        for arc in range(count):
            prefetch(cursors, tails[arc + 32])
            prefetch(shard.neighbors, cursors[tails[min(arc + 16, count - 1)]])
            edge, place = block + (origins[arc] >> 1), cursors[tails[arc]]
            shard.neighbors[place] = sources[edge] << 1 | targets[edge] & 1 if origins[arc] & 1 else targets[edge]
            if len(weights):
                shard.weights[place] = weights[edge]
            cursors[tails[arc]] = place + 1


@kernel
def _point_at_rows(rows: Ints, offsets: Longs, cursors: Longs, start: int, stop: int) -> None:
    """Set the cursor of each row's vertex to where the row starts."""
    for row in range(start, stop):
        cursors[rows[row]] = offsets[row]


def _owners(stripes: Stripes, shard: int, cuts: Sequence[int]) -> list[_Owner]:
    """Return an owner for each range between the `cuts` of a shard's vertices."""
    return [_Owner(stripes.steps_to(shard), stripes.shift, *bounds) for bounds in itertools.pairwise(cuts)]


def _count_degrees(own: tuple[int, EdgeReader], stripes: Stripes, space: Workspace) -> Slice:
    """Read one shard's edges, and return the degrees of its vertices."""
    index, read = own
    vertices, threads = stripes.vertices_of(index), min(space.threads, _MOST_THREADS)
    degrees = np.zeros(len(vertices), np.int32)
    owners = _owners(stripes, index, [len(vertices) * cut // threads for cut in range(threads + 1)])
    for edges in read():
        space.map(functools.partial(_count_arcs, edges, degrees), owners)
    return slice_of(vertices, degrees)


def _order_vertices(components: Ints, first: int, last: int, degrees: Ints) -> tuple[Longs, Ints, Ints]:
    """Order the vertices of the components `first` to `last` - 1 by component, and then by falling degree.

    Returns where each component starts, the vertices in that order, and each vertex's place in it or -1. It overwrites
    `components`.
    """
    np.subtract(components, np.int32(first), out=components)
    np.copyto(components, -1, where=components >= last - first)
    starts, order = arrange(components, last - first, degrees)
    return starts, order, inverse_permutation(order, len(components))


def _count_windows(shard: Shard) -> int:
    """Return how many passes over the edges should fill a shard.

    A mapped shard takes several, since pages that are written at random go to the disk again and again unless they are
    few.
    """
    size = 0 if shard.neighbors.flags.owndata else shard.neighbors.nbytes + shard.weights.nbytes
    return min(size // _WINDOW + 1, _MOST_WINDOWS)


def _even_cuts(degrees: Ints, count: int) -> list[int]:
    """Return the bounds of `count` runs of vertices that have about as many arcs each."""
    block = len(degrees) // (1024 * _MOST_WINDOWS) + 1
    arcs = offsets_of(degrees[: len(degrees) // block * block].reshape(-1, block).sum(axis=1, dtype=np.int64))
    cuts = block * np.searchsorted(arcs, np.arange(count) * arcs[-1] // count)
    return [*cuts.tolist(), len(degrees)]


def _build_shard(
    own: tuple[int, EdgeReader, Slice],
    stripes: Stripes,
    places: Ints,
    names: Ints | None,
    is_weighted: bool,
    space: Workspace,
) -> Shard:
    """Read one shard's edges again, and return its adjacency with the vertices renumbered to their `places`.

    The only shard of a graph is also given the `names`, which are its vertices in their new order.
    """
    index, read, (_, degrees) = own
    if names is None:
        vertices, rows = new_rows(stripes.vertices_of(index), places, int(places.max()) + 1)
    else:
        vertices, rows = count_up_to(len(names)), names
    shard = new_shard(vertices, take(degrees, rows), np.float64 if is_weighted else None, space)
    cursors, threads = space.zeros(len(degrees), np.int64), min(space.threads, _MOST_THREADS)
    space.parallel_for(_point_at_rows, len(rows), rows, shard.offsets, cursors)
    del rows
    # Rows of one degree keep the order of their vertices, so a run of vertices has a few runs of rows.
    owners = _owners(stripes, index, _even_cuts(degrees, threads * _count_windows(shard)))
    for first in range(0, len(owners), threads):
        for edges in read():
            space.map(functools.partial(_scatter, edges, cursors, shard), owners[first : first + threads])
    renumber_neighbors(shard, places, space)
    return shard


def from_edges(
    readers: Sequence[Ref[EdgeReader]],
    stripes: Stripes,
    components: Ref[Ints],
    chosen: range,
    is_weighted: bool,
    executor: Executor,
) -> Sets:
    """Build the adjacency of the `chosen` components, as one set each.

    `components` holds the component of every vertex, and is overwritten. Each shard calls its reader several times.
    That must give the edges of those components with an end in the shard's stripes, and may give their others.
    Neighbours keep the order of the edges.
    """
    space = executor.space
    degrees = executor.each(_count_degrees, list(enumerate(readers)), stripes, space)
    whole = executor.defer(gather, stripes.vertices, degrees, space)
    starts, names, places = executor.unpack(
        executor.run(_order_vertices, components, chosen.start, chosen.stop, whole), 3
    )
    own = list(zip(range(stripes.shards), readers, degrees, strict=True))
    shards = executor.each(
        _build_shard, own, stripes, places, names if stripes.shards == 1 else None, is_weighted, space
    )
    starts = executor.fetch(starts)
    return Sets(Graph.of(executor, shards, int(starts[-1])), starts, names, np.array(chosen))
