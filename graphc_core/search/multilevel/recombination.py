"""Recombine two clusterings into one that has the better of them in each region.

The groups of vertices that both keep together are contracted. In that small graph either clustering can be written
down exactly, and so can any mixture of them, which a multilevel search then looks for. This is the fusion move of
Beier, Hamprecht and Kappes (CVPR 2015).
"""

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


def _pair_labels(one: Labels, other: Labels) -> Longs:
    return np.asarray(one.astype(np.int64) << 32 | other)


def common_groups(problem: Problem, one: Ref[Labels], other: Ref[Labels]) -> tuple[Ref[Ints], int]:
    """Return the connected groups that both labellings keep together, and their number."""
    return connected_parts(problem.graph, problem.executor.inline(_pair_labels, one, other), positive_only=True)


def _anneal_and_cycle(problem: Problem, labels: Ref[Labels], temperatures: Reals, seed: int) -> Ref[Labels]:
    return v_cycle(problem, sweep(problem, labels, np.append(temperatures, GREEDY), seed), derive(seed))


def move_groups(
    problem: Problem, labels: Ref[Labels], groups: tuple[Ref[Ints], int], seed: int, temperatures: Reals = NO_SWEEPS
) -> Ref[Labels]:
    """Move these groups as wholes, at the `temperatures` and greedily, then larger groups, then single vertices."""
    coarse, coarse_labels, project = ready_for_sweeps(contract_groups(problem, labels, *groups))
    return sweep(problem, project(coarse.solve(_anneal_and_cycle, coarse_labels, temperatures, seed)), GREEDY, seed)


def recombine(
    problem: Problem, best: Ref[Labels], other: Ref[Labels], seed: int, temperatures: Reals = NO_SWEEPS
) -> Ref[Labels]:
    """Return labels that cost no more than either. The common groups are annealed at the `temperatures`."""
    groups = common_groups(problem, best, other)
    best = crossover(problem, best, other)
    if problem.graph.space.is_out_of_time():
        return best
    return crossover(problem, best, move_groups(problem, best, groups, seed, temperatures))
