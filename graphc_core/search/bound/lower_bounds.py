"""Decide how much of the lower bound is worth proving, and prove it beside the search."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from graphc_core.graph.objective import Objective
from graphc_core.graph.shards import Graph
from graphc_core.runtime.executor import Ref
from graphc_core.search.bound.pieces import bound_of, bound_of_first_piece, count_pieces
from graphc_core.search.effort import Budget
from graphc_core.search.preparation.reductions import Reduction, reduce
from graphc_core.search.problem import Labels

_TRIAL_SHARE = 1 / 8  # Of one piece's budget. Short cycles come first, and make most of any bound.

_QUICK_SHARE, _FEWEST_QUICK_SCANS = 1 / 32, 8
_Prover = Callable[[Graph, float], int]  # From a graph and the scans of each arc to a bound on its cost.


class Bounds(NamedTuple):
    """Costs that no clustering can get under."""

    own: int  # In the objective's integer costs.
    plain: int  # The same at α = 0.5.


def _prove_bounds(
    bound: _Prover, scans: float, reduced: Graph, fixed_cost: int, plain: tuple[Graph, Objective] | None
) -> tuple[int, int]:
    """Return two lower bounds: that of the `reduced` graph plus `fixed_cost`, and the bound at α = 0.5.

    For the second, `plain` holds the input's graph and the objective at that α, which are reduced here. If it is None,
    the first bound is returned twice.
    """
    own = fixed_cost + bound(reduced, scans)
    if plain is None:
        return own, own
    reduction = reduce(*plain)
    return own, reduction.fixed_cost + bound(reduction.problem.graph, scans)


def quick_bound(reduced: Graph, budget: Budget) -> int:
    """Return a bound on the cost that takes a small share of a long search's time, and 0 before a short search."""
    scans = _QUICK_SHARE * budget.bound_scans
    return bound_of(reduced, scans) if scans >= _FEWEST_QUICK_SCANS and reduced.size and not reduced.is_huge else 0


def start_bounds(
    graph: Graph, objective: Objective, reduction: Reduction, budget: Budget
) -> Callable[[Ref[Labels]], Bounds]:
    """Start on the bounds, and return a function that finishes them, given the labels that the search has found.

    On most huge graphs the pieces hold too few cycles to prove much. So there the bound begins with a short trial on
    one piece, and goes on only if that promises a useful share of the cost.
    """
    problem, space = reduction.problem, graph.space
    if not budget.bound_scans:
        return lambda labels: Bounds(0, 0)
    has_own_alpha = objective.alpha != 0.5 and objective.balance == "shares"

    def prove(bound: _Prover, scans: float) -> Bounds:
        plain = (graph, dataclasses.replace(objective, alpha=0.5)) if has_own_alpha else None
        return Bounds(*problem.checkpoint(_prove_bounds, bound, scans, problem.graph, reduction.fixed_cost, plain))

    if not problem.graph.is_huge or not budget.useful_bound:
        space.expect((1 + has_own_alpha) * budget.bound_scans * problem.graph.arcs)
        whole = space.submit(lambda: prove(bound_of, budget.bound_scans))
        return lambda labels: whole()
    trial = space.submit(lambda: prove(bound_of_first_piece, _TRIAL_SHARE * budget.bound_scans))

    def finish(labels: Ref[Labels]) -> Bounds:
        proven = trial()
        promised = (proven.own - reduction.fixed_cost) * count_pieces(problem.graph)
        if promised <= budget.useful_bound * problem.cost(labels) or space.is_out_of_time():
            return proven
        return Bounds(*map(max, proven, prove(bound_of, budget.bound_scans)))

    return finish
