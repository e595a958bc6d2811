"""Refine the Harary hierarchy of a graph into clusters, and bound their cost from below.

`refine` and `_search` show the order of all the steps. The folders beside this module hold the steps themselves.
"""

from typing import Any, NamedTuple

import numpy as np

from graphc_core.graph.arrays import Bytes, Ints, Longs
from graphc_core.graph.links import NO_LINKS, Links, obeying, touched_by
from graphc_core.graph.objective import Objective
from graphc_core.graph.sets import count_signs
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.search.active_search import Changes, search_near_changes
from graphc_core.search.bound.lower_bounds import Bounds, quick_bound, start_bounds
from graphc_core.search.cold_search import RESTART_SWEEPS, ColdSearch, start_from_sides
from graphc_core.search.constraints.fallbacks import cheaper_by_loss, previous_unless_beaten
from graphc_core.search.constraints.isolation import reduce_isolation
from graphc_core.search.constraints.min_size import enforce_min_size
from graphc_core.search.effort import Budget, Effort
from graphc_core.search.preparation import coloring
from graphc_core.search.preparation.reductions import Reduction, ReductionRound, reduce
from graphc_core.search.preparation.temperatures import Scale, scale_of
from graphc_core.search.problem import Labels, Problem
from graphc_core.search.warm_search import count_known, search_warm, with_newcomers


class Hierarchy(NamedTuple):
    """What the Harary cuts have found."""

    leaves: Ref[Ints]  # Of each vertex. A leaf is connected.
    sides: Ref[Bytes] | None = None  # Of each vertex in its component's first cut. None if no cut was sought.


class Refined(NamedTuple):
    """The result of `refine`."""

    labels: Ref[Ints]  # Unless their number is limited, the clusters are the connected parts of these.
    bounds: Bounds = Bounds(0, 0)
    parts: int | None = None  # How many labels there are, if they already number the connected parts.
    is_fresh: bool = False  # The previous clusters were given up for those of a cold search.


def refine(
    graph: Graph,
    hierarchy: Hierarchy,
    objective: Objective,
    effort: Effort,
    seed: int,
    before: Ref[Ints] | None = None,
    *,
    links: Links = NO_LINKS,
    only_corrects: bool = False,
    changes: Changes | None = None,
) -> Refined:
    """Cluster `graph`, which has the input's weights, so that all the `links` hold.

    With no resolution, limits or links, the α, β loss is no more than that of the leaves. Given each vertex's cluster
    `before`, or -1 for a new vertex, the search starts from those clusters instead. If it `only_corrects` them, those
    that break no link stay as they are. Given the `changes` since, it searches only near those, and seeks no bound.
    """
    executor, budget = graph.executor, effort.budget(objective, is_warm=before is not None)
    start = hierarchy.leaves if before is None else executor.defer(with_newcomers, before)
    if objective.max_clusters == 1 or not (objective.resolution or len(links.ones) or _has_negative_edge(graph)):
        return Refined(executor.defer(np.zeros, graph.size, np.int32))  # No cut could gain anything.

    if graph.space.is_out_of_time() and not objective.max_clusters:
        refined = Refined(start)
    else:
        if changes and before is not None:
            refined = Refined(search_near_changes(graph, before, changes, objective, seed))
        else:
            refined = _search(graph, hierarchy, before, objective, budget, seed, links)
        if not objective.max_clusters:
            alternative = hierarchy.leaves if before is None and not objective.resolution and not links else None
            refined = _split_into_connected_parts(graph, refined, alternative, objective)
    if links:
        labels = executor.run(obeying, refined.labels, links, objective.max_clusters)
        refined = refined._replace(labels=labels, parts=None)
    if only_corrects:
        refined = refined._replace(labels=executor.run(_only_where_touched, refined.labels, start, links), parts=None)
    if objective.min_size == 1:
        return refined

    labels = enforce_min_size(graph, refined.labels, objective, budget, seed, links)
    if before is not None and not refined.is_fresh and not objective.max_clusters:
        labels = previous_unless_beaten(graph, labels, executor.defer(obeying, start, links), before, objective, links)
    return refined._replace(labels=labels, parts=None)


def _only_where_touched(labels: Ints, before: Ints, links: Links) -> Ints:
    """Return the clusters `before`, except that the vertices of those which break a link have their new `labels`."""
    return np.where(touched_by(before, links), labels + (before.max() + np.int32(1)), before)


def _search(
    graph: Graph,
    hierarchy: Hierarchy,
    before: Ref[Ints] | None,
    objective: Objective,
    budget: Budget,
    seed: int,
    links: Links,
) -> Refined:
    """Reduce the graph, search what is left while another thread bounds it, and carry the labels back."""
    executor, space = graph.executor, graph.space
    reduction, scale = prepare(graph, objective, links, is_warm=before is not None)
    problem, is_fresh = reduction.problem, False
    space.release_pages()  # Sampling the scale has read the stored graph again.
    sweeps = budget.sweeps + budget.restarts * RESTART_SWEEPS if before is None else budget.warm_sweeps
    space.expect(sweeps * problem.graph.arcs)
    finish_bounds = start_bounds(graph, objective, reduction, budget)

    if before is not None:
        counts = reduction.add_up(executor.defer(count_known, before))
        previous = executor.run(with_newcomers, reduction.project(before))
        labels, was_given_up = executor.unpack(problem.solve(_search_warm, previous, counts, scale, budget, seed), 2)
        is_fresh = executor.fetch(was_given_up)
    else:
        start: Ref[Ints] | None = None
        if hierarchy.sides is not None:
            start = reduction.project(hierarchy.sides if objective.max_clusters else hierarchy.leaves)
        labels = problem.solve(search_cold, start, scale, budget, seed)

    bounds = finish_bounds(labels)  # This comes first, while no labels of the whole graph take up room.
    return Refined(reduction.lift(labels), bounds, is_fresh=is_fresh)


def _has_negative_edge(graph: Graph) -> bool:
    """Say whether the graph has any negative edge."""
    return bool(count_signs(graph, np.array([0, graph.size]))[0, 1])


def reduce_and_order(graph: Graph, objective: Objective, links: Links, is_warm: bool) -> tuple[Any, ...]:
    """Return the fields of the graph's `Reduction`, and then its `Scale`.

    A huge graph is ordered by colour class here, as one more round, so that its first order need not be kept.
    """
    problem, fixed_cost, rounds = reduce(graph, objective, links, pendants_only=is_warm)
    if problem.graph.is_huge:
        problem, order, places = coloring.order_by_color(problem)
        nobody = np.empty(0, np.int32)
        rounds.append(ReductionRound(groups=places, survivors=order, avoiders=nobody, avoided=nobody))
    return problem, fixed_cost, rounds, scale_of(graph, objective, problem.graph)


def prepare(graph: Graph, objective: Objective, links: Links = NO_LINKS, *, is_warm: bool) -> tuple[Reduction, Scale]:
    """Return the reduced problem and its scale of temperatures. A huge graph's come through a checkpoint."""
    if graph.is_huge:
        prepared = graph.executor.checkpoint(reduce_and_order, graph, objective, links, is_warm, is_cheap=True)
    else:
        prepared = reduce_and_order(graph, objective, links, is_warm)
    problem, fixed_cost, rounds, scale = prepared
    return Reduction(Problem(*problem), fixed_cost, [ReductionRound(*one) for one in rounds]), Scale(*scale)


def search_cold(problem: Problem, start: Ref[Ints] | None, scale: Scale, budget: Budget, seed: int) -> Ref[Labels]:
    """Search a reduced problem without any previous run's clusters, and return the best labels found.

    `start`, if given, comes from the Harary cuts: the sides if the number of clusters is limited, and else the leaves.
    """
    floor = quick_bound(problem.graph, budget)
    problem, reorder, restore = coloring.for_threads(problem)
    if start is not None:
        start = start_from_sides(problem, reorder(start), seed) if problem.max_clusters else reorder(start)
        start = problem.labels_for(start)
    return restore(ColdSearch(problem, scale, seed, budget.is_hasty).run(start, budget.sweeps, budget.restarts, floor))


def _search_warm(
    problem: Problem, previous: Ref[Ints], counts: Ref[Longs], scale: Scale, budget: Budget, seed: int
) -> tuple[Ref[Labels], bool]:
    """Search from the `previous` clusters. Return the labels, and whether those clusters were given up."""
    problem, reorder, restore = coloring.for_threads(problem)
    problem = problem._replace(previous_counts=reorder(counts))
    labels, is_fresh = search_warm(problem, problem.labels_for(reorder(previous)), scale, budget, seed)
    return restore(labels), is_fresh


def _split_into_connected_parts(
    graph: Graph, found: Refined, alternative: Ref[Ints] | None, objective: Objective
) -> Refined:
    """Split the clusters `found` into parts connected by positive edges, and then apply `reduce_isolation`.

    The `alternative` clusters, if given, also go through `reduce_isolation`, and win if their α, β loss is then less.
    """
    parts, count = connected_parts(graph, found.labels, positive_only=True)
    labels = reduce_isolation(graph, parts, objective)
    if alternative is not None:
        labels = cheaper_by_loss(graph, labels, reduce_isolation(graph, alternative, objective), objective)
    return found._replace(labels=labels, parts=count if labels is parts else None)
