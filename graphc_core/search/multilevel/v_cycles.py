"""The V-cycle: contract groups of vertices level by level, move them as wholes, and sweep again on the way back."""

from graphc_core.graph.ordering import take
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.seeds import derive
from graphc_core.search.local.sweeps import GREEDY, sweep
from graphc_core.search.multilevel.coarsening import Coarsening, Level, contract_small_groups
from graphc_core.search.preparation.coloring import order_by_color
from graphc_core.search.problem import Labels, Problem


def ready_for_sweeps(level: Level) -> Level:
    """Return the level in order of colour class if it is huge, since only then are its sweeps shared."""
    if not level.problem.graph.is_huge:
        return level
    problem, order, places = order_by_color(level.problem)
    executor, project = problem.executor, level.project
    return Level(
        problem, executor.run(take, level.labels, order), lambda labels: project(executor.run(take, labels, places))
    )


def sweep_and_cycle(
    problem: Problem, labels: Ref[Labels], seed: int, coarsen: Coarsening = contract_small_groups
) -> Ref[Labels]:
    """Make greedy sweeps, and then a V-cycle."""
    return v_cycle(problem, sweep(problem, labels, GREEDY, seed, is_scattered=True), derive(seed), coarsen)


def v_cycle(
    problem: Problem, labels: Ref[Labels], seed: int, coarsen: Coarsening = contract_small_groups
) -> Ref[Labels]:
    """Improve `labels` by greedy moves of ever larger groups, which `coarsen` chooses, and then of single vertices.

    A huge level is kept for the way back only if it has at most half the arcs of the last one kept. So the memory is
    a small multiple of the graph's, even in a random graph, where contraction removes few edges.
    """
    current, projections = problem, []
    while not problem.graph.space.is_out_of_time() and (level := coarsen(current, labels, seed)):
        del current
        current, labels, project = ready_for_sweeps(level)
        del level
        projections.append(project)
        seed = derive(seed)
        if not current.graph.is_huge or 2 * current.graph.arcs <= problem.graph.arcs:
            labels = current.solve(sweep_and_cycle, labels, seed, coarsen)
            break
        labels = sweep(current, labels, GREEDY, seed, is_scattered=True)
    for project in reversed(projections):
        labels = project(labels)
    return sweep(problem, labels, GREEDY, seed) if projections else labels
