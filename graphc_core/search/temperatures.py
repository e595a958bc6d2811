"""How hot a search runs, from what moves cost in its own graph."""

import math
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Reals, SignedGraph, WeightedGraph
from graphc_core.graph.objective import Prices
from graphc_core.runtime.jit import kernel

_SAMPLE = 1 << 16
_COLD = 0.1  # Of a typical edge.
_MOST_GENTLE = 3.0
_SWAY_PER_HEAT = 25  # Dense random graphs freeze at a tenth of the sway, which this puts at a heat of 2.5.
_MELTING = 0.18  # Of the sway.


class Scale(NamedTuple):
    warm: float  # The temperature that a heat of 1 stands for.
    edge: float  # What a typical edge costs.
    gentle: float = 1.0  # The heat of one edge's sway, which loosens clusters and does not dissolve them.
    melting: float = 0.0  # The heat at which a dense graph forgets its clusters.

    def cooling(self, heat: float, sweeps: int) -> Reals:
        """Between linear and geometric: most of the settling happens below a heat of 1."""
        roots = np.linspace((heat * (self.warm / self.edge)) ** 0.5, _COLD**0.5, sweeps)
        return np.asarray(self.edge * roots**2)


@kernel
def _sways(graph: WeightedGraph, step: int) -> Reals:
    """How far a random cluster's pull on a vertex strays from 0. An edge beyond all its friends is just a veto."""
    offsets, _, weights = graph
    sways = np.zeros((len(offsets) - 2) // step + 1)
    for index in range(len(sways)):
        own = weights[offsets[index * step] : offsets[index * step + 1]]
        friends = squares = 0.0
        for weight in own:
            friends += max(weight, 0)
        for weight in own:
            squares += min(abs(weight), friends or math.inf) ** 2
        sways[index] = math.sqrt(squares)
    return sways


def scale_of(signed: SignedGraph, weights: Reals, prices: Prices, reduced: WeightedGraph) -> Scale:
    """A move in a sparse graph costs a few positive edges. In a dense one it costs the sway of them all."""
    step = len(signed.neighbors) // _SAMPLE + 1
    is_negative = signed.neighbors[::step] & 1 == 1
    costs = np.where(is_negative, prices.negative, prices.positive) * (weights[::step] if len(weights) else 1)
    loosening = math.sqrt(np.square(costs).mean())
    costs = next((some for some in (costs[~is_negative & (costs > 0)], costs[costs > 0]) if len(some)), np.ones(1))
    edge = max(float(np.median(costs)), 1)
    sway = float(np.median(_sways(reduced, reduced.size // _SAMPLE + 1))) if reduced.size else 0
    warm = max(edge, sway / _SWAY_PER_HEAT, float(costs.mean()) if len(weights) else 0)
    return Scale(warm, edge, min(max(loosening / warm, 1), _MOST_GENTLE), _MELTING * sway / warm)
