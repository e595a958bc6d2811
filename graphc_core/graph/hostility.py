"""Measure how surely some edges are more negative than chance, and find the tight clusters that others distrust."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Reals

SURE = 4.0  # Standard errors.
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
