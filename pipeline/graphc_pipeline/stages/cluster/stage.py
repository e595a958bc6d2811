"""The cluster stage from end to end: bundles, the coordinator, refinement, and the merged labels."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from graphc_core.graph import arrays
from graphc_core.graph.objective import Objective
from graphc_core.harary.cuts import CutSettings
from graphc_core.search.refinement import EFFORTS
from graphc_pipeline.events import log
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.tasks import Task
from graphc_pipeline.options import ClusterOptions, CutOptions
from graphc_pipeline.stages.cluster import labelling
from graphc_pipeline.stages.cluster.building import bundle_components, needs_of_building
from graphc_pipeline.stages.cluster.bundles import Footprint, arcs_of, bundle_task
from graphc_pipeline.stages.cluster.coordinator import NO_SPLITS, coordinate
from graphc_pipeline.stages.cluster.merging import merge_labels
from graphc_pipeline.stages.cluster.previous import Previous, can_start_from, join_previous
from graphc_pipeline.stages.cluster.splits_table import write_splits
from graphc_pipeline.stages.cluster.splitting import SPLITTING, Limits, Splitter
from graphc_pipeline.stages.quality import objective_of
from graphc_pipeline.storage.manifest import StageResult
from graphc_pipeline.storage.tables import Table

_SMALL, _LARGE = 1_500_000, 5_000_000  # Edges.
_TALLYING = Footprint(shared=24, vertex=24, arc=4)
REFINING = Footprint(shared=26, vertex=36, arc=32)
_CROWDED = Footprint(shared=40, vertex=56, arc=40)  # With a resolution, fewer vertices reduce away.


def cut_settings(graph: Mapping[str, int], options: CutOptions) -> CutSettings:
    """Unless told, as many trees as are cheap: the paper's 1,000 on a small graph, and one batch on a large one."""
    edges, negatives, is_refined = graph["edges"], graph["negative_edges"], options.method == "refined"
    by_size = (256, 64, 64) if is_refined else (1000, 256, 64)
    iterations = options.iterations or by_size[(edges > _SMALL) + (edges > _LARGE)]
    objective = Objective(edges - negatives, negatives, graph["vertices"], edges, options.alpha, options.beta)
    return CutSettings(objective, iterations, options.trees, options.seed, by_gain=is_refined)


def _limits_on_pieces(edges: int, options: ClusterOptions) -> Limits:
    """Annealing melts the later cuts of a huge set, so they are made only for a user who shapes the hierarchy."""
    is_shaped = options.gamma is not None or options.iterations or options.epsilon != ClusterOptions.epsilon
    is_deep = options.method == "paper" or options.effort == "high" or is_shaped or edges <= _LARGE
    gamma = options.gamma if options.gamma is not None else 2 if edges <= _LARGE else 40
    return Limits(gamma, edges if is_deep else arrays.HUGE // 2)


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
    engine: Engine,
    known: Mapping[str, Mapping[str, Any]],
    tables: Mapping[str, Table],
    options: ClusterOptions,
    started: float,
    *,
    has_bound: bool = True,
    previous: Previous | None = None,
) -> StageResult:
    """`known` are the facts of the graph's stages. The time limit counts from `started`."""
    graph = known["ingest"]["graph"] | known["components"]["graph"]
    settings, is_refined = cut_settings(graph, options), options.method == "refined"
    limits: dict[str, Any] = {"beta": options.beta, "min_size": min(options.min_size, graph["vertices"] + 1)}
    limits["max_clusters"] = options.max_clusters and min(options.max_clusters, graph["vertices"])
    objective = dataclasses.replace(objective_of(known["ingest"], options), **limits)
    pieces = _limits_on_pieces(graph["edges"], options)
    limit = math.inf if options.time_limit is None else options.time_limit
    split_by = started + (limit / 2 if is_refined else limit)  # Refinement gains more than late splits do.
    footprint = (_CROWDED if options.resolution else REFINING) if is_refined else _TALLYING
    footprint = footprint._replace(arc=footprint.arc + 8 * bool(objective.grain))
    largest, sizes = graph["largest_component"], known["components"]["sizes"]
    needs = [(step.shared * largest, step.vertex * largest) for step in (footprint, SPLITTING)]
    needs += needs_of_building(tables["edges"], graph["vertices"], largest, bool(objective.grain))
    shared = max(shared for shared, _ in needs)  # One check for all steps, so that its advice is enough.
    what = f"a component of {largest:,} vertices, with its edges on disk,"
    engine.require(what, shared, max(map(sum, needs)) - shared)

    joined = join_previous(engine, tables["vertices"], previous) if previous else None
    is_warm = joined is not None and can_start_from(joined, graph["vertices"])
    roots = bundle_components(engine, tables["edges"], tables["components"], sizes, bool(objective.grain))
    splitter = Splitter(engine, roots, settings, pieces, split_by)
    rule = settings.objective, graph["components"], pieces.gamma, options.epsilon, split_by
    splits = NO_SPLITS if is_warm else coordinate(splitter, *rule)
    effort = EFFORTS[options.effort] if has_bound else EFFORTS[options.effort]._replace(bound_per_sweep=0)
    effort = effort.for_warm_start(2 * max(graph["edges"], 1)) if is_warm else effort
    earlier = joined.before if joined and is_warm else None
    arguments = objective, effort if is_refined else None, options.seed, tables["vertices"].starts, earlier
    all_arcs = arcs_of(roots)
    tasks: list[Task[Any]] = [
        bundle_task(labelling.cluster_bundle, root, all_arcs, footprint, moves, *arguments, deadline=started + limit)
        for root, moves in zip(roots, splitter.moves, strict=True)
    ]
    tasks.append(Task(write_splits, (splits, settings.objective)))
    *clustered, splits_part = engine.run("refining" if is_refined else "measuring", tasks)
    is_bipartite = known["ingest"]["options"]["bipartite"]
    parts, facts = merge_labels(engine, clustered, tables, sizes, objective, is_bipartite, joined)

    quality = facts["quality"]
    quality |= {"lower_bound": None, "objective_bound": None} | (
        _bounds(clustered, objective, quality) if is_refined and effort.bound_per_sweep else {}
    )
    quality["splits"] = len(splits.sets)
    quality["stopped_early"] = splitter.stopped_early or any(bundle["stopped_early"] for bundle in clustered)
    if quality["stopped_early"]:
        log.warning("the time limit cut the clustering short; these are the best labels so far")
    facts["options"] = {"iterations": settings.iterations, "gamma": pieces.gamma}
    if joined:
        facts["changes"]["warm"] = is_warm
    return StageResult({**parts, "splits": [splits_part]}, facts)
