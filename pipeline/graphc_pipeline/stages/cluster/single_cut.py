"""Make one Harary cut of each component of a graph in memory, whether or not it lowers the loss."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from graphc_core.graph.adjacency import EdgeList, Stripes, from_edges
from graphc_core.graph.arrays import UNWEIGHTED
from graphc_core.graph.measures import count_edges, edge_measures, size_measures
from graphc_core.harary.cuts import best_cuts, try_trees
from graphc_core.runtime.executor import Executor
from graphc_core.runtime.workspace import Workspace
from graphc_pipeline.options import CutOptions
from graphc_pipeline.stages.cluster.stage import cut_settings


def single_cut(
    vertices: pa.Table,
    edges: pa.Table,
    components: pa.Table,
    graph: Mapping[str, int],
    options: CutOptions,
    threads: int,
) -> tuple[pa.Table, pa.Table, dict[str, Any]]:
    """Return the vertices with their sides and pieces, the edges that balancing flips, and the pieces' measures."""
    sources, targets, signs = (edges[name].to_numpy() for name in ("source", "target", "sign"))
    settings, is_negative = cut_settings(graph, options), signs < 0
    with contextlib.closing(Workspace(threads)) as space:
        lists = [EdgeList(sources.copy(), targets.astype(np.uint32) << 1 | is_negative, UNWEIGHTED)]
        component_of, chosen = components["component"].to_numpy().copy(), range(graph["components"])
        sets = from_edges([lambda: lists], Stripes(len(vertices), 1), component_of, chosen, False, Executor(space))
        cuts = best_cuts(sets, settings, [try_trees(sets, settings, 0, range(settings.batches))])
    fetch = sets.graph.executor.fetch
    places = np.argsort(fetch(sets.names))
    sides, pieces = fetch(cuts.sides)[places], fetch(cuts.pieces)[places]
    flips = (sides[sources] != sides[targets]) != is_negative
    ids = vertices["id"]
    flipped = pa.table({"source": ids.take(sources[flips]), "target": ids.take(targets[flips]), "sign": signs[flips]})
    weights = (
        count_edges(sides, sources, targets, signs, edges["weight"].to_numpy())
        if "weight" in edges.column_names
        else None
    )
    counts = count_edges(sides, sources, targets, signs).tolist()
    quality = edge_measures(counts, None if weights is None else weights.tolist()) | size_measures(np.bincount(pieces))
    return (vertices.append_column("side", [sides.astype(np.int8)]).append_column("piece", [pieces]), flipped, quality)
