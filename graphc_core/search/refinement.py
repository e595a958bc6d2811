"""Refine the leaves of the Harary hierarchy into clusters, and bound their cost from below.

Work is budgeted in sweeps and arcs, so the result depends on neither the clock nor the threads.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Reals, SignedGraph, look_ahead, priced
from graphc_core.graph.objective import Objective, Prices
from graphc_core.graph.ordering import places_in, sizes_of
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.annealing import SCOUT_SWEEPS, Search
from graphc_core.search.bound import pack_cycles
from graphc_core.search.isolation import mend
from graphc_core.search.layers import in_layers
from graphc_core.search.limits import join_small
from graphc_core.search.reductions import Reduction, reduce
from graphc_core.search.temperatures import scale_of

_SWEEPS_PER_SCOUT = 48
_HUGE = 100_000_000  # Arcs.


class Effort(NamedTuple):
    """Sweeps are `work` over the whole graph's arcs, within these limits."""

    work: float
    fewest_sweeps: int
    most_sweeps: int
    bound_per_sweep: float  # Arcs that the bound may scan for each arc swept.
    most_scouts: int = 0

    def scouts(self, arcs: int, is_plain: bool) -> int:
        """With no resolution and no limit they seldom gain much, so there they must cost next to nothing."""
        return int(min(self.work / arcs / _SWEEPS_PER_SCOUT / (10 if is_plain else 1), self.most_scouts)) // 2 * 2

    def sweeps(self, arcs: int, is_crowded: bool) -> int:
        """On a huge graph a sweep misses the cache, and late ones gain least, so the fewest taper off.

        Under crowding a sweep costs several times as much, and starts from better labels.
        """
        fewest = self.fewest_sweeps * min(1, math.sqrt(_HUGE / arcs)) / (4 if is_crowded else 1)
        return int(min(max(self.work / arcs, fewest), self.most_sweeps))


EFFORTS = {
    "low": Effort(4e7, 20, 500, 0.4, 2),
    "normal": Effort(4e8, 160, 4000, 0.3, 8),
    "high": Effort(4e9, 1000, 32000, 1.0, 32),
}


class Refined(NamedTuple):
    labels: Ints  # Unless their number is limited, the clusters are the connected parts of these.
    bound: int = 0  # In the objective's prices. There is none with a resolution.
    plain_bound: int = 0  # The same at α = 0.5.


@kernel
def _edge_cost(graph: SignedGraph, weights: Reals, prices: Prices, labels: Ints, start: int, stop: int) -> int:
    offsets, neighbors = graph
    total = 0
    for vertex in range(start, stop):
        for arc in range(offsets[vertex], offsets[vertex + 1]):
            look_ahead(labels, neighbors, arc)
            is_negative = neighbors[arc] & 1
            is_unhappy = (labels[neighbors[arc] >> 1] == labels[vertex]) == is_negative
            total += is_unhappy * priced(weights, arc, prices.negative if is_negative else prices.positive)
    return total


def _no_worse(
    graph: SignedGraph, weights: Reals, found: Ints, leaves: Ints, objective: Objective, space: Workspace
) -> Ints:
    """The search knows nothing of isolated vertices, and now and then two touching leaves share a colour."""
    prices = objective.prices()
    if objective.beta < 1:
        found, leaves = (mend(graph, weights, labels, objective, space)[0] for labels in (found, leaves))

    def cost(labels: Ints) -> float:
        edges = sum(space.spread(_edge_cost, graph.offsets, graph, weights, prices, labels)) // 2
        if objective.beta == 1:
            return edges
        alone = int((sizes_of(labels, int(labels.max()) + 1) == 1).sum())
        return objective.beta * edges / (2 * prices.unit) + objective.loss_prices()[2] * alone

    return min(found, leaves, key=cost)


def _search(
    graph: SignedGraph, weights: Reals, leaves: Ints, objective: Objective, effort: Effort, seed: int, space: Workspace
) -> Refined:
    sweeps = effort.sweeps(2 * objective.edges, objective.resolution > 0)
    scouts = effort.scouts(2 * objective.edges, not objective.resolution and not objective.max_clusters)
    reduction = reduce(graph, weights, objective, space)
    problem, order = in_layers(reduction.problem, space)
    reduction = reduction._replace(problem=problem)  # Frees the copy in the old order.

    def bound(reduced: Reduction) -> int:
        budget = int(effort.bound_per_sweep * sweeps * len(reduced.problem.graph.neighbors))
        return reduced.fixed_cost + pack_cycles(reduced.problem.graph, budget, space)

    has_own_alpha = objective.alpha != 0.5 and objective.balance == "shares"

    def bounds() -> tuple[int, int]:
        if objective.resolution:
            return 0, 0
        own = bound(reduction)
        if not has_own_alpha:
            return own, own
        return own, bound(reduce(graph, weights, dataclasses.replace(objective, alpha=0.5), space))

    packings = 0 if objective.resolution else 1 + has_own_alpha
    space.expect(
        ((1 + packings * effort.bound_per_sweep) * sweeps + scouts * SCOUT_SWEEPS) * len(problem.graph.neighbors)
    )
    found_bounds = space.beside(bounds)
    search = Search(problem, scale_of(graph, weights, objective.prices(), problem.graph), seed, space)
    labels = search.improve(problem.labels_for(reduction.project(leaves)[order]), sweeps, scouts)
    labels = reduction.lift(labels[places_in(order, len(order))].astype(np.int32))
    if not objective.max_clusters:
        labels, _ = connected_parts(graph, labels, space, positive_only=True)
        if not objective.resolution:
            labels = _no_worse(graph, weights, labels, leaves, objective, space)
    return Refined(labels, *found_bounds())


def refine(
    graph: SignedGraph, weights: Reals, leaves: Ints, objective: Objective, effort: Effort, seed: int, space: Workspace
) -> Refined:
    """With no resolution and no limits, the α, β loss is no more than that of `leaves`, which must be connected."""
    is_settled = not objective.resolution and not np.bitwise_or.reduce(graph.neighbors) & 1
    if is_settled or objective.max_clusters == 1:
        refined = Refined(np.zeros(graph.size, np.int32))
    elif not objective.max_clusters and space.is_out_of_time():
        refined = Refined(leaves)
    else:
        refined = _search(graph, weights, leaves, objective, effort, seed, space)
    if objective.min_size > 1:
        return refined._replace(labels=join_small(graph, weights, refined.labels, objective, space))
    return refined
