"""A synthetic ratings dump in the 2014 layout: user, item, stars and time, with no header.

The shape follows the public 2014 Books file: about 0.36 users and 0.10 items per row, heavy-tailed
degrees on both sides, one giant component, and about 9% of ratings at 1 or 2 stars. One row in 500
repeats an earlier pair. It is for speed, memory and scale; judge quality on real graphs.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc._calls import GenerateCall
from graphc_ingestion.errors import InputError
from graphc_pipeline.events import metered
from graphc_pipeline.storage.store import Store

_CHUNK = 1_000_000
_SUFFIXES = {"none": "", "gzip": ".gz", "zstd": ".zst"}
GENRES = 64
ISBN_FACTOR = 7_919_311
_DIGITS = np.frombuffer(b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ", np.uint8)
_STAR_CUTS = (-1.64, -1.32, -0.92, -0.31)  # normal quantiles of 5%, 9%, 18% and 38%


def _splitmix64(keys: NDArray[Any], stream: int) -> NDArray[Any]:
    """Return 64 random-looking bits for each key, by SplitMix64. Within one `stream`, distinct keys give distinct
    bits.
    """
    x = keys.astype(np.uint64) + np.uint64(stream * 0x9E3779B97F4A7C15 % 2**64)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ (x >> np.uint64(31)))


def _uniform(keys: NDArray[Any], stream: int) -> NDArray[Any]:
    """Return a number between 0 and 1 for each key."""
    return np.asarray(((_splitmix64(keys, stream) >> np.uint64(11)) + 0.5) / 2**53)


def _normal(keys: NDArray[Any], stream: int) -> NDArray[Any]:
    """Return a draw from the standard normal distribution for each key."""
    radius = np.sqrt(-2 * np.log(_uniform(keys, stream)))
    return np.asarray(radius * np.cos(2 * np.pi * _uniform(keys, stream + 50)))


def _heavy_tail(draw: NDArray[Any], size: int, power: float, head: float) -> NDArray[Any]:
    """Turn uniform draws into ranks below `size`, with low ranks most often. `head` flattens the very top."""
    floor = (head / (size + head)) ** (1 / power)
    return np.asarray((size + head) * (floor + (1 - floor) * draw) ** power - head).astype(np.int64).clip(0)


def _spell(values: NDArray[Any], width: int, base: int) -> NDArray[Any]:
    """Return each value as `width` digits in a base, in a row of bytes."""
    letters = np.empty((len(values), width), np.uint8)
    rest = values.astype(np.uint64)
    for place in reversed(range(width)):
        rest, digit = np.divmod(rest, np.uint64(base))
        letters[:, place] = _DIGITS[digit]
    return letters


def _lines(start: int, stop: int, rows: int, seed: int) -> bytes:
    """Return the CSV lines from `start` to `stop` of the dump that has this many `rows` in all."""
    stream = 100 * seed
    row = np.arange(start, stop)
    pair = np.where(_uniform(row, stream + 1) < 0.002, (row * _uniform(row, stream + 2)).astype(np.int64), row)
    user = _heavy_tail(_uniform(pair, stream + 3), int(0.68 * rows), 4.0, 20)
    genre = _splitmix64(np.where(_uniform(pair, stream + 4) < 0.7, user, -pair), stream + 5) % np.uint64(GENRES)
    shelf = _heavy_tail(_uniform(pair, stream + 6), max(1, int(0.12 * rows / GENRES)), 9.0, 1)
    item = shelf * GENRES + genre.astype(np.int64)
    liking = (
        0.45 * _normal(item, stream + 7)
        + 0.45 * _normal(user, stream + 8)
        + 0.45 * _normal(user, stream + 9) * _normal(item, stream + 10)
        + 0.63 * _normal(row, stream + 11)
    )
    stars = 1 + np.searchsorted(_STAR_CUTS, liking)
    time = 1_000_000_000 + 86_400 * (4_700 * _uniform(row, stream + 12)).astype(np.int64)

    def text(word: bytes) -> NDArray[Any]:
        return np.broadcast_to(np.frombuffer(word, np.uint8), (len(row), len(word)))

    isbn = item * ISBN_FACTOR % 10**10
    fields = [text(b"A"), _spell(_splitmix64(user, stream + 13), 13, 36), text(b","), _spell(isbn, 10, 10), text(b",")]
    fields += [_spell(stars, 1, 10), text(b".0,"), _spell(time, 10, 10), text(b"\n")]
    return np.hstack(fields).tobytes()


def write_dump(call: GenerateCall) -> str:
    """Write the dump in constant memory, and return where it is. The rows are the same however many parts hold them."""
    if not isinstance(call.rows, int | np.integer) or call.rows < 1:
        raise InputError(f"ROWS must be a whole number of at least 1, not {call.rows!r}.")
    store, rows = Store(call.file, call.storage_options), int(call.rows)

    cuts = [rows * part // call.parts for part in range(call.parts + 1)]

    def chunks(name: str, first: int, last: int) -> Iterator[bytes]:
        for start in metered(f"generating {name}".strip(), range(first, last, _CHUNK)):
            lines = _lines(start, min(start + _CHUNK, last), rows, call.seed)
            yield lines if call.compression == "none" else pa.Codec(call.compression, 1).compress(lines, asbytes=True)

    for part, (first, last) in enumerate(itertools.pairwise(cuts)):
        name = f"part-{part:03}.csv{_SUFFIXES[call.compression]}" if call.parts > 1 else ""
        store.stream(name, functools.partial(chunks, name, first, last))
    return store.name
