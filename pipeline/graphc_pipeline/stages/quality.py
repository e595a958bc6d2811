"""The objective that options and a graph give, and the measures of labels by it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.measures import chance_of, count_edges, edge_measures, size_measures
from graphc_core.graph.objective import Objective
from graphc_pipeline.options import ObjectiveOptions


def objective_of(ingested: Mapping[str, Any], options: ObjectiveOptions) -> Objective:
    """`ingested` are the facts of the ingest stage."""
    graph = ingested["graph"]
    positives = graph.get("positive_weight", graph["edges"] - graph["negative_edges"])
    negatives = graph.get("negative_weight", graph["negative_edges"])
    terms: dict[str, Any] = {
        "resolution": options.resolution,
        "balance": options.balance,
        "grain": ingested.get("grain"),
    }
    return Objective(positives, negatives, graph["vertices"], graph["edges"], options.alpha, **terms)


def quality_of(
    objective: Objective,
    counts: Sequence[int],
    weights: Sequence[float] | None,
    volumes: NDArray[Any],
    sizes: NDArray[Any],
) -> dict[str, Any]:
    """`counts` and `weights` are of the edges by sign and cut; `volumes` and `sizes` are of the clusters."""
    chance = chance_of(volumes)
    measures = {"objective": objective.value(weights or counts, chance), "chance": chance}
    return edge_measures(counts, weights) | size_measures(sizes) | measures


def measure(objective: Objective, labels: Ints, edges: Iterable[Sequence[NDArray[Any]]]) -> dict[str, Any]:
    """In one pass over the parts of `edges/`. Labels run from 0 with no gaps."""
    sizes = np.bincount(labels)
    counts, weights, volumes = np.zeros(4, np.int64), np.zeros(4), np.zeros(len(sizes))
    for sources, targets, signs, *strengths in edges:
        counts += count_edges(labels, sources, targets, signs)
        if strengths:
            weights += count_edges(labels, sources, targets, signs, *strengths)
        for ends in (sources, targets):
            np.add.at(volumes, labels.take(ends), (signs > 0) * (strengths[0] if strengths else 1.0))
    return quality_of(objective, counts.tolist(), weights.tolist() if objective.grain else None, volumes, sizes)
