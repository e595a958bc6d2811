"""Held-out bits: how much better than chance a hierarchy predicts the far end of positive edges that it never saw.

Seen from one end of such an edge, a level's lift is 0 if the far end is in another community. Otherwise it is the
positive volume of the far end's side over that of its side within the community. The root's lift is 1. Bits are the
mean base-2 logarithm of a mixture of the levels' lifts, whose weights are fitted by expectation maximisation.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Reals

_MOST_ROUNDS, _CONVERGED = 500, 1e-7


class Ends(NamedTuple):
    """Some positive edges."""

    sources: Ints
    targets: Ints
    weights: Reals


def _lifts(communities: Ints, edges: Ends, volumes: tuple[Reals, Reals]) -> Reals:
    """Return one level's lift for each edge, first towards its source and then towards its target."""
    is_inside, lifts = communities[edges.sources] == communities[edges.targets], []
    for far, side in zip((edges.sources, edges.targets), volumes, strict=True):
        within = np.bincount(communities, side)[communities[far]]
        lifts.append(np.divide(side.sum(), within, out=np.zeros(len(far)), where=is_inside & (within > 0)))
    return np.concatenate(lifts)


def held_out_bits(levels: Iterable[Ints], edges: Ends, volumes: tuple[Reals, Reals]) -> float:
    """Return the held-out bits of some partitions of the vertices, or 0 if there is no edge.

    `edges` were held out, and count by their weights. `volumes` give each vertex's positive volume in the graph that
    was clustered, on the side of the sources and on that of the targets. With one kind of vertex the two are equal.
    """
    if not edges.weights.any():
        return 0.0
    shares = np.tile(edges.weights / (2 * edges.weights.sum()), 2)
    lifts = np.column_stack([np.ones(len(shares)), *(_lifts(level, edges, volumes) for level in levels)])
    mixture, bits = np.full(lifts.shape[1], 1 / lifts.shape[1]), -np.inf
    for _ in range(_MOST_ROUNDS):
        mixed = np.einsum("ij,j", lifts, mixture)  # Unlike `@`, it sums in one order on any number of threads.
        before, bits = bits, float((shares * np.log2(mixed)).sum())
        if bits - before < _CONVERGED:
            break
        mixture = mixture * np.einsum("i,ij", shares / mixed, lifts)
    return max(bits, 0.0)  # The root alone gives 0, which the fit only nears.
