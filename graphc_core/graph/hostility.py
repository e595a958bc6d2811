"""Measure how surely some edges are more negative than chance, and find the tight clusters that others distrust."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Reals
from graphc_core.graph.union_find import number_roots, union_edges

SURE = 4.0  # Standard errors.
_CORE_DEGREE = 3
_SMALLEST, _LARGEST_SHARE = 3, 0.25  # Of a distrusted group, which is a minority.


def _log_ratio(seen: NDArray[Any], expected: NDArray[Any]) -> Reals:
    """Return `seen` times the log of `seen` over `expected`, which is 0 where nothing was seen."""
    return np.asarray(seen * np.log(np.where(seen > 0, seen, 1) / np.where(seen > 0, expected, 1)))


def opposition(positive: NDArray[Any], negative: NDArray[Any], negative_share: float) -> Reals:
    """Return by how many standard errors these edges are more often negative than the graph's `negative_share`.

    This is the signed root of the binomial likelihood ratio, which also holds for few edges.
    """
    edges = positive + negative
    ratio = _log_ratio(negative, edges * negative_share) + _log_ratio(positive, edges * (1 - negative_share))
    return np.asarray(np.sign(negative - edges * negative_share) * np.sqrt(2 * ratio.clip(0)))


def distrust(clusters: Mapping[str, NDArray[Any]], graph: Mapping[str, int]) -> Reals:
    """Return how surely outsiders distrust each tight cluster, given the columns of `clusters/`, and 0 for any other.

    Most of the edges that leave a distrusted cluster are negative, and surely more than chance. It is tight if its
    positive edges stay inside so often that no set of its size in a random graph would do as well, even the best: their
    log-likelihood ratio exceeds the log of the number of such sets.
    """
    size, inside = clusters["size"], clusters["pos_inside"]
    friendly, hostile = clusters["pos_leaving"], clusters["neg_leaving"]
    expected = (2.0 * inside + friendly) ** 2 / (4 * max(graph["edges"] - graph["negative_edges"], 1))
    sets = size * np.log(np.e * graph["vertices"] / size)
    is_tight = (inside > expected) & (_log_ratio(inside, expected) - inside + expected > sets)
    is_group = (size >= _SMALLEST) & (size <= _LARGEST_SHARE * graph["vertices"])
    sureness = opposition(friendly, hostile, graph["negative_edges"] / max(graph["edges"], 1))
    return np.where(is_tight & is_group & (hostile > friendly) & (sureness >= SURE), sureness, 0.0)


def dense_cores(ones: Ints, others: Ints, size: int) -> tuple[Ints, int]:
    """Number the connected parts of the 3-core of some edges. Return each vertex's part or -1, and how many there are.

    The 3-core is what remains when vertices with fewer than three edges are removed, again and again.
    """
    while True:
        is_kept = np.bincount(np.append(ones, others), minlength=size) >= _CORE_DEGREE
        if (stays := is_kept[ones] & is_kept[others]).all():
            break
        ones, others = ones[stays], others[stays]
    roots, parts = np.arange(size, dtype=np.int32), np.full(size, -1, np.int32)
    union_edges(roots, ones.copy(), others.copy(), 0, len(ones))
    number_roots(roots)
    distinct, parts[is_kept] = np.unique(roots[is_kept], return_inverse=True)
    return parts, len(distinct)
