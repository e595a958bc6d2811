"""Moves that swap two labels throughout a group of vertices, for a search with a limit on the clusters.

Two camps that are mixed over a grid can be right within each region, but swapped from one region to the next. Moving
vertices of one label cannot mend that. So here groups also grow along negative edges between the two sides, and the
graph is switched as it is contracted. Every edge that was satisfied becomes positive, and every group starts on side 0.
In a balanced graph no unsatisfied edge survives a V-cycle of these moves.
"""

import numpy as np

from graphc_core.graph.arrays import Ints
from graphc_core.graph.contraction import contract
from graphc_core.graph.ordering import take
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.coarsening import Level, small_groups
from graphc_core.search.multilevel.v_cycles import ready_for_sweeps, sweep_and_cycle
from graphc_core.search.problem import Labels, Problem

_MOST_ROUNDS = 12
_PATIENCE = 3  # Pairings of the labels that may gain nothing in a row.
_WORTH_A_ROUND = 3e-3  # The share of the cost that counts as a gain.


def _partners(labels: Labels, count: int, pairing: int) -> Ints:
    """Return the label that each one is paired with. Two labels are a pair if they add up to `pairing`."""
    return (np.int32(pairing) - labels.astype(np.int32)) % np.int32(count)


def _sides(labels: Labels, count: int, pairing: int) -> Ints:
    """Return each vertex's pair of labels and its side of that pair, as pair << 1 | side."""
    partners = _partners(labels, count, pairing)
    return np.asarray(np.minimum(labels, partners) << 1 | (labels > partners))


def _no_swaps(count: int) -> Labels:
    """Return the labels of `count` groups that all stay as they are."""
    return np.zeros(count, np.uint16)


def _swapped(labels: Labels, count: int, pairing: int, groups: Ints, swaps: Labels) -> Labels:
    """Return the labels with every group that `swaps` marks changed to its partner labels."""
    return np.where(take(swaps, groups), _partners(labels, count, pairing).astype(labels.dtype), labels)


def _contract_switched(problem: Problem, labels: Ref[Labels], seed: int, pairing: int = 1) -> Level | None:
    """Contract small groups into a two-label problem, in which 0 leaves a group as it is and 1 swaps its labels.

    A swap changes each member's label to its partner under `pairing`. Return None if no vertices can be grouped.
    """
    graph, executor, pairs = problem.graph, problem.executor, (problem.label_count, pairing)
    sides = executor.defer(_sides, labels, *pairs)
    groups, count = small_groups(graph, sides, seed, may_cross=True)
    if count == graph.size:
        return None
    return Level(
        Problem(contract(graph, groups, count, sides=sides)[0], max_clusters=2),
        executor.defer(_no_swaps, count),
        lambda swaps: executor.run(_swapped, labels, *pairs, groups, swaps),
    )


def _swap_once(problem: Problem, labels: Ref[Labels], seed: int, pairing: int) -> Ref[Labels]:
    """Improve `labels` by one V-cycle of swaps under one pairing of the labels."""
    if not (level := _contract_switched(problem, labels, seed, pairing)):
        return labels
    coarse, swaps, project = ready_for_sweeps(level)
    del level
    return sweep(problem, project(coarse.solve(sweep_and_cycle, swaps, seed, _contract_switched)), GREEDY[:1], seed)


def swap_sides(problem: Problem, labels: Ref[Labels], seed: int) -> Ref[Labels]:
    """Improve `labels` by V-cycles of swaps, each with another pairing of the labels, for as long as they gain."""
    count, cost, idle = problem.label_count, problem.cost(labels), 0
    for number in range(_MOST_ROUNDS):
        if not cost or idle == min(_PATIENCE, count * (count - 1) // 2) or problem.graph.space.is_out_of_time():
            break
        round_seed = derive(seed, "swaps", number)
        pairing = 1 if count == 2 else 1 + number  # Two labels can only be paired with each other.
        offered = problem.checkpoint(_swap_once, problem, labels, round_seed, pairing)
        offered_cost = problem.cost(offered)
        idle = 0 if offered_cost < (1 - _WORTH_A_ROUND) * cost else idle + 1
        if offered_cost < cost:  # The swaps are blind to a resolution.
            labels, cost = offered, offered_cost
    return labels
