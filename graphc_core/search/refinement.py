"""Refine the leaves of the Harary hierarchy into clusters, and bound the loss from below.

Work is budgeted in sweeps and arcs, so the result depends on neither the clock nor the threads.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, SignedGraph
from graphc_core.graph.measures import Objective
from graphc_core.graph.ordering import largest_first, places_in, sizes_of
from graphc_core.graph.tally import loss_terms
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.annealing import search
from graphc_core.search.bound import pack_cycles
from graphc_core.search.isolation import mend
from graphc_core.search.moves import COLORS, Colors, in_layers
from graphc_core.search.reductions import reduce

_HUGE = 100_000_000  # Arcs.


class Effort(NamedTuple):
    """Sweeps are `work` over the whole graph's arcs, within these limits."""

    work: float
    fewest_sweeps: int
    most_sweeps: int
    bound_per_sweep: float  # Arcs that the bound may scan for each arc swept.

    def sweeps(self, arcs: int) -> int:
        """On a huge graph a sweep misses the cache, and late ones gain least, so the fewest taper off."""
        fewest = self.fewest_sweeps * min(1, math.sqrt(_HUGE / arcs))
        return int(min(max(self.work / arcs, fewest), self.most_sweeps))


EFFORTS = {
    "low": Effort(4e7, 20, 500, 0.4),
    "normal": Effort(4e8, 160, 4000, 0.3),
    "high": Effort(4e9, 1000, 32000, 1.0),
}


class Refined(NamedTuple):
    labels: Ints
    clusters: int
    bound: int  # In the units of `Objective.weights` at α = 0.5.


def _colors_for(labels: Ints) -> Colors:
    """The largest clusters get colours of their own, and the rest share the upper half in turn."""
    sizes = sizes_of(labels, int(labels.max(initial=0)) + 1)
    ranks = places_in(largest_first(sizes), len(sizes))[labels]
    return np.where(ranks < COLORS, ranks, COLORS // 2 + ranks % (COLORS // 2)).astype(np.uint16)


def refine(
    graph: SignedGraph, leaves: Ints, objective: Objective, effort: Effort, seed: int, space: Workspace
) -> Refined:
    """Connected clusters whose α, β loss is no more than that of `leaves`, which must be connected too."""
    if space.is_out_of_time() or not objective.negatives:
        return Refined(*connected_parts(graph, leaves, space), 0)
    weights, plain_weights = objective.weights(), dataclasses.replace(objective, alpha=0.5).weights()
    sweeps = effort.sweeps(2 * (objective.positives + objective.negatives))

    reduction = reduce(graph, *weights, space)
    layered, order = in_layers(reduction.graph, space)
    reduction = reduction._replace(graph=layered.graph)  # Frees the copy in the old order.

    def bound() -> int:
        plain = reduction if weights == plain_weights else reduce(graph, *plain_weights, space)
        budget = int(effort.bound_per_sweep * sweeps * len(plain.graph.neighbors))
        return plain.fixed_cost + pack_cycles(plain.graph, budget, space)

    space.expect((1 + effort.bound_per_sweep) * sweeps * len(layered.graph.neighbors))
    lower_bound = space.beside(bound)
    colors = search(layered, _colors_for(reduction.project(leaves)[order]), weights[0], sweeps, seed, space)
    labels = reduction.lift(colors[places_in(order, len(order))].astype(np.int32))
    found = connected_parts(graph, labels, space, positive_only=True)
    if objective.beta < 1:
        found, given = mend(graph, found[0], objective, space), mend(graph, leaves, objective, space)
        prices: tuple[float, float, float] = objective.prices()
    else:
        given, prices = None, (*weights, 0)

    def cost(labels: Ints) -> float:
        return sum(price * term for price, term in zip(prices, loss_terms(graph, labels, space), strict=True))

    # The search knows nothing of isolated vertices, and now and then two touching leaves share a colour.
    if cost(given[0] if given else leaves) < cost(found[0]):
        found = given or connected_parts(graph, leaves, space)
    return Refined(*found, lower_bound())
