"""Tell whether a night only adds constraints. Then the clusters that break none of them are left as they are."""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from graphc_core.graph.arrays import Longs
from graphc_core.graph.feasibility import Pairs
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.constraints import read_pairs
from graphc_pipeline.stages.cluster.previous import Joined
from graphc_pipeline.storage.tables import Table


def _keys(pairs: Pairs) -> Longs:
    """Return one number for each constraint."""
    return np.asarray(pairs.sources.astype(np.int64) << 32 | pairs.targets.astype(np.int64) << 1 | (pairs.signs < 0))


def _checksum_of_weights(_: TaskContext, edges: Table) -> int:
    """Return a checksum of a graph's weights that does not depend on how its edges are cut into parts."""
    checksum = 0
    for (weights,) in edges.arrays("weight"):
        checksum = zlib.crc32(weights.data, checksum)
    return checksum


def only_adds_constraints(
    engine: Engine, joined: Joined, graph: Mapping[str, Any], edges: Table, lost_edges: int, pairs: Pairs
) -> bool:
    """Say whether the graph is exactly the previous run's, and the constraints are all of that run's and some more."""
    previous, before = joined.previous, joined.previous.summary["graph"]
    if lost_edges or before["edges"] != graph["edges"] or not before["vertices"] == joined.known == graph["vertices"]:
        return False
    earlier = _keys(read_pairs(previous.constraints)) if previous.constraints.parts else np.empty(0, np.int64)
    if len(earlier) == len(pairs.signs) or not np.isin(earlier, _keys(pairs)).all():
        return False
    if "positive_weight" not in graph:
        return True
    if not previous.edges.parts:  # Only the totals are left to compare.
        return all(before[name] == graph[name] for name in ("positive_weight", "negative_weight"))
    tasks = [
        Task(_checksum_of_weights, (table,), 40 * max(part["rows"] for part in table.parts))
        for table in (previous.edges, edges)
    ]
    return len(set(engine.run("comparing weights", tasks))) == 1
