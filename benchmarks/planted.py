"""Graphs whose true clusters are known: signed block models, and the synthetic dumps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc._synthetic import GENRES, ISBN_FACTOR

Array = NDArray[Any]


def block_model(
    blocks: int, degree: int, flipped: float, seed: int, size: int = 10_000
) -> tuple[tuple[Array, Array, Array], Array]:
    """Edges between random pairs, positive inside a block and negative between, then a share of signs flipped."""
    draw = np.random.default_rng(seed)
    truth = draw.permutation(size) % blocks
    sources, targets = np.unique(np.sort(draw.integers(size, size=(size * degree // 2, 2))), axis=0).T
    is_negative = (truth[sources] != truth[targets]) ^ (draw.random(len(sources)) < flipped)
    return (sources, targets, np.where(is_negative, -1, 1)), truth


def genres(items: Iterable[str]) -> list[int]:
    """The genre of each item id in a dump made by `graphc generate`."""
    inverse = pow(ISBN_FACTOR, -1, 10**10)
    return [int(item) * inverse % 10**10 % GENRES for item in items]


def misplaced(clusters: Array, truth: Array) -> Array:
    """Whether each vertex is outside the cluster that holds most of its block."""
    homes = np.array([np.bincount(clusters[truth == block]).argmax() for block in range(truth.max() + 1)])
    return np.asarray(clusters != homes[truth])
