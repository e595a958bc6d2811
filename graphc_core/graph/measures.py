"""Compute the measures of a clustering from its edge counts and cluster sizes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

COUNTS = ("pos_within", "pos_between", "neg_within", "neg_between")  # In the order of `count_edges`.
_BLOCK = 1 << 20


def fraction(part: Any, whole: float) -> Any:
    """Return `part` divided by `whole`. A fraction with nothing to count is 0."""
    return part / (whole or 1)


def count_edges(
    labels: NDArray[Any],
    sources: NDArray[Any],
    targets: NDArray[Any],
    signs: NDArray[Any],
    weights: NDArray[Any] | None = None,
) -> NDArray[Any]:
    """Count edges, or add up their weights: positive within and between clusters, then negative within and between."""
    return np.bincount(2 * (signs < 0) + (labels.take(sources) != labels.take(targets)), weights, minlength=4)


def edge_measures(counts: Sequence[int], weights: Sequence[float] | None = None) -> dict[str, Any]:
    """Return the loss and the other measures that follow from `count_edges`. Shares go by weight if there are
    weights.
    """
    pos_within, pos_between, neg_within, neg_between = weights or counts
    pos_out, neg_in = fraction(pos_between, pos_within + pos_between), fraction(neg_within, neg_within + neg_between)
    return dict(zip(COUNTS, counts, strict=True)) | {
        "pos_in": 1 - pos_out,
        "neg_out": 1 - neg_in,
        "loss": pos_out + neg_in,
        "unhappy_ratio": fraction(counts[1] + counts[2], sum(counts)),
        "disagreement": pos_between + neg_within,
    }


def chance_of(volumes: NDArray[Any]) -> float:
    """Return the share of the positive weight that would fall inside the clusters if the edges were placed at random.

    `volumes` holds the sum of the positive degrees in each cluster.
    """
    ascending = np.sort(volumes).astype(np.float64)  # So that the rounding does not depend on how they are numbered.
    return float(np.square(fraction(ascending, ascending.sum())).sum())


def size_measures(sizes: Any) -> dict[str, Any]:
    """Return the measures that follow from the clusters' sizes alone."""
    return {
        "clusters": len(sizes),
        "clusters_of_5_or_more": int((sizes >= 5).sum()),
        "singletons": int((sizes == 1).sum()),
        "largest_share": float(fraction(sizes.max(initial=0), sizes.sum())),
    }


def _pairs_alike(keys: NDArray[Any]) -> int:
    """Count the pairs of equal keys. It sorts the keys in place."""
    keys.sort()
    pairs = math.comb(len(keys), 2)
    for start in range(0, len(keys), _BLOCK):
        pairs -= int(np.searchsorted(keys, keys[start : start + _BLOCK]).sum())
    return pairs


def agreement(labels: NDArray[Any], truth: NDArray[Any]) -> dict[str, float]:
    """Return the adjusted Rand index of two labellings (Hubert and Arabie, 1985), and the pairwise measures.

    Precision is the share of the pairs within a cluster that are true ones, and recall the share of the true pairs
    that are found. Either is 1 if it has no pair to count. Labels are numbers from 0 to 2³¹. It takes 8 more bytes for
    each vertex.
    """
    ours, theirs = _pairs_alike(labels.copy()), _pairs_alike(truth.copy())
    together = np.left_shift(labels, 32, dtype=np.int64)
    together |= truth
    both, pairs = _pairs_alike(together), math.comb(len(labels), 2)
    spread = (ours + theirs) * pairs - 2 * ours * theirs
    return {
        "adjusted_rand_index": 2 * (both * pairs - ours * theirs) / spread if spread else 1.0,
        "pairwise_precision": both / ours if ours else 1.0,
        "pairwise_recall": both / theirs if theirs else 1.0,
        "pairwise_f1": 2 * both / (ours + theirs) if ours + theirs else 1.0,
    }
