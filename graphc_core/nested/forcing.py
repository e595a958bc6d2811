"""Split a component for its cannot-links alone, where the held-out edges confirm no split."""

import numpy as np

from graphc_core.graph.arrays import Ints
from graphc_core.graph.links import Links
from graphc_core.graph.shards import Graph
from graphc_core.graph.union_find import connected_parts
from graphc_core.nested.negative_edges import IGNORE, posed
from graphc_core.nested.settings import NestedSettings
from graphc_core.runtime.executor import Ref
from graphc_core.search.effort import Effort
from graphc_core.search.outline import Hierarchy, refine

_SWEEPS = 20


def forced_split(graph: Graph, links: Links, settings: NestedSettings, seed: int) -> tuple[Ref[Ints], int]:
    """Return the children that part all rivals by cutting little positive weight, and their number."""
    graph, objective = posed(graph, IGNORE, settings.whole, resolution=0)
    whole = Hierarchy(graph.executor.defer(np.zeros, graph.size, np.int32))
    refined = refine(graph, whole, objective, Effort(0, _SWEEPS, _SWEEPS, _SWEEPS, 0), seed, links=links)
    return connected_parts(graph, refined.labels)
