"""The multilevel start: grow clusters from single vertices, by greedy moves and contraction (Blondel et al., 2008)."""

from graphc_core.graph.ordering import count_up_to
from graphc_core.graph.union_find import connected_parts
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.coarsening import Level, contract_groups
from graphc_core.search.multilevel.recombination import move_groups
from graphc_core.search.multilevel.v_cycles import sweep_and_cycle
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Labels, Problem

_CONVERGED = 0.005  # A level is finished once a few sweeps lower the cost by less than this share.
_MOST_BATCHES = 16
_FOLDING_HEAT, _FOLDING_SWEEPS = 100.0, 40  # A whole cluster weighs as much as many edges, and needs that much heat.


def contract_clusters(problem: Problem, labels: Ref[Labels], seed: int) -> Level | None:
    """Contract each positively connected part of a cluster into one vertex. Return None if nothing would merge."""
    clusters, count = connected_parts(problem.graph, labels, positive_only=True)
    return contract_groups(problem, labels, clusters, count) if count < problem.graph.size else None


def _converge_and_contract(problem: Problem, labels: Ref[Labels], seed: int) -> Level | None:
    """Sweep greedily, and contract each positively connected part of a cluster. Return None if nothing would merge.

    Sweeps go on for as long as they pay, within a limit, because a level that is contracted too early has clusters that
    straddle the fine structure, which is then lost for good.
    """
    cost = problem.cost(labels)
    for batch in range(_MOST_BATCHES):
        labels = sweep(problem, labels, GREEDY, derive(seed, batch), is_scattered=True)
        before, cost = cost, problem.cost(labels)
        if cost >= (1 - _CONVERGED) * before or problem.graph.space.is_out_of_time():
            break
    return contract_clusters(problem, labels, seed)


def multilevel_start(problem: Problem, scale: Scale, seed: int, *, converge: bool = True) -> Ref[Labels]:
    """Return clusters grown from single vertices. If there are too many, annealing folds them into fewer labels.

    Levels that do not `converge` give clusterings that vary more from seed to seed, which suits recombination.
    """
    free = problem._replace(max_clusters=0, migration_penalty=0.0)
    labels = free.labels_for(problem.executor.defer(count_up_to, problem.graph.size))
    labels = sweep_and_cycle(free, labels, seed, _converge_and_contract if converge else contract_clusters)
    if not problem.max_clusters:
        return problem.labels_for(labels)
    clusters, count = connected_parts(problem.graph, labels, positive_only=True)
    labels = problem.labels_for(clusters)
    if problem.max_clusters < count:
        temperatures = scale.cooling(_FOLDING_HEAT, _FOLDING_SWEEPS)
        return move_groups(problem._replace(migration_penalty=0.0), labels, (clusters, count), seed, temperatures)
    return labels
