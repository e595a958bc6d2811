"""Search a tiny graph, only so that the search's kernels are compiled into the cache. Run this as a process."""

import sys

import numpy as np

from graphc_core.graph.arrays import UNWEIGHTED, Shard
from graphc_core.graph.objective import Objective
from graphc_core.graph.ordering import count_up_to
from graphc_core.graph.sets import Sets, subsets
from graphc_core.graph.shards import Graph
from graphc_core.graph.tally import tally
from graphc_core.graph.union_find import connected_parts
from graphc_core.harary.flips import flip_vertices
from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_core.search.effort import EFFORTS
from graphc_core.search.outline import Hierarchy, refine

_VERTICES = 200
_STEPS = np.array([1, -1, 2, -2, 7, -7, 31, -31])  # From a vertex to its neighbours, round a ring.


def rehearse(resolution: float) -> None:
    """Cut and search a ring that has enough negative chords for no step to be skipped."""
    vertices = count_up_to(_VERTICES)
    neighbors = (vertices[:, None] + _STEPS) % _VERTICES << 1 | (np.abs(_STEPS) > 2)
    offsets = np.arange(_VERTICES + 1, dtype=np.int64) * len(_STEPS)
    shard = Shard(vertices, offsets, neighbors.astype(np.uint32).ravel(), UNWEIGHTED)
    graph, edges = Graph(Executor(Workspace()), [shard], _VERTICES, neighbors.size), neighbors.size // 2
    objective = Objective(edges // 2, edges // 2, _VERTICES, edges, resolution=resolution)
    sides = flip_vertices(graph, np.zeros(_VERTICES, np.uint8), 1, 1)
    pieces, count = connected_parts(graph, sides)
    tally(graph, pieces, count)
    subsets(Sets(graph, np.array([0, _VERTICES]), vertices, np.zeros(1, np.int64)), pieces, np.arange(count))
    refine(graph, Hierarchy(pieces, sides), objective, EFFORTS["low"], seed=0)


if __name__ == "__main__":
    rehearse(float(sys.argv[1]))
