"""Tell whether a night only adds constraints. Then the clusters that break none of them are left as they are."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from graphc_core.graph.arrays import Longs
from graphc_core.graph.feasibility import Pairs
from graphc_pipeline.stages.cluster.changed_edges import ChangedEdges
from graphc_pipeline.stages.cluster.constraints import read_pairs
from graphc_pipeline.stages.cluster.previous import Joined


def _keys(pairs: Pairs) -> Longs:
    """Return one number for each constraint."""
    return np.asarray(pairs.sources.astype(np.int64) << 32 | pairs.targets.astype(np.int64) << 1 | (pairs.signs < 0))


def only_adds_constraints(joined: Joined, graph: Mapping[str, Any], changed: ChangedEdges, pairs: Pairs) -> bool:
    """Say whether the graph is exactly the previous run's, and the constraints are all of that run's and some more."""
    previous, before = joined.previous, joined.previous.summary["graph"]
    if (
        changed.lost
        or changed.changed
        or before["edges"] != graph["edges"]
        or not before["vertices"] == joined.known == graph["vertices"]
    ):
        return False
    earlier = _keys(read_pairs(previous.constraints)) if previous.constraints.parts else np.empty(0, np.int64)
    if len(earlier) == len(pairs.signs) or not np.isin(earlier, _keys(pairs)).all():
        return False
    # Without the previous edges, only the totals of the weights are left to compare.
    return all(before.get(name) == graph.get(name) for name in ("positive_weight", "negative_weight"))
