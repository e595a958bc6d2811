"""Fit a confirmed split to all the edges of its community, the held-out ones included."""

import numpy as np

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.links import Links, obeying
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts
from graphc_core.nested.negative_edges import REPEL, posed
from graphc_core.nested.settings import LEAST_MAJOR, NestedSettings
from graphc_core.nested.tree import Verdict
from graphc_core.nested.voting import vote
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.constraints.min_size import enforce_min_size
from graphc_core.search.local.annealing import anneal
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.agglomeration import contract_clusters, multilevel_start
from graphc_core.search.multilevel.v_cycles import sweep_and_cycle
from graphc_core.search.outline import reduce_and_order
from graphc_core.search.preparation import coloring
from graphc_core.search.preparation.reductions import Reduction
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem
from graphc_core.search.warm_search import count_known, trivial_cost, with_newcomers

_CAMP_HEAT = 1.5
_STAY = 1.5  # In typical edges: what a vertex must gain to leave its previous community.
# A previous split is stale if it costs more than a quick new one, by these shares of what that saves and of the cost
# of no split.
_STALE, _WORTH_A_NEW_SPLIT = 0.25, 0.05


def _with_penalty(problem: Problem, counts: Ref[Longs], scale: Scale) -> Problem:
    """Return the problem with a migration penalty. `counts` says how many settled vertices each vertex stands for."""
    return problem._replace(previous_counts=counts, migration_penalty=_STAY * scale.edge)


def count_major(labels: Labels) -> int:
    """Return the number of clusters that are not mere strays."""
    return int(np.count_nonzero(np.bincount(labels) >= LEAST_MAJOR))


def _take_sides(problem: Problem, labels: Ref[Labels], count: int, scale: Scale, sweeps: int, seed: int) -> Ref[Labels]:
    """Make every vertex choose among the `count` largest clusters, if that is several.

    Where negative edges repel, noise leaves some vertices at odds with every cluster, and the least cost puts them in
    none. A true outsider chooses a cluster that it has no edge to, and so is still a part by itself.
    """
    if count < 2:
        return labels
    limited = problem._replace(max_clusters=count)
    labels = sweep(limited, limited.labels_for(labels), GREEDY, seed)
    return vote(limited, labels, scale, sweeps, seed)


def _count_settled(parts: Ints) -> Longs:
    """Return 1 for each vertex in a major part, and 0 for each stray."""
    return (np.bincount(parts)[parts] >= LEAST_MAJOR).astype(np.int64)


def _place_strays(problem: Problem, labels: Ref[Labels], scale: Scale, seed: int) -> Ref[Labels]:
    """Move the vertices that a vote has cut off from their cluster, and few others."""
    parts, _ = connected_parts(problem.graph, labels, positive_only=True)
    problem = _with_penalty(problem, problem.executor.run(_count_settled, parts), scale)
    return sweep_and_cycle(problem, problem.labels_for(parts), seed, contract_clusters)


def _settle(problem: Problem, labels: Ref[Ints], scale: Scale, sweeps: int, repels: bool, seed: int) -> Ref[Labels]:
    """Move single vertices and merge whole clusters while that pays, and then take a vote. No cluster is split."""
    problem, reorder, restore = coloring.for_threads(problem)
    labels = sweep_and_cycle(problem, problem.labels_for(reorder(labels)), seed, contract_clusters)
    voted = vote(problem, labels, scale, sweeps, seed)
    if repels:
        count = problem.executor.compute(count_major, voted)
        return restore(_take_sides(problem, voted, count, scale, sweeps, derive(seed, "sides")))
    return restore(labels if voted is labels else _place_strays(problem, voted, scale, derive(seed, "strays")))


def _settle_camps(problem: Problem, labels: Ref[Ints], scale: Scale, sweeps: int, count: int, seed: int) -> Ref[Labels]:
    """Fit a given number of camps to a problem."""
    problem, reorder, restore = coloring.for_threads(problem._replace(max_clusters=count))
    labels = anneal(problem, problem.labels_for(reorder(labels)), scale, _CAMP_HEAT, max(sweeps, 1), seed)
    return restore(_take_sides(problem, labels, count, scale, sweeps, seed))


def _mend(problem: Problem, labels: Ref[Ints], counts: Ref[Longs], scale: Scale, seed: int) -> tuple[Ref[Labels], bool]:
    """Settle previous clusters under a migration penalty. Return the labels, and whether they are stale."""
    free, reorder, restore = coloring.for_threads(problem)
    problem = _with_penalty(free, reorder(counts), scale)
    labels = sweep_and_cycle(problem, problem.labels_for(reorder(labels)), seed, contract_clusters)
    trivial, fresh = trivial_cost(free), free.cost(multilevel_start(free, scale, seed, converge=False))
    return restore(labels), free.cost(labels) - fresh > max(_STALE * (trivial - fresh), _WORTH_A_NEW_SPLIT * trivial)


def polish(
    graph: Graph,
    children: Ref[Ints],
    verdict: Verdict,
    settings: NestedSettings,
    seed: int,
    links: Links,
    *,
    camps: int = 0,
    is_earlier: bool = False,
) -> tuple[Ref[Ints], int] | None:
    """Return each vertex's child, and their number. Each child is connected, has the least size, and meets the `links`.

    If the split `is_earlier`, new vertices have the child -1 and the others move sparingly. Returns None if such a
    split no longer suits the graph. A number of `camps` other than 0 is kept.
    """
    executor, (graph, objective) = graph.executor, posed(graph, verdict.repulsion, settings.whole, verdict.resolution)
    problem, fixed_cost, rounds, scale = reduce_and_order(graph, objective, links, is_warm=True)
    reduction = Reduction(problem, fixed_cost, rounds)
    if is_earlier:
        start = executor.run(with_newcomers, reduction.project(children))
        counts = reduction.add_up(executor.defer(count_known, children))
        labels, is_stale = executor.unpack(problem.solve(_mend, start, counts, scale, seed), 2)
        if executor.fetch(is_stale):
            return None
    else:
        sweeps, repels = settings.budget.sweeps // 2, verdict.repulsion == REPEL
        if camps:
            labels = problem.solve(_settle_camps, reduction.project(children), scale, sweeps, camps, seed)
        else:
            labels = problem.solve(_settle, reduction.project(children), scale, sweeps, repels, seed)
    labels = executor.defer(obeying, reduction.lift(labels), links)
    del problem, reduction, rounds
    children, count = connected_parts(graph, labels, positive_only=not camps)
    if objective.min_size > 1:
        return connected_parts(graph, enforce_min_size(graph, children, objective, settings.budget, seed, links))
    return children, count
