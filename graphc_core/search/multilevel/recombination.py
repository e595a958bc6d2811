"""Recombine several clusterings into one that has the best of them in each region.

The groups of vertices that they all keep together are contracted. In that small graph each clustering can be written
down exactly, and so can any mixture of them, which a multilevel search then looks for. This is the fusion move of
Beier, Hamprecht and Kappes (CVPR 2015).
"""

from collections.abc import Sequence

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.local.crossover import crossover
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.coarsening import contract_groups
from graphc_core.search.multilevel.v_cycles import ready_for_sweeps, v_cycle
from graphc_core.search.problem import Labels, Problem

NO_SWEEPS: Reals = np.empty(0)
_HASH_FACTOR = np.uint32(0x9E3779B1)


def _combined_labels(first: Labels, *others: Labels) -> Longs:
    """Return one number for all of a vertex's labels. The first is kept exactly, and the others are hashed."""
    hashed = np.zeros(len(first), np.uint32)
    for labels in others:
        hashed *= _HASH_FACTOR
        hashed += labels.astype(np.uint32)
    return np.asarray(first.astype(np.int64) << 32 | hashed)


def common_groups(problem: Problem, *labellings: Ref[Labels]) -> tuple[Ref[Ints], int]:
    """Return the connected groups that all the labellings keep together, and their number."""
    return connected_parts(problem.graph, problem.executor.defer(_combined_labels, *labellings), positive_only=True)


def _anneal_and_cycle(problem: Problem, labels: Ref[Labels], temperatures: Reals, seed: int) -> Ref[Labels]:
    """Sweep at the `temperatures` and then greedily, and finish with a V-cycle."""
    return v_cycle(problem, sweep(problem, labels, np.append(temperatures, GREEDY), seed), derive(seed))


def move_groups(
    problem: Problem, labels: Ref[Labels], groups: tuple[Ref[Ints], int], seed: int, temperatures: Reals = NO_SWEEPS
) -> Ref[Labels]:
    """Move these groups as wholes, at the `temperatures` and greedily, then larger groups, then single vertices."""
    coarse, coarse_labels, project = ready_for_sweeps(contract_groups(problem, labels, *groups))
    return sweep(problem, project(coarse.solve(_anneal_and_cycle, coarse_labels, temperatures, seed)), GREEDY, seed)


def recombine(
    problem: Problem, best: Ref[Labels], others: Sequence[Ref[Labels]], seed: int, temperatures: Reals = NO_SWEEPS
) -> Ref[Labels]:
    """Combine several labellings into one that costs no more than `best` or the first of the `others`.

    Those two are crossed over, region by region. Then, if time is left, the groups that all the labellings keep
    together are moved as wholes, at the `temperatures` and then greedily.
    """
    groups = common_groups(problem, best, *others)
    best = crossover(problem, best, others[0])
    if problem.graph.space.is_out_of_time():
        return best
    moved = move_groups(problem, best, groups, seed, temperatures)
    # Greedy moves seldom spoil a region, so without annealing it is enough to compare the wholes.
    return crossover(problem, best, moved) if len(temperatures) else min(moved, best, key=problem.cost)
