"""Contract groups of vertices into single ones, summing the edges that become parallel.

A group goes to the shard of its first member. Other shards sum what they have of it before they send it,
and leave each sum with the member that first met that neighbour, so arcs end in the same order however many there are.
A bulky group is summed like that in its own shard too, and in pieces, so that no one thread has to read all its arcs.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Shard, offsets_of, prefetch_neighbor
from graphc_core.graph.ordering import group_by, sizes_of, take
from graphc_core.graph.rows import merge_shards, take_rows
from graphc_core.graph.shards import Graph
from graphc_core.graph.slices import Slice, slice_of
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.intrinsics import prefetch
from graphc_core.runtime.jit import inline, kernel
from graphc_core.runtime.workspace import Workspace

NO_CAPS: Longs = np.empty(0, np.int64)
NO_SIDES: Ints = np.empty(0, np.int32)
_FEWEST_SLOTS = 1 << 10
_BULKY_SHARE = 1 / 32  # A group is bulky if it has more than this share of the vertices.
_PIECES = 32  # That the rows to be sent are cut into, for the threads.
_IS_BULKY = np.uint16(1 << 15)  # Added to a group's home. No shard then keeps its rows, so each sends them.


class _Grouping(NamedTuple):
    """Says which vertices to contract, and how to change their edges on the way."""

    groups: Ints  # Of every vertex, or -1.
    size: int  # How many groups there are.
    caps: Longs  # Unless it is 0, the most that a vertex's negative edges weigh.
    sides: Ints  # Empty, or each vertex's pair << 1 | side. See `contract`.


class _Members(NamedTuple):
    """The rows to merge, by group and then by vertex. Those of `sent` are numbered after those of `own`."""

    own: Shard
    sent: Shard  # Its neighbours are groups already.
    starts: Longs
    rows: Ints


@kernel
def _room_needed(members: _Members, count: int) -> Longs:
    """Return offsets that leave each group room for the most arcs that it could have among `count` groups."""
    own, sent, starts, rows = members
    room = np.zeros(len(starts), np.int64)
    for index in range(len(starts) - 1):
        arcs = 0
        for member in range(starts[index], starts[index + 1]):
            prefetch(own.offsets, rows[min(member + 16, len(rows) - 1)])
            row = rows[member]
            if row < len(own.vertices):
                arcs += own.offsets[row + 1] - own.offsets[row]
            else:
                arcs += sent.offsets[row - len(own.vertices) + 1] - sent.offsets[row - len(own.vertices)]
        room[index + 1] = room[index] + min(arcs, count)
    return room


@inline
def _capped(weight: Any, cap: Any) -> Any:
    """Return a negative weight of size `cap`, or `weight` itself if `cap` is 0."""
    return -cap if cap else weight


@kernel
def _merge(
    members: _Members, grouping: _Grouping, room: Longs, merged: Shard, by_member: Ints, start: int, stop: int
) -> tuple[int, int]:
    """Merge the rows of each group's members into one row of `merged`, for a range of groups.

    Arcs are changed as `grouping` says, and those to the same group are summed. Arcs within a group or to group -1 are
    dropped, and so are sums of 0. The rows are written back to back from `room[start]`, with their degrees in place of
    offsets. If `by_member` is not empty, it gets the number of arcs that each member added, and sums of 0 are kept.

    Returns the number of arcs written, and the weight that cancelled between arcs of opposite sign.
    """
    (own, sent, starts, rows), (groups, _, caps, sides) = members, grouping
    heads, sums, longest = merged.neighbors, merged.weights, 1
    for index in range(start, stop):
        longest = max(longest, room[index + 1] - room[index])
    # This table has open addressing. It numbers the arcs as they are made, so those of earlier groups need no clearing.
    table = np.full(max(4 * longest, _FEWEST_SLOTS), -1, np.int64)
    cursor, cancelled, arcs_before = room[start], 0, 0
    for index in range(start, stop):
        slots, group, first = _FEWEST_SLOTS, merged.vertices[index], cursor
        while slots < 2 * (room[index + 1] - room[index]):
            slots *= 2
        shift = first - arcs_before  # From an arc's number to its place.
        for member in range(starts[index], starts[index + 1]):
            prefetch(own.offsets, rows[min(member + 8, len(rows) - 1)])
            soon = own.offsets[min(rows[min(member + 4, len(rows) - 1)], len(own.vertices))]
            prefetch(own.neighbors, soon)
            prefetch(own.weights, soon)
            row, before = rows[member], cursor
            is_own = row < len(own.vertices)
            if is_own:
                low, high = own.offsets[row], own.offsets[row + 1]
            else:
                low, high = sent.offsets[row - len(own.vertices)], sent.offsets[row - len(own.vertices) + 1]
            for arc in range(np.uint64(low), np.uint64(high)):
                if is_own:
                    prefetch_neighbor(groups, own.neighbors, arc)
                    other, weight = np.int64(groups[own.neighbors[arc] >> 1]), own.weights[arc]
                    if len(caps):
                        coming = own.neighbors[min(arc + np.uint64(40), np.uint64(len(own.neighbors) - 1))]
                        prefetch(caps, (coming >> 1) * (coming & 1))
                        if weight < 0:
                            weight = _capped(_capped(weight, caps[own.vertices[row]]), caps[own.neighbors[arc] >> 1])
                    if len(sides):
                        prefetch_neighbor(sides, own.neighbors, arc)
                        apart = sides[own.vertices[row]] ^ sides[own.neighbors[arc] >> 1]
                        other, weight = other if 0 <= apart <= 1 else np.int64(-1), -weight if apart else weight
                else:
                    other, weight = np.int64(sent.neighbors[arc] >> 1), sent.weights[arc]
                if other < 0 or other == group:
                    continue
                slot = np.uint64(other * 0x9E3779B1 >> 20 & slots - 1)
                while table[slot] >= arcs_before and heads[shift + table[slot]] != other:
                    slot = (slot + np.uint64(1)) & np.uint64(slots - 1)
                if table[slot] < arcs_before:
                    table[slot] = cursor - shift
                    heads[np.uint64(cursor)], sums[np.uint64(cursor)] = other, weight
                    cursor += 1
                else:
                    so_far = sums[shift + table[slot]]
                    sums[shift + table[slot]] = so_far + weight
                    if (so_far < 0) != (weight < 0):
                        cancelled += min(abs(so_far), abs(weight))
            if len(by_member):
                by_member[member] = cursor - before
        last, cursor, arcs_before = cursor, first, cursor - shift
        for arc in range(np.uint64(first), np.uint64(last)):
            weight = sums[arc]
            heads[np.uint64(cursor)], sums[np.uint64(cursor)] = heads[arc] << 1 | (weight < 0), weight
            cursor += (weight != 0) | (len(by_member) > 0)
        merged.offsets[index + 1] = cursor - first
    return cursor - room[start], cancelled


@kernel
def _move_down(shard: Shard, source: int, target: int, length: int) -> None:
    """Move `length` arcs of a shard from index `source` to the lower index `target`."""
    for arc in range(length):
        shard.neighbors[np.uint64(target + arc)] = shard.neighbors[np.uint64(source + arc)]
        shard.weights[np.uint64(target + arc)] = shard.weights[np.uint64(source + arc)]


def _merged(
    members: _Members, groups: Ints, grouping: _Grouping, by_member: Ints, space: Workspace
) -> tuple[Shard, int]:
    """Merge the members' rows on all threads. Return the shard of the `groups`, and the weight that cancelled."""
    room = _room_needed(members, grouping.size)
    arcs, zeros = int(room[-1]), space.zeros_for_arcs
    merged = Shard(groups, np.zeros(len(room), np.int64), zeros(arcs, np.uint32), zeros(arcs, np.int64))
    ranges = space.ranges(room)
    results = space.starmap(functools.partial(_merge, members, grouping, room, merged, by_member), ranges)
    arcs = 0
    for (start, _), (length, _) in zip(ranges, results, strict=True):
        if room[start] != arcs:
            _move_down(merged, int(room[start]), arcs, length)
        arcs += length
    np.cumsum(merged.offsets, out=merged.offsets)
    merged = merged._replace(neighbors=merged.neighbors[:arcs], weights=merged.weights[:arcs])
    return merged, sum(weight for _, weight in results)


def _by_group(keys: Ints, count: int, required: Longs | None = None) -> tuple[Ints, Longs, Ints]:
    """Return the keys that occur or are `required`, where each one's run starts, and the indices in order of key.

    Negative keys are left out.
    """
    starts, order = group_by(keys, count)
    is_present = np.append(starts[1:] > starts[:-1], True)
    if required is not None:
        is_present[required] = True
    return np.flatnonzero(is_present[:-1]).astype(np.int32), starts[is_present], order


def _no_rows(like: Shard) -> Shard:
    """Return an empty shard with the same types of array."""
    return Shard(like.vertices[:0], like.offsets[:1], like.neighbors[:0], like.weights[:0])


def _list_owner(own: tuple[int, Shard]) -> Slice:
    """Return a slice that gives a shard's index for each of its vertices."""
    index, shard = own
    return slice_of(shard.vertices, np.full(len(shard.vertices), index, np.uint16))


@kernel
def _first_owners(groups: Ints, count: int, owners: np.ndarray) -> np.ndarray:
    """Return the shard of each group's first member. An extra last entry serves group -1."""
    homes = np.zeros(count + 1, np.uint16)
    for vertex in range(len(groups) - 1, -1, -1):
        homes[groups[vertex]] = owners[vertex]
    return homes


def _find_homes(groups: Ints, count: int, owners: np.ndarray | None, is_huge: bool) -> np.ndarray | None:
    """Return the shard of each group, with `_IS_BULKY` added for the bulky groups of a graph that `is_huge`.

    `owners` holds each vertex's shard, or is None if there is only one. If no row need be sent, None is returned.
    """
    bulky = np.flatnonzero(sizes_of(groups, count) > _BULKY_SHARE * len(groups) if is_huge else [])
    if owners is None and not len(bulky):
        return None
    homes = np.zeros(count + 1, np.uint16) if owners is None else _first_owners(groups, count, owners)
    homes[bulky] |= _IS_BULKY
    return homes


def _in_pieces(groups: Ints, starts: Longs) -> tuple[Ints, Longs]:
    """Cut the runs of members until none has more than its share. Return each run's group, and the starts."""
    cuts = np.unique(np.arange(1, _PIECES) * starts[-1] // _PIECES)
    places = np.searchsorted(starts, cuts)
    is_inside = starts[places] != cuts
    cuts, places = cuts[is_inside], places[is_inside]
    return np.insert(groups, places, groups[places - 1]), np.insert(starts, places, cuts)


def _send_strays(
    own: tuple[int, Shard], grouping: _Grouping, homes: np.ndarray, shards: int, space: Workspace
) -> tuple[Any, ...]:
    """Prepare the rows that this shard must send, because their groups are bulky or have other `homes`.

    Parallel arcs of a group are summed first. Returns a tuple with a `Shard` of rows for each of the `shards`, followed
    by the weight that cancelled in those sums.
    """
    index, shard = own
    keys = take(grouping.groups, shard.vertices)
    np.copyto(keys, -1, where=homes[keys] == index)
    groups, starts, rows = _by_group(keys, grouping.size)
    groups, starts = _in_pieces(groups, starts)
    degrees = np.zeros(len(rows), np.int32)
    merged, cancelled = _merged(_Members(shard, _no_rows(shard), starts, rows), groups, grouping, degrees, space)
    has_arcs = degrees > 0
    strays = merged._replace(vertices=take(shard.vertices, rows[has_arcs]), offsets=offsets_of(degrees[has_arcs]))
    targets = np.repeat(homes[groups] & ~_IS_BULKY, np.diff(starts))[has_arcs]
    return (*(take_rows(strays, targets == target, space) for target in range(shards)), cancelled)


def _contract_shard(
    own: tuple[int, Shard, Sequence[Shard]], grouping: _Grouping, homes: np.ndarray | None, space: Workspace
) -> tuple[Shard, tuple[int, int]]:
    """Build the rows of the groups that belong to one shard, from its own rows and those that other shards sent.

    `homes` gives each group's shard, or is None if no rows were sent. Returns the new shard, and a pair of its number
    of arcs and the weight that cancelled.
    """
    index, shard, strays = own
    sent, keys = merge_shards(strays or [_no_rows(shard)], space), take(grouping.groups, shard.vertices)
    if homes is None:
        groups, starts, rows = _by_group(keys, grouping.size)
    else:
        np.copyto(keys, -1, where=homes[keys] != index)
        order = np.argsort(np.concatenate([shard.vertices, sent.vertices]), kind="stable").astype(np.int32)
        keys = take(np.concatenate([keys, take(grouping.groups, sent.vertices)]), order)
        # A bulky group is here even if all its sums were empty.
        groups, starts, rows = _by_group(keys, grouping.size, np.flatnonzero(homes == (index | _IS_BULKY)))
        rows = take(order, rows)
    merged, cancelled = _merged(_Members(shard, sent, starts, rows), groups, grouping, rows[:0], space)
    return merged, (len(merged.neighbors), cancelled)


def contract(
    graph: Graph, groups: Ref[Ints], count: int, caps: Ref[Longs] = NO_CAPS, sides: Ref[Ints] = NO_SIDES
) -> tuple[Graph, int]:
    """Contract each of the `count` groups into one vertex. Return the new graph and the weight that cancelled.

    Each group must have a member, and the vertices of group -1 are dropped. Parallel edges are summed, and weight
    cancels where their signs differ. Every clustering of the groups pays that weight, on top of its cost in the new
    graph. Where a vertex has a cap other than 0, its negative edges weigh that much.

    `sides`, if given, holds pair << 1 | side for each vertex. Edges between the two sides of a pair then change their
    sign, and edges between different pairs are left out. This is switching: to put a group on side 1 of the new graph
    is to swap the sides of all its members.
    """
    executor, space, shards = graph.executor, graph.space, len(graph.shards)
    grouping = executor.defer(_Grouping, groups, count, caps, sides)
    numbered, sent = list(enumerate(graph.shards)), []
    owners = None if graph.is_whole else graph.gathered(executor.each(_list_owner, numbered))
    if (homes := executor.run(_find_homes, groups, count, owners, graph.is_huge)) is not None:
        sent = [
            executor.unpack(one, shards + 1)
            for one in executor.each(_send_strays, numbered, grouping, homes, shards, space)
        ]
    own = [(index, shard, [rows[index] for rows in sent]) for index, shard in numbered]
    merged, counts = zip(
        *(executor.unpack(one, 2) for one in executor.each(_contract_shard, own, grouping, homes, space)), strict=True
    )
    cancelled = [rows[-1] for rows in sent]
    del own, sent
    arcs, weights = zip(*executor.fetch_all(counts), strict=True)
    return Graph(executor, merged, count, sum(arcs)), (sum(weights) + sum(executor.fetch_all(cancelled))) // 2
