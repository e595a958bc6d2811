"""Refine the leaves of the Harary hierarchy into clusters, and bound their cost from below.

Work is budgeted in sweeps and arcs, so the result depends on neither the clock nor the threads.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints
from graphc_core.graph.objective import Objective
from graphc_core.graph.ordering import take
from graphc_core.graph.sets import count_signs
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.search.bound.pieces import bound_of
from graphc_core.search.cold_search import SCOUT_SWEEPS, Search
from graphc_core.search.constraints.fallbacks import if_it_pays, no_worse
from graphc_core.search.constraints.isolation import mend
from graphc_core.search.constraints.limits import join_small
from graphc_core.search.preparation import coloring as layers
from graphc_core.search.preparation.reductions import Reduction, Round, reduce
from graphc_core.search.preparation.temperatures import Scale, scale_of
from graphc_core.search.problem import Labels, Problem
from graphc_core.search.warm_search import carry_on, count_known, with_newcomers

_SWEEPS_PER_SCOUT, _SWEEPS_OF_A_BOUND = 48, 20
_TAPER_FROM = 1_000_000_000  # Arcs.


class Effort(NamedTuple):
    """Sweeps are `work` over the whole graph's arcs, within these limits."""

    work: float
    fewest_sweeps: int
    fewest_if_crowded: int  # Then a sweep costs several times as much, and starts from better labels.
    most_sweeps: int
    bound_per_sweep: float  # Arcs that the bound may scan for each arc swept. With 0, none is sought.
    most_scouts: int = 0

    def for_warm_start(self, arcs: int) -> "Effort":
        """A huge graph then gets only the few sweeps that `work` pays for. A bound to match would be near 0."""
        is_bounded = self.work / arcs >= _SWEEPS_OF_A_BOUND
        return self._replace(fewest_sweeps=1, fewest_if_crowded=0, bound_per_sweep=self.bound_per_sweep * is_bounded)

    def scouts(self, arcs: int, is_plain: bool) -> int:
        """With no resolution and no limit they seldom gain much, so there they must cost next to nothing."""
        return int(min(self.work / arcs / _SWEEPS_PER_SCOUT / (10 if is_plain else 1), self.most_scouts)) // 2 * 2

    def sweeps(self, arcs: int, is_crowded: bool) -> int:
        """On a huge graph a sweep misses the cache, and late ones gain least, so the fewest taper off."""
        fewest = (self.fewest_if_crowded if is_crowded else self.fewest_sweeps) * min(1, math.sqrt(_TAPER_FROM / arcs))
        return int(min(max(self.work / arcs, fewest), self.most_sweeps))


EFFORTS = {
    "low": Effort(4e7, 20, 5, 500, 0.4, 2),
    "normal": Effort(4e8, 48, 40, 4000, 0.35, 8),
    "high": Effort(4e9, 1000, 250, 32000, 1.25, 32),
}


class Refined(NamedTuple):
    labels: Ref[Ints]  # Unless their number is limited, the clusters are the connected parts of these.
    bound: int = 0  # In the objective's prices. There is none with a resolution.
    plain_bound: int = 0  # The same at α = 0.5.
    parts: int | None = None  # How many labels there are, if they already number the connected parts.


def _prepare(graph: Graph, objective: Objective, is_warm: bool) -> tuple[Reduction, Scale]:
    """A huge graph is laid out in layers here, as one more round, so that its first order need not be kept."""

    def work() -> tuple[Any, ...]:
        problem, fixed_cost, rounds = reduce(graph, objective, leaves_only=is_warm)
        if problem.graph.is_huge:
            problem, order, places = layers.in_layers(problem)
            rounds.append(Round(places, order, *np.empty((2, 0), np.int32)))
        scale = scale_of(graph, objective.prices(), bool(objective.grain), problem.graph)
        return tuple(problem), fixed_cost, [tuple(step) for step in rounds], tuple(scale)

    problem, fixed_cost, rounds, scale = (
        graph.executor.keep("reduction", work, is_cheap=True) if graph.is_huge else work()
    )
    return Reduction(Problem(*problem), fixed_cost, [Round(*step) for step in rounds]), Scale(*scale)


def _improve(problem: Problem, start: Ref[Ints], scale: Scale, sweeps: int, scouts: int, seed: int) -> Ref[Labels]:
    def search(problem: Problem, start: Ref[Ints]) -> Ref[Labels]:
        if problem.inertia:
            return carry_on(problem, problem.labels_for(start), scale, sweeps, scouts, seed)
        return Search(problem, scale, seed).improve(problem.labels_for(start), sweeps, scouts)

    if problem.graph.is_huge or problem.graph.arcs < layers.LARGE:
        return search(problem, start)
    problem, order, places = layers.in_layers(problem)
    return take(search(problem, take(start, order)), places)


def _search(
    graph: Graph, leaves: Ref[Ints], objective: Objective, effort: Effort, seed: int, before: Ref[Ints] | None
) -> Refined:
    sweeps = effort.sweeps(2 * objective.edges, objective.resolution > 0)
    scouts = effort.scouts(2 * objective.edges, not objective.resolution and not objective.max_clusters)
    reduction, scale = _prepare(graph, objective, before is not None)
    problem, space = reduction.problem, graph.space
    space.set_aside()  # Sampling the scale has read the stored graph again.
    if before is not None:
        problem = problem._replace(members=reduction.add_up(graph.executor.inline(count_known, before)), inertia=1.0)
    has_own_alpha = objective.alpha != 0.5 and objective.balance == "shares"

    def bound(reduced: Reduction) -> int:
        return reduced.fixed_cost + bound_of(reduced.problem.graph, effort.bound_per_sweep * sweeps)

    def bounds() -> tuple[int, int]:
        own = bound(reduction)
        return own, bound(reduce(graph, dataclasses.replace(objective, alpha=0.5))) if has_own_alpha else own

    packings = 0 if objective.resolution or not effort.bound_per_sweep else 1 + has_own_alpha
    space.expect(((1 + packings * effort.bound_per_sweep) * sweeps + scouts * SCOUT_SWEEPS) * problem.graph.arcs)
    found_bounds = space.beside(lambda: problem.keep("bounds", bounds) if packings else (0, 0))
    labels = (
        reduction.project(leaves) if before is None else graph.executor.run(with_newcomers, reduction.project(before))
    )
    labels = problem.solve(_improve, labels, scale, sweeps, scouts, seed)
    proven = found_bounds()  # While no labels of the whole graph take up room.
    return Refined(reduction.lift(labels), *proven)


def _connected(graph: Graph, found: Refined, leaves: Ref[Ints] | None, objective: Objective) -> Refined:
    """The connected parts of what was found, unless `leaves` are given and cost less."""
    parts, count = connected_parts(graph, found.labels, positive_only=True)
    if leaves is not None:
        labels = no_worse(graph, parts, leaves, objective)
    else:
        labels = mend(graph, parts, objective) if objective.beta < 1 else parts
    return found._replace(labels=labels, parts=count if labels is parts else None)


def refine(
    graph: Graph, leaves: Ref[Ints], objective: Objective, effort: Effort, seed: int, before: Ref[Ints] | None = None
) -> Refined:
    """With no resolution and no limits, the α, β loss is no more than that of `leaves`, which must be connected.

    Given each vertex's cluster `before`, or -1 for a new one, it carries on from those instead.
    """

    def start() -> Ref[Ints]:
        return leaves if before is None else graph.executor.inline(with_newcomers, before)

    is_settled = not objective.resolution and not count_signs(graph, np.array([0, graph.size]))[0, 1]
    if is_settled or objective.max_clusters == 1:
        refined = Refined(graph.executor.inline(np.zeros, graph.size, np.int32))
    elif not objective.max_clusters and graph.space.is_out_of_time():
        refined = Refined(start())
    else:
        refined = _search(graph, leaves, objective, effort, seed, before)
        if not objective.max_clusters:
            is_comparable = before is None and not objective.resolution
            refined = _connected(graph, refined, leaves if is_comparable else None, objective)
    if objective.min_size > 1:
        labels = join_small(graph, refined.labels, objective)
        if before is not None and not objective.max_clusters:
            labels = if_it_pays(graph, labels, start(), before, objective)
        return refined._replace(labels=labels, parts=None)
    return refined
