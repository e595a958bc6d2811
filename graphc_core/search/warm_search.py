"""Search from a previous run's clusters: mend them where the graph has changed, and leave the rest alone.

Moving a vertex out of its previous cluster costs a small migration penalty, which keeps clusters stable. Single moves
place the new vertices, and annealing finds the repairs that take several. Group moves merge clusters, and split them
along the lines that a search without the penalty finds. If the previous clusters turn out to be far from what the
graph now calls for, a cold search takes over.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.graph.lineage import renamed_like
from graphc_core.graph.ordering import count_up_to, sum_by
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.cold_search import ColdSearch
from graphc_core.search.effort import Budget
from graphc_core.search.local.crossover import crossover
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.agglomeration import multilevel_start
from graphc_core.search.multilevel.recombination import common_groups, move_groups
from graphc_core.search.multilevel.v_cycles import v_cycle
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem

# To move a tenth of the vertices outside the largest cluster, the cost must fall by a hundredth.
_GAIN_PER_MOVE = 0.1
_LEAST_PENALTY = 1e-3  # Of the unit of weight: it only breaks ties.
_PROHIBITIVE = 2.0**64  # A penalty that no edges outweigh.
_HEATS = (0.5, 1.0, 2.0, 4.0)
_SWEEPS_PER_RUN = 250
# Previous clusters are far worse if their cost is this share of the way from the best so far to a trivial one.
_FAR_WORSE = 0.25
_WORTH_NEW_CLUSTERS = 0.005  # The share of the cost that a cold search must then gain over the mended clusters.


class WarmResult(NamedTuple):
    """The result of `search_warm`."""

    labels: Ref[Labels]
    is_fresh: bool  # The previous clusters were given up.


def count_known(before: Ints) -> Longs:
    """Return 1 for each vertex that the previous run had, and 0 for each new one."""
    return (before >= 0).astype(np.int64)


def with_newcomers(before: Ints) -> Ints:
    """Return the previous clusters, with each new vertex, which has -1, in a cluster of its own."""
    labels, newcomers = before.copy(), np.flatnonzero(before < 0)
    labels[newcomers] = before.max(initial=-1) + 1 + np.arange(len(newcomers))
    return labels


def _count_outsiders(labels: Labels, previous_counts: Longs) -> int:
    """Return how many of the previous run's vertices are outside the largest cluster."""
    sizes = sum_by(labels, int(labels.max(initial=0)) + 1, previous_counts)
    return int(sizes.sum() - sizes.max())


def migration_penalty_for(cost_per_outsider: float, scale: Scale) -> float:
    """Return what it should cost to move one vertex out of its previous cluster.

    It grows with the previous clusters' cost per vertex outside the largest one. It is at most half a typical edge, so
    one new edge can move a vertex in doubt.
    """
    return max(min(_GAIN_PER_MOVE * cost_per_outsider, scale.edge / 2), _LEAST_PENALTY)


def _anneal(problem: Problem, labels: Ref[Labels], temperatures: Reals, seed: int) -> Ref[Labels]:
    """Anneal from `labels`, and keep the result in the regions where it is worth its migration penalty."""
    return crossover(problem, labels, sweep(problem, labels, np.append(temperatures, GREEDY), seed))


def _adopt(problem: Problem, labels: Ref[Labels], offered: Ref[Labels], seed: int) -> Ref[Labels]:
    """Take those of the changes in `offered` that are worth their penalty: single groups, and then whole regions."""
    labels = move_groups(problem, labels, common_groups(problem, labels, offered), seed)
    offered = problem.executor.run(renamed_like, labels, offered)
    return crossover(problem, labels, sweep(problem, offered, GREEDY, seed, homes=labels))


def _mend(problem: Problem, labels: Ref[Labels], scale: Scale, budget: Budget, seed: int) -> tuple[Ref[Labels], float]:
    """Improve `labels` under the migration penalty. Return them, and the cost that a search without it reached.

    After greedy sweeps, the worthwhile changes of that search are adopted. Annealing runs and a V-cycle follow, as the
    budget and the time allow. The search without the penalty gets half of the sweeps, or is just the multilevel start
    if those would be too few. If time runs out before it, the cost returned is that of the labels.
    """
    free, sweeps = problem._replace(migration_penalty=0.0), budget.warm_sweeps // 2
    labels = sweep(problem, labels, np.append(GREEDY, GREEDY), derive(seed, "greedy"))
    if problem.graph.space.is_out_of_time():
        return labels, problem.cost(labels)
    if budget.is_warm_thorough:
        offered = ColdSearch(free, scale, derive(seed, "free")).run(labels, sweeps, budget.restarts)
    else:
        offered = problem.checkpoint(multilevel_start, free, scale, derive(seed, "free"))
    # Each move is a function, and what it takes between the labels and the seed.
    moves: list[tuple[Callable[..., Ref[Labels]], tuple[Any, ...]]] = [(_adopt, (offered,))]
    for number in range(sweeps // _SWEEPS_PER_RUN):
        temperatures = scale.cooling(_HEATS[number % len(_HEATS)], _SWEEPS_PER_RUN)
        moves.append((_anneal, (temperatures,)))
    if budget.is_warm_thorough:
        moves.append((v_cycle, ()))
    for number, (move, arguments) in enumerate(moves):
        if problem.graph.space.is_out_of_time():
            break
        labels = problem.checkpoint(move, problem, labels, *arguments, derive(seed, "warm", number))
        problem.graph.space.advance(sweeps * problem.graph.arcs / len(moves))
    return labels, problem.cost(offered)


def trivial_cost(problem: Problem) -> float:
    """Return the cost of one cluster for all, or that of every vertex alone if it is less."""
    size, defer = problem.graph.size, problem.executor.defer
    trivial: list[Ref[Any]] = [defer(np.zeros, size, np.int32), defer(count_up_to, size)]
    return min(problem.cost(problem.labels_for(clusters)) for clusters in trivial)


def search_warm(problem: Problem, previous: Ref[Labels], scale: Scale, budget: Budget, seed: int) -> WarmResult:
    """Improve the `previous` labels while moving few vertices, or give them up if they no longer suit the graph.

    If they prove far worse than what the search finds, a cold search runs too, and wins if it is clearly cheaper than
    the mended labels. The result says which happened. The problem must have its `previous_counts`.
    """
    if not problem.graph.size:  # The reductions have settled every vertex.
        return WarmResult(previous, False)
    pinned = problem._replace(migration_penalty=_PROHIBITIVE)
    unchanged_cost = problem.cost(sweep(pinned, previous, GREEDY, seed))  # Only the new vertices have moved.
    outsiders = max(problem.executor.compute(_count_outsiders, previous, problem.previous_counts), 1)
    penalised = problem._replace(migration_penalty=migration_penalty_for(problem.cost(previous) / outsiders, scale))
    mended, offered_cost = _mend(penalised, previous, scale, budget, seed)
    mended_cost = problem.cost(mended)
    best_cost = min(mended_cost, offered_cost)
    is_far_worse = unchanged_cost - best_cost > _FAR_WORSE * (trivial_cost(problem) - best_cost)
    if is_far_worse and not problem.graph.space.is_out_of_time():
        free = problem._replace(migration_penalty=0.0)
        fresh = ColdSearch(free, scale, seed).run(mended, budget.sweeps, budget.restarts)
        if problem.cost(fresh) < (1 - _WORTH_NEW_CLUSTERS) * mended_cost:
            return WarmResult(fresh, True)
    return WarmResult(mended, False)


def share_of_cost_to_pay(before: Ints, now: Ints) -> float:
    """Return the share of the cost that the clusters `now` must save to justify moving vertices from those `before`.

    It is `_GAIN_PER_MOVE` times the ratio, capped at 1, of the vertices moved to those that were outside the largest
    cluster. New vertices, which have -1 in `before`, are ignored.
    """
    before, now = before[before >= 0], now[before >= 0]
    if not len(before):
        return 0.0
    outsiders = len(before) - int(np.bincount(before).max())
    return _GAIN_PER_MOVE * min(np.count_nonzero(renamed_like(before, now) != before) / max(outsiders, 1), 1)
