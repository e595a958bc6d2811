"""Search a tiny graph, only so that the search's kernels are compiled into the cache. Run this as a process."""

import dataclasses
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
from graphc_core.search.bound.pieces import bound_of
from graphc_core.search.effort import EFFORTS
from graphc_core.search.outline import Hierarchy, refine, search_cold
from graphc_core.search.preparation.temperatures import Scale
from graphc_core.search.problem import NO_VOLUMES, Problem

_VERTICES = 200
_STEPS = np.array([1, -1, 2, -2, 7, -7, 31, -31])  # From a vertex to its neighbours, round a ring.


def rehearse(resolution: float) -> None:
    """Search, bound, reduce and cut a ring that has enough negative chords for no step to be skipped.

    That is the reverse of a run's order, so that the run and this process meet in the middle and compile little twice.
    """
    vertices = count_up_to(_VERTICES)
    neighbors = (vertices[:, None] + _STEPS) % _VERTICES << 1 | (np.abs(_STEPS) > 2)
    offsets = np.arange(_VERTICES + 1, dtype=np.int64) * len(_STEPS)
    shard = Shard(vertices, offsets, neighbors.astype(np.uint32).ravel(), UNWEIGHTED)
    graph, edges = Graph(Executor(Workspace()), [shard], _VERTICES, neighbors.size), neighbors.size // 2
    objective = Objective(edges // 2, edges // 2, _VERTICES, edges, resolution=resolution)
    costs = np.where(shard.neighbors & 1, -1, 1).astype(np.int64)
    priced, effort = dataclasses.replace(graph, shards=[shard._replace(weights=costs)]), EFFORTS["low"]
    volumes = np.ones(_VERTICES, np.int64) if resolution else NO_VOLUMES
    problem = Problem(priced, volumes, resolution / _VERTICES)
    search_cold(problem, vertices, Scale(1.0, 1.0), effort.budget(objective), seed=0)
    if not resolution:
        bound_of(priced, scans=1.0)
    sides = np.zeros(_VERTICES, np.uint8)
    refine(graph, Hierarchy(vertices, sides), objective, effort, seed=0)
    pieces, count = connected_parts(graph, sides)
    subsets(Sets(graph, np.array([0, _VERTICES]), vertices, np.zeros(1, np.int64)), pieces, np.arange(count))
    tally(graph, pieces, count)
    flip_vertices(graph, sides, 1, 1)


if __name__ == "__main__":
    rehearse(float(sys.argv[1]))
