"""The cluster stage from end to end: bundles, the coordinator, refinement, and the merged labels."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from graphc_core.graph.objective import Objective
from graphc_core.harary.cuts import CutSettings
from graphc_pipeline.events import log
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.shuffle import segments_of
from graphc_pipeline.execution.tasks import Task
from graphc_pipeline.options import ClusterOptions, CutOptions
from graphc_pipeline.stages.cluster import labelling
from graphc_pipeline.stages.cluster.bundles import Footprint, bundle_components, bundle_task
from graphc_pipeline.stages.cluster.coordinator import coordinate
from graphc_pipeline.stages.cluster.splits_table import write_splits
from graphc_pipeline.stages.cluster.splitting import SPLITTING, Splitter
from graphc_pipeline.stages.quality import objective_of
from graphc_pipeline.storage.manifest import Stage, StageResult
from graphc_pipeline.storage.tables import Table

_SMALL, _LARGE = 1_500_000, 5_000_000  # Edges.
_TALLYING = Footprint(vertex=40, arc=4)
_REFINING = Footprint(vertex=72, arc=32)
_CROWDED = Footprint(vertex=96, arc=40)  # With a resolution, fewer vertices reduce away.
_RANKING = 40  # Bytes for each vertex of the graph.


def cut_settings(graph: Mapping[str, int], options: CutOptions) -> CutSettings:
    """Unless told, as many trees as are cheap: the paper's 1,000 on a small graph, and one batch on a large one."""
    edges, negatives, is_refined = graph["edges"], graph["negative_edges"], options.method == "refined"
    by_size = (256, 64, 64) if is_refined else (1000, 256, 64)
    iterations = options.iterations or by_size[(edges > _SMALL) + (edges > _LARGE)]
    objective = Objective(edges - negatives, negatives, graph["vertices"], edges, options.alpha, options.beta)
    return CutSettings(objective, iterations, options.trees, options.seed, by_gain=is_refined)


def _merge(
    engine: Engine,
    clustered: list[labelling.BundleLabels],
    tables: Mapping[str, Table],
    objective: Objective,
    is_bipartite: bool,
) -> StageResult:
    vertices = tables["vertices"]
    clusters = sum(bundle["patches"] for bundle in clustered)
    memory = _RANKING * vertices.rows + 100 * clusters
    rank = Task(
        labelling.rank_clusters,
        (clustered, tables["components"], tables["edges"], objective, vertices.starts),
        memory,
        is_wide=True,
    )
    (ranked,) = engine.run("ranking clusters", [rank])
    labels = segments_of(engine.store, ranked["labels"])
    labelled = engine.run(
        "writing labels",
        [
            Task(
                labelling.write_labels,
                (vertices.only(index, index + 1), labels[index]),
                5 * part["bytes"] + 50 * part["rows"],
            )
            for index, part in enumerate(vertices.parts)
        ],
    )
    arguments = ranked["tallies"], [part["item_clusters"] for part in labelled], is_bipartite
    (parts,) = engine.run("writing clusters", [Task(labelling.write_clusters, arguments, memory, is_wide=True)])
    return StageResult({"labels": [part["labels"] for part in labelled], "clusters": parts}, ranked["quality"])


def _bound(cost: int, objective: Objective, reached: float) -> float:
    """Summed as integers and divided once. Where the bound is tight, rounding must not lift it over the result."""
    floor = objective.floor(cost)
    return reached if math.isclose(floor, reached, rel_tol=1e-14) else floor


def _bounds(
    clustered: list[labelling.BundleLabels], objective: Objective, quality: Mapping[str, Any]
) -> dict[str, Any]:
    """No bound is known under crowding, and the plain loss is bounded only where it is what is being minimised."""
    own, plain = sum(bundle["bound"] for bundle in clustered), sum(bundle["plain_bound"] for bundle in clustered)
    bounds = {} if objective.resolution else {"objective_bound": _bound(own, objective, quality["objective"])}
    if bounds and objective.balance == "shares":
        bounds["lower_bound"] = _bound(plain, dataclasses.replace(objective, alpha=0.5), quality["loss"])
    return bounds


def cluster(
    engine: Engine, stages: Mapping[str, Stage], tables: Mapping[str, Table], options: ClusterOptions, started: float
) -> StageResult:
    """`stages` and `tables` are those of the graph. The time limit counts from `started`."""
    graph = stages["ingest"]["facts"]["graph"] | stages["components"]["facts"]["graph"]
    settings, is_refined = cut_settings(graph, options), options.method == "refined"
    limits: dict[str, Any] = {"beta": options.beta, "min_size": min(options.min_size, graph["vertices"] + 1)}
    limits["max_clusters"] = options.max_clusters and min(options.max_clusters, graph["vertices"])
    objective = dataclasses.replace(objective_of(stages["ingest"]["facts"], options), **limits)
    gamma = options.gamma if options.gamma is not None else 2 if graph["edges"] <= _LARGE else 40
    limit = math.inf if options.time_limit is None else options.time_limit
    split_by = started + (limit / 2 if is_refined else limit)  # Refinement gains more than late splits do.
    footprint = (_CROWDED if options.resolution else _REFINING) if is_refined else _TALLYING
    footprint = footprint._replace(arc=footprint.arc + 8 * bool(objective.grain))
    least = max(footprint.vertex, SPLITTING.vertex) * graph["largest_component"]
    engine.require(f"a component of {graph['largest_component']:,} vertices, with its edges on disk,", least)
    engine.require("merging the labels", _RANKING * graph["vertices"])

    roots = bundle_components(
        engine, tables["edges"], tables["components"], stages["components"]["facts"]["sizes"], bool(objective.grain)
    )
    splitter = Splitter(engine, roots, settings, gamma, split_by)
    splits = coordinate(splitter, settings.objective, graph["components"], gamma, options.epsilon, split_by)
    effort = options.effort if is_refined else None
    tasks: list[Task[Any]] = [
        bundle_task(
            labelling.cluster_bundle,
            root,
            roots,
            footprint,
            moves,
            objective,
            effort,
            options.seed,
            deadline=started + limit,
        )
        for root, moves in zip(roots, splitter.moves, strict=True)
    ]
    tasks.append(Task(write_splits, (splits, settings.objective)))
    *clustered, splits_part = engine.run("refining" if is_refined else "measuring", tasks)
    parts, quality = _merge(engine, clustered, tables, objective, stages["ingest"]["facts"]["options"]["bipartite"])

    quality |= {"lower_bound": None, "objective_bound": None} | (
        _bounds(clustered, objective, quality) if is_refined else {}
    )
    quality["splits"] = len(splits.sets)
    quality["stopped_early"] = splitter.stopped_early or any(bundle["stopped_early"] for bundle in clustered)
    if quality["stopped_early"]:
        log.warning("the time limit cut the clustering short; these are the best labels so far")
    facts = {"quality": quality, "options": {"iterations": settings.iterations, "gamma": gamma}}
    return StageResult({**parts, "splits": [splits_part]}, facts)
