"""Work out how hot a search runs, from what moves cost in its own graph.

A temperature is in units of cost. A heat is a temperature divided by `Scale.unit`, and so suits any graph.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Reals, Shard
from graphc_core.graph.objective import Objective
from graphc_core.graph.shards import Graph
from graphc_core.runtime.intrinsics import draw_below, splitmix64
from graphc_core.runtime.jit import kernel

_SAMPLE = 1 << 16
_COLD, _GEOMETRIC_COLD = 0.1, 0.25  # Of a typical edge.
_MOST_HEAVY = 3.0
_SPREAD_PER_HEAT = 25  # Dense random graphs freeze at a tenth of the spread, which this puts at a heat of 2.5.
_MELTING = 0.18  # Of the spread.


class Scale(NamedTuple):
    """What moves cost in one graph, from which its temperatures follow."""

    unit: float  # The temperature that a heat of 1 stands for.
    edge: float  # What a typical edge costs.
    heavy: float = 1.0  # The heat of the heavy edges, by the root mean square. It is 1 if all edges weigh alike.
    melting: float = 0.0  # The heat at which a dense graph forgets its clusters.
    is_geometric: bool = False  # The run cools by equal ratios, which suits edges of very different weights.

    def cooling(self, heat: float, sweeps: int) -> Reals:
        """Return a temperature for each sweep, falling from `heat` to nearly frozen.

        Their square roots are evenly spaced, which favours the cold end: most settling happens below a heat of 1.
        """
        if self.is_geometric:
            return np.geomspace(heat * self.unit, _GEOMETRIC_COLD * self.edge, sweeps)
        roots = np.linspace((heat * (self.unit / self.edge)) ** 0.5, _COLD**0.5, sweeps)
        return np.asarray(self.edge * roots**2)


@kernel
def _sample_spreads(shard: Shard, step: int) -> Reals:
    """Return the spread of one vertex in `step`, which is the root of the sum of its squared edge weights.

    It measures how much a random cluster's pull on the vertex varies. A negative edge that outweighs all the vertex's
    positive ones is just a veto, and counts as no more than their sum, if there are any.
    """
    vertices, offsets, _, weights = shard
    spreads = [0.0][:0]
    for row, vertex in enumerate(vertices):
        if np.uint32(vertex) % np.uint32(step) == 0:
            positive = squares = 0.0
            for weight in weights[offsets[row] : offsets[row + 1]]:
                positive += max(weight, 0)
            for weight in weights[offsets[row] : offsets[row + 1]]:
                squares += min(abs(weight), positive or math.inf) ** 2
            spreads.append(math.sqrt(squares))
    return np.array(spreads)


@kernel
def _sample_weights(shard: Shard, step: int) -> Reals:
    """Return the weights of about one arc in `step`, with their signs."""
    vertices, offsets, neighbors, weights = shard
    sample = [0.0][:0]
    for row, vertex in enumerate(vertices):
        arc = offsets[row] + draw_below(splitmix64(0, vertex), step)
        while arc < offsets[row + 1]:
            sample.append((weights[arc] if len(weights) else 1.0) * (-1 if neighbors[arc] & 1 else 1))
            arc += step
    return np.array(sample)


def _sample(graph: Graph, kernel: Callable[[Shard, int], Reals], among: int) -> Reals:
    """Run a sampling kernel on all shards, and return its values in rising order.

    `among` is the number of vertices or arcs to sample from. The step is chosen to take at most about 65,000.
    """
    return np.sort(np.concatenate(graph.executor.fetch_all(graph.each(kernel, among // _SAMPLE + 1))))


def scale_of(signed: Graph, objective: Objective, reduced: Graph | None = None) -> Scale:
    """Return the scale of temperatures for `signed`, which has the input's weights.

    A move in a sparse graph costs a few positive edges. In a dense one it costs the spread of them all, which is
    sampled from the `reduced` graph.
    """
    unit_costs, weights = objective.integer_costs(), _sample(signed, _sample_weights, signed.arcs)
    is_negative = np.signbit(weights)
    costs = np.where(is_negative, unit_costs.negative, unit_costs.positive) * np.abs(weights)
    loosening = math.sqrt(np.square(costs).mean())
    costs = next((some for some in (costs[~is_negative & (costs > 0)], costs[costs > 0]) if len(some)), np.ones(1))
    edge = max(float(np.median(costs)), 1)
    spread = float(np.median(_sample(reduced, _sample_spreads, reduced.size))) if reduced and reduced.size else 0
    unit = max(edge, spread / _SPREAD_PER_HEAT, float(costs.mean()) if objective.weight_quantum else 0)
    return Scale(unit, edge, min(max(loosening / unit, 1), _MOST_HEAVY), _MELTING * spread / unit)
