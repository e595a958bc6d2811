"""Carry on from an earlier clustering: mend it where the graph has changed, and leave the rest alone.

Every move, of a vertex or of a group, must gain something for each earlier vertex that it takes along.
Single moves place the new vertices, and annealing finds the repairs that take several. Group moves merge
clusters and split them, along lines that friendships suggest or that a free search finds.
"""

import functools

import numpy as np

from graphc_core.graph.arrays import Ints, Longs, Reals
from graphc_core.graph.lineage import renamed_like
from graphc_core.graph.ordering import sum_by
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.cold_search import Search
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.recombination import crossover
from graphc_core.search.multilevel.sketches import sketched_moves
from graphc_core.search.multilevel.v_cycles import common_groups, move_groups, v_cycle
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem

_PRICE = 0.1  # To move a tenth of the vertices outside the largest cluster, the cost must fall by a hundredth.
_LEAST_INERTIA = 1e-3  # Of the unit of weight: it only breaks ties.
_HEATS = (0.5, 1.0, 2.0, 4.0)
_RUN = 250  # Sweeps. The runs get half of those that a cold search would have, and the free search the rest.
_FEWEST_FREE_SWEEPS = 20


def count_known(before: Ints) -> Longs:
    return (before >= 0).astype(np.int64)


def with_newcomers(before: Ints) -> Ints:
    """Each new vertex, which has -1, starts alone."""
    labels, newcomers = before.copy(), np.flatnonzero(before < 0)
    labels[newcomers] = before.max(initial=-1) + 1 + np.arange(len(newcomers))
    return labels


def _count_outsiders(labels: Labels, members: Longs) -> int:
    sizes = sum_by(labels, int(labels.max(initial=0)) + 1, members)
    return int(sizes.sum() - sizes.max())


def _inertia(problem: Problem, labels: Ref[Labels], scale: Scale) -> float:
    """At most half an edge, so that one new edge can move a vertex that was in doubt."""
    outsiders = problem.executor.fetch(problem.executor.run(_count_outsiders, labels, problem.members))
    return max(min(_PRICE * problem.cost(labels) / max(outsiders, 1), scale.edge / 2), _LEAST_INERTIA)


def _anneal(problem: Problem, labels: Ref[Labels], temperatures: Reals, salt: int) -> Ref[Labels]:
    return crossover(problem, labels, sweep(problem, labels, np.append(temperatures, GREEDY), salt))


def _take_groups(problem: Problem, labels: Ref[Labels], offered: Ref[Labels], salt: int) -> Ref[Labels]:
    """Of the groups that `offered` moves, move those that pay."""
    return sweep(problem, move_groups(problem, labels, common_groups(problem, labels, offered), salt), GREEDY, salt)


def _sketched_v_cycle(problem: Problem, labels: Ref[Labels], salt: int) -> Ref[Labels]:
    return _take_groups(problem, labels, sketched_moves(problem, labels, salt), salt)


def _regroup(problem: Problem, labels: Ref[Labels], scale: Scale, sweeps: int, scouts: int, salt: int) -> Ref[Labels]:
    """Of what a search without inertia would change, take what pays: single groups, and then whole regions."""
    offered = Search(problem._replace(inertia=0.0), scale, salt).improve(labels, sweeps, scouts)
    labels = _take_groups(problem, labels, offered, salt)
    offered = problem.executor.run(renamed_like, labels, offered)
    return crossover(problem, labels, sweep(problem, offered, GREEDY, salt, homes=labels))


def carry_on(problem: Problem, labels: Ref[Labels], scale: Scale, sweeps: int, scouts: int, seed: int) -> Ref[Labels]:
    """`problem` has `members`, and any inertia: the right one is found here."""
    if not problem.graph.size:  # The reductions have settled every vertex.
        return labels
    space, problem = problem.graph.space, problem._replace(inertia=_inertia(problem, labels, scale))
    steps = [functools.partial(sweep, temperatures=np.append(GREEDY, GREEDY))]
    free = sweeps // 2 if sweeps // 2 >= _FEWEST_FREE_SWEEPS else 0
    if free:
        steps.append(functools.partial(_regroup, scale=scale, sweeps=free, scouts=scouts))
    for number in range(free // _RUN):
        steps.append(functools.partial(_anneal, temperatures=scale.cooling(_HEATS[number % len(_HEATS)], _RUN)))
    steps.append(functools.partial(_sketched_v_cycle if problem.graph.is_huge else v_cycle))
    for number, step in enumerate(steps):
        if number and space.is_out_of_time():
            break
        salt = derive(seed, "warm", number)
        labels = problem.keep(f"warm {number}", functools.partial(step, problem, labels, salt=salt))
        space.advance((sweeps - free) * problem.graph.arcs / len(steps))
    return labels


def share_of_cost_to_pay(before: Ints, now: Ints) -> float:
    """What `now` must save to be worth its moves."""
    before, now = before[before >= 0], now[before >= 0]
    if not len(before):
        return 0.0
    outsiders = len(before) - int(np.bincount(before).max())
    return _PRICE * min(np.count_nonzero(renamed_like(before, now) != before) / max(outsiders, 1), 1)
