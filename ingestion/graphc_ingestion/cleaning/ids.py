"""Number distinct ids in an order that depends on the ids alone: by hash, then kind, then bytes.

A range of hashes is a range of numbers, so any count of buckets gives the same numbering. Ids with
equal hashes are compared in full, and a collision never merges two of them.
"""

from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Longs, Words
from graphc_core.runtime.intrinsics import prefetch, splitmix64
from graphc_core.runtime.jit import inline, kernel
from graphc_ingestion.texts import Texts, gather

_DIGITS = 1 << 11


class Distinct(NamedTuple):
    """The distinct ids among some that were given, and the number of each given one."""

    numbers: Ints  # Of each id given.
    ids: Texts  # The rest are of each distinct id, in order.
    kinds: Bytes
    hashes: np.ndarray


@kernel
def _hash(ids: Texts, keys: Words) -> None:
    """Write a key for each id: 32 bits of its hash above its index. The hash is part of the stored format."""
    offsets, data = ids
    for index in range(len(keys)):
        state = np.uint64(0xCBF29CE484222325)
        for at in range(np.uint64(offsets[index]), np.uint64(offsets[index + 1])):
            state = (state ^ np.uint64(data[at])) * np.uint64(0x100000001B3)
        keys[index] = np.uint64(splitmix64(state, 0) >> 31) << np.uint64(32) | np.uint64(index)


@inline
def _digit(key: Any, place: Any) -> Any:
    """Return one of the three 11-bit digits of the hash in a key."""
    return key >> np.uint64(32 + 11 * place) & np.uint64(_DIGITS - 1)


@kernel
def _sort_by_hash(keys: Words, spare: Words) -> Words:
    """Sort keys by hash in three radix passes, four times as fast as NumPy's sort. Returns one of the two arrays."""
    cursors = np.zeros((3, _DIGITS), np.int64)
    for key in keys:
        for place in range(3):
            cursors[place, _digit(key, place)] += 1
    for place in range(3):
        next_free, taken = cursors[place], 0
        for digit in range(_DIGITS):
            next_free[digit], taken = taken, taken + next_free[digit]
        for key in keys:
            spare[np.uint64(next_free[_digit(key, place)])] = key
            next_free[_digit(key, place)] += 1
        keys, spare = spare, keys
    return keys


@inline
def _compare(ids: Texts, kinds: Bytes, one: Any, other_ids: Texts, other_kinds: Bytes, other: Any) -> Any:
    """Compare two ids by kind and then by bytes. Return a negative number, 0 or a positive one."""
    if kinds[one] != other_kinds[other]:
        return np.int64(kinds[one]) - np.int64(other_kinds[other])
    length = ids.offsets[one + 1] - ids.offsets[one]
    other_length = other_ids.offsets[other + 1] - other_ids.offsets[other]
    here, there = np.uint64(ids.offsets[one]), np.uint64(other_ids.offsets[other])
    for place in range(np.uint64(min(length, other_length))):
        if ids.data[here + place] != other_ids.data[there + place]:
            return np.int64(ids.data[here + place]) - np.int64(other_ids.data[there + place])
    return length - other_length


@kernel
def _number(ids: Texts, kinds: Bytes, keys: np.ndarray, numbers: Ints, firsts: Ints, hashes: np.ndarray) -> int:
    """Number the distinct ids, given their `keys` sorted by hash and cut in halves, and return how many there are.

    `numbers` receives the number of every id. For each distinct id, `firsts` receives the index of its first occurrence
    and `hashes` receives its hash.
    """
    offsets, data = ids
    indices, hash_of = keys[::2], keys[1::2]
    count = start = 0
    while start < len(indices):
        base, stop = count, start
        while stop < len(indices) and hash_of[stop] == hash_of[start]:
            later, soon = indices[min(stop + 32, len(indices) - 1)], indices[min(stop + 16, len(indices) - 1)]
            prefetch(offsets, later)
            prefetch(numbers, later)
            prefetch(kinds, later)
            prefetch(data, offsets[soon])
            prefetch(data, offsets[soon + 1] - 1)
            index, place = indices[stop], base
            order = 1
            while place < count:
                order = _compare(ids, kinds, index, ids, kinds, firsts[place])
                if order <= 0:
                    break
                place += 1
            if order:
                for moved in range(count, place, -1):
                    firsts[moved] = firsts[moved - 1]
                firsts[place], hashes[count] = index, hash_of[start]
                count += 1
            numbers[index] = base
            stop += 1
        if count > base + 1:
            for index in indices[start:stop]:
                while _compare(ids, kinds, index, ids, kinds, firsts[numbers[index]]):
                    numbers[index] += 1
        start = stop
    return count


@kernel
def _spans_of(ids: Texts, kinds: Bytes, chosen: Ints) -> tuple[Longs, Longs, Bytes]:
    """Return where the chosen ids start and stop, and their kinds."""
    starts, stops = np.empty(len(chosen), np.int64), np.empty(len(chosen), np.int64)
    own_kinds = np.empty(len(chosen), np.uint8)
    for place, index in enumerate(chosen):
        prefetch(ids.offsets, chosen[min(place + 32, len(chosen) - 1)])
        prefetch(kinds, chosen[min(place + 32, len(chosen) - 1)])
        starts[place], stops[place], own_kinds[place] = ids.offsets[index], ids.offsets[index + 1], kinds[index]
    return starts, stops, own_kinds


def number(ids: Texts, kinds: Bytes) -> Distinct:
    """Find the distinct ids and number them. Equal texts of different kinds are different ids."""
    keys = np.empty(len(kinds), np.uint64)
    _hash(ids, keys)
    keys = _sort_by_hash(keys, np.empty_like(keys))
    numbers, firsts = np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    hashes = np.empty(len(keys), np.uint32)
    count = _number(ids, kinds, keys.view(np.uint32), numbers, firsts, hashes)
    starts, stops, own_kinds = _spans_of(ids, kinds, firsts[:count])
    return Distinct(numbers, gather(ids.data, starts, stops), own_kinds, hashes[:count])


def bucket_starts(hashes: np.ndarray, buckets: int) -> Longs:
    """Return where each of `buckets` equal ranges of hashes starts among sorted `hashes`, and then their end."""
    lows = np.array([-(-(bucket << 32) // buckets) for bucket in range(buckets)], np.uint32)
    return np.append(np.searchsorted(hashes, lows), len(hashes))


def hashes_of(ids: Texts) -> np.ndarray:
    """Return the 32-bit hash of each id."""
    _hash(ids, keys := np.empty(len(ids.offsets) - 1, np.uint64))
    return keys.view(np.uint32)[1::2].copy()


def buckets_of(ids: Texts, buckets: int) -> Ints:
    """Return the range of hashes that each id falls in, as `bucket_starts` cuts them."""
    return (hashes_of(ids).astype(np.uint64) * buckets >> 32).astype(np.int32)


class Ordered(NamedTuple):
    """Distinct ids, in the order that `number` gives them."""

    ids: Texts
    kinds: Bytes
    hashes: np.ndarray


@kernel
def places_among(wanted: Ordered, known: Ordered) -> Ints:
    """Return where each wanted id is among the known ones, or -1, by merging the two sorted lists."""
    places, one, other = np.full(len(wanted.kinds), -1, np.int32), 0, 0
    while one < len(places) and other < len(known.kinds):
        order = np.int64(wanted.hashes[one]) - np.int64(known.hashes[other])
        if not order:
            order = _compare(wanted.ids, wanted.kinds, one, known.ids, known.kinds, other)
        if not order:
            places[one] = other
        one, other = one + int(order <= 0), other + int(order >= 0)
    return places
