"""Give each vertex the label that it has most often while the clusters are kept warm.

The clustering of least cost also fits the noise of a sparse graph. The likeliest label of each vertex under the
Boltzmann distribution predicts unseen edges better (Zhang and Moore, PNAS 2014).
"""

import numpy as np

from graphc_core.graph.arrays import Ints
from graphc_core.runtime.executor import Ref
from graphc_core.runtime.jit import kernel
from graphc_core.runtime.seeds import derive
from graphc_core.search.local.sweeps import sweep
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import Problem

_TEMPERATURE = 0.6  # In typical edges. The clusters of sparse graphs start to melt at about 0.8.
_FEWEST_BALLOTS, _MOST_BALLOTS = 8, 64


@kernel
def _most_frequent(ballots: Ints, chosen: Ints, start: int, stop: int) -> None:
    """Write the most frequent label in each vertex's column of `ballots`. A tie goes to the one that came first."""
    for vertex in range(start, stop):
        own, most = ballots[:, vertex].copy(), 0
        for first, label in enumerate(own):
            if most >= len(own) - first:
                break
            if label >= 0:
                count = 0
                for later in range(first, len(own)):
                    if own[later] == label:
                        own[later], count = -1, count + 1
                if count > most:
                    chosen[vertex], most = label, count


def vote(problem: Problem, labels: Ref[Ints], scale: Scale, sweeps: int, seed: int) -> Ref[Ints]:
    """Return each vertex's most frequent label over this many warm sweeps from `labels`.

    The problem must have a resolution. With too few sweeps for a vote, as a huge graph has, `labels` are returned.
    """
    count, space = min(sweeps, _MOST_BALLOTS), problem.graph.space
    if count < _FEWEST_BALLOTS or problem.graph.is_huge or space.is_out_of_time():
        return labels
    ballots = space.zeros(count * problem.graph.size, np.int32).reshape(count, problem.graph.size)
    ballots[0], temperatures = problem.executor.fetch(labels), np.full(sweeps // count, _TEMPERATURE * scale.edge)
    for number in range(1, count):
        ballots[number] = sweep(problem, ballots[number - 1], temperatures, derive(seed, "vote", number))
    chosen = np.empty(problem.graph.size, np.int32)
    space.parallel_for(_most_frequent, len(chosen), ballots, chosen)
    return chosen
