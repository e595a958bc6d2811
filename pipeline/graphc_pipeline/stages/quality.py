"""The objective that options and a graph give, and the measures of labels by it."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.measures import chance_of, count_edges, edge_measures, size_measures
from graphc_core.graph.objective import Objective
from graphc_core.graph.ordering import sizes_of
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task, batch_by_size
from graphc_pipeline.options import ObjectiveOptions
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table

_MOST_WEIGHERS = 64


def objective_of(ingested: Mapping[str, Any], options: ObjectiveOptions) -> Objective:
    """Return the objective for a graph, given the statistics of its ingest stage."""
    graph = ingested["graph"]
    positives = graph.get("positive_weight", graph["edges"] - graph["negative_edges"])
    negatives = graph.get("negative_weight", graph["negative_edges"])
    terms: dict[str, Any] = options.terms_in_force() | {"weight_quantum": ingested.get("grain")}
    return Objective(positives, negatives, graph["vertices"], graph["edges"], options.alpha, **terms)


def _by_edges(
    objective: Objective, counts: Sequence[int], weights: Sequence[float] | None, volumes: NDArray[Any]
) -> dict[str, Any]:
    """Return the measures that follow from the edges' counts and weights and from the clusters' volumes."""
    chance = chance_of(volumes)
    return edge_measures(counts, weights) | {"objective": objective.value(weights or counts, chance), "chance": chance}


def quality_of(
    objective: Objective,
    counts: Sequence[int],
    weights: Sequence[float] | None,
    volumes: NDArray[Any],
    sizes: NDArray[Any],
) -> dict[str, Any]:
    """Return all the measures of a clustering.

    `counts` and `weights` are of the edges by sign and cut; `volumes` and `sizes` are of the clusters.
    """
    return edge_measures(counts, weights) | size_measures(sizes) | _by_edges(objective, counts, weights, volumes)


def _count_parts(labels: Ints, clusters: int, edges: Iterable[Sequence[NDArray[Any]]]) -> tuple[NDArray[Any], ...]:
    """Return the edge counts, edge weights and cluster volumes that these parts of `edges/` contribute.

    Counts and weights are split by sign and by whether the edge is cut. A cluster's volume is the sum of its vertices'
    positive degrees, weighted if the edges are.
    """
    counts, weights, volumes = np.zeros(4, np.int64), np.zeros(4), np.zeros(clusters)
    for sources, targets, signs, *edge_weights in edges:
        counts += count_edges(labels, sources, targets, signs)
        if edge_weights:
            weights += count_edges(labels, sources, targets, signs, *edge_weights)
        for ends in (sources, targets):
            np.add.at(volumes, labels.take(ends), (signs > 0) * (edge_weights[0] if edge_weights else 1.0))
    return counts, weights, volumes


def measure(objective: Objective, labels: Ints, edges: Iterable[Sequence[NDArray[Any]]]) -> dict[str, Any]:
    """Return all the measures of some labels, in one pass over the parts of `edges/`. Labels run from 0 with no
    gaps.
    """
    sizes = sizes_of(labels, int(labels.max()) + 1)
    counts, weights, volumes = _count_parts(labels, len(sizes), edges)
    return quality_of(
        objective, counts.tolist(), weights.tolist() if objective.weight_quantum else None, volumes, sizes
    )


def _weigh_edges(context: TaskContext, labels: Table, edges: Table, clusters: int, is_weighted: bool) -> Part:
    """Save what `_count_parts` finds in some parts of `edges/`."""
    return context.save_arrays("sums", *_count_parts(labels.column("cluster"), clusters, edges.edges(is_weighted)))


def _add_weights(context: TaskContext, parts: Sequence[Part], objective: Objective) -> tuple[dict[str, Any], Part]:
    """Add up the saved sums. Return the measures that follow from them, and the file of the clusters' volumes."""
    counts, weights, volumes = (
        functools.reduce(np.add, (context.array(part, at) for part in parts)) for at in range(3)
    )
    measures = _by_edges(objective, counts.tolist(), weights.tolist() if objective.weight_quantum else None, volumes)
    return measures, context.save_arrays("volumes", volumes)


def weigh_clusters(
    engine: Engine, objective: Objective, labels: Table, edges: Table, clusters: int
) -> tuple[dict[str, Any], Part]:
    """Measure labels on these edges, in tasks. Return the measures, and the file of the clusters' volumes.

    The graph alone decides the tasks, since sums of floats depend on their order.
    """
    rows = [part["rows"] for part in edges.parts]
    memory = 4 * labels.rows + 8 * clusters + 60 * max(rows)
    runs = batch_by_size(rows, max(labels.rows // 4, edges.rows // _MOST_WEIGHERS))
    sums = engine.run(
        "weighing clusters",
        [
            Task(
                _weigh_edges,
                (labels, edges.only(run.start, run.stop), clusters, bool(objective.weight_quantum)),
                memory,
            )
            for run in runs
        ],
    )
    return engine.run("adding up weights", [Task(_add_weights, (sums, objective), 40 * clusters)])[0]
