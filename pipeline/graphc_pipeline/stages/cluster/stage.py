"""Run the cluster stage from end to end: build the bundles, split them, refine the clusters, and merge the labels."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from graphc_core.graph import arrays
from graphc_core.graph.feasibility import Pairs
from graphc_core.graph.objective import Objective
from graphc_core.harary.cuts import CutSettings
from graphc_core.search.effort import EFFORTS, Effort
from graphc_pipeline.events import log
from graphc_pipeline.execution.resources.memory import MemoryNeed
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.options import ClusterOptions, CutOptions
from graphc_pipeline.stages.cluster import labelling
from graphc_pipeline.stages.cluster.building import bundle_components, needs_of_building
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, arcs_of, bundle_task
from graphc_pipeline.stages.cluster.constraints import Constrained, constrain
from graphc_pipeline.stages.cluster.hierarchy.coordinator import (
    NO_SPLITS,
    Splits,
    coordinate,
    epsilon_rule,
    evidence_rule,
)
from graphc_pipeline.stages.cluster.hierarchy.harary_splitter import SPLITTING, HararySplitter
from graphc_pipeline.stages.cluster.hierarchy.nested_splitter import NestedSplitter, footprint_of_nesting
from graphc_pipeline.stages.cluster.hierarchy.splits_table import write_splits
from graphc_pipeline.stages.cluster.hierarchy.splitter import Splitter
from graphc_pipeline.stages.cluster.previous import Previous, join_previous
from graphc_pipeline.stages.cluster.results.merging import merge_labels
from graphc_pipeline.stages.cluster.warm_start import WarmStart, plan_warm_start
from graphc_pipeline.stages.quality import objective_of
from graphc_pipeline.storage.manifest import StageResult
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table, TablePart

_SMALL, _LARGE = 1_500_000, 5_000_000  # Edges.
_SHARED_LEVELS = 32  # Social graphs and ratings are less deep than this, and grids and road maps far deeper.
_TALLYING = Footprint(shared=24, vertex=24, arc=4)
REFINING = Footprint(shared=26, vertex=36, arc=32)
_WITH_RESOLUTION = Footprint(shared=40, vertex=56, arc=40)  # With a resolution, fewer vertices reduce away.


def cut_settings(graph: Mapping[str, int], options: CutOptions) -> CutSettings:
    """Return how Harary cuts are sought. Unless told, it takes as many trees as are cheap on a graph of this size."""
    edges, negatives, is_refined = graph["edges"], graph["negative_edges"], options.method == "refined"
    is_hasty = isinstance(options, ClusterOptions) and EFFORTS[options.effort].is_hasty(edges)
    by_size = (64 if is_hasty else 256, 64, 64) if is_refined else (1000, 256, 64)
    iterations = options.iterations or by_size[(edges > _SMALL) + (edges > _LARGE)]
    objective = Objective(edges - negatives, negatives, graph["vertices"], edges, options.alpha, options.beta)
    return CutSettings(objective, iterations, options.trees, options.seed, by_gain=is_refined)


def _wants_whole_hierarchy(options: ClusterOptions) -> bool:
    """Say whether the user cares for the hierarchy itself, and not only for the start that it gives the search."""
    is_shaped = options.gamma is not None or options.iterations or options.epsilon != ClusterOptions.epsilon
    return bool(is_shaped) or options.method == "paper" or options.effort == "high"


def _needs_hierarchy(edges: int, options: ClusterOptions) -> bool:
    """Say whether to make Harary cuts at all. With a resolution, the search of a huge graph gains nothing by them."""
    return not options.resolution or 2 * edges < arrays.HUGE or _wants_whole_hierarchy(options)


def _limits_on_pieces(edges: int, options: ClusterOptions) -> tuple[int, int]:
    """Return the vertices that a piece must exceed to be cut again, and the edges that it must stay below.

    Unless the whole hierarchy is wanted, a huge piece is not cut again, since annealing would undo those cuts. Nor
    is any piece of a large graph or in a hasty search, where the multilevel start does that work.
    """
    gamma = options.gamma if options.gamma is not None else 2 if edges <= _LARGE else 40
    if _wants_whole_hierarchy(options):
        return gamma, edges
    return gamma, 0 if edges > _LARGE or EFFORTS[options.effort].is_hasty(edges) else arrays.HUGE // 2


def _bound(cost: int, objective: Objective, reached: float) -> float:
    """Convert a lower bound on the integer cost into a lower bound on the objective.

    If it is within rounding error of `reached`, the clustering's own value, that is returned, so that rounding cannot
    put the bound above it.
    """
    floor = objective.floor(cost)
    return reached if math.isclose(floor, reached, rel_tol=1e-14) else floor


def _bounds(
    clustered: list[labelling.BundleLabels], objective: Objective, quality: Mapping[str, Any]
) -> dict[str, Any]:
    """Add up the bundles' lower bounds, and return the bound on the objective as `objective_bound`.

    If the objective's balance is "shares", the bound on the plain loss is returned too, as `lower_bound`.
    """
    own, plain = sum(bundle["bound"] for bundle in clustered), sum(bundle["plain_bound"] for bundle in clustered)
    bounds = {"objective_bound": _bound(own, objective, quality["objective"])}
    if objective.balance == "shares":
        bounds["lower_bound"] = _bound(plain, dataclasses.replace(objective, alpha=0.5), quality["loss"])
    return bounds


class _Hierarchy(TypedDict):
    """What the splits leave in the store."""

    moves: list[list[Part]]  # For each root bundle, by depth.
    first_cuts: list[Part | None]
    splits: TablePart
    repulsion: int | None  # What the nested method has chosen for negative edges.
    stopped_early: bool


class _Clustered(TypedDict):
    """What the search leaves in the store, before the bundles' labels are merged."""

    bundles: list[labelling.BundleLabels]
    splits: TablePart
    repulsion: int | None  # What the nested method has chosen for negative edges.
    stopped_early: bool


@dataclasses.dataclass(frozen=True)
class _Plan:
    """All that decides the bundles' labels."""

    graph: Mapping[str, int]
    sizes: Sequence[tuple[int, int]]  # Of the components, with how many have each.
    tables: Mapping[str, Table]
    options: ClusterOptions
    objective: Objective
    effort: Effort | None  # Of the refinement. Only the refined method has one.
    start: WarmStart
    constrained: Constrained | None
    is_trial: bool

    @property
    def links(self) -> Part | None:
        """The file of the constraints, if there are any."""
        return self.constrained.links if self.constrained else None

    @property
    def identity(self) -> list[Any]:
        """What a checkpoint's digest takes of the plan. Options that say where the work runs are left out."""
        tables = [self.tables[name] for name in ("vertices", "edges", "components")]
        return [tables, self.options.values_of(ClusterOptions), self.objective, self.effort, self.start, self.links]

    @property
    def seconds(self) -> float:
        """The time limit of the stage."""
        return math.inf if self.options.time_limit is None else self.options.time_limit


def footprint_of(options: ClusterOptions, is_weighted: bool) -> Footprint:
    """Return the memory that the largest task on each bundle needs, unless that is a Harary cut."""
    if options.method == "nested":
        return footprint_of_nesting(is_weighted)
    footprint = (_WITH_RESOLUTION if options.resolution else REFINING) if options.method == "refined" else _TALLYING
    return footprint._replace(arc=footprint.arc + 8 * is_weighted)


def _require_memory(engine: Engine, graph: Mapping[str, int], edges: Table, last: Footprint, is_weighted: bool) -> None:
    """Raise an error unless the workers have enough memory for every step of the cluster stage.

    The steps are checked together, so that the memory which the error asks for is enough for all. `last` is what
    `footprint_of` gives.
    """
    largest = graph["largest_component"]
    needs = [(step.shared * largest, step.vertex * largest) for step in (last, SPLITTING)]
    needs += needs_of_building(edges, graph["vertices"], largest, is_weighted)
    shared = max(shared for shared, _ in needs)
    what = f"a component of {largest:,} vertices, with its edges on disk,"
    engine.require(what, MemoryNeed(shared, max(map(sum, needs)) - shared))


def _saved(engine: Engine, splitter: Splitter, splits: Splits, objective: Objective) -> _Hierarchy:
    """Write `splits/`, and return it with the other files that a splitter has left."""
    is_nested = isinstance(splitter, NestedSplitter)
    (part,) = engine.run("writing splits", [Task(write_splits, (splits, objective, is_nested))])
    return _Hierarchy(
        moves=splitter.moves,
        first_cuts=splitter.first_cuts,
        splits=part,
        repulsion=splitter.repulsion if isinstance(splitter, NestedSplitter) else None,
        stopped_early=splitter.stopped_early,
    )


def _split(engine: Engine, plan: _Plan, roots: Sequence[Bundle], started: float) -> _Hierarchy:
    """Build the Harary hierarchy of the root bundles, unless the search will not use it, and write `splits/`."""
    graph, options = plan.graph, plan.options
    settings, (gamma, most_edges) = cut_settings(graph, options), _limits_on_pieces(graph["edges"], options)
    if graph["edges"] > _SMALL and not _wants_whole_hierarchy(options):
        settings = dataclasses.replace(settings, shared_levels=_SHARED_LEVELS)
    deadline = started + plan.seconds / (2 if plan.effort else 1)  # Refinement gains more than late splits do.
    splitter, splits = HararySplitter(engine, roots, settings, gamma, most_edges, deadline), NO_SPLITS
    if not plan.start.clusters and _needs_hierarchy(graph["edges"], options):
        rule = epsilon_rule(settings.objective, gamma, options.epsilon)
        splits = coordinate(splitter, rule, graph["components"], deadline, is_quiet=plan.is_trial)
    return _saved(engine, splitter, splits, settings.objective)


def _nest(engine: Engine, plan: _Plan, roots: Sequence[Bundle], started: float) -> _Hierarchy:
    """Build the tree of communities within the root bundles, and write `splits/`."""
    options, deadline = plan.options, started + plan.seconds
    search = plan.objective, EFFORTS[options.effort], options.seed, plan.start.tree, plan.links
    splitter = NestedSplitter(engine, roots, *search, deadline)
    splits = coordinate(splitter, evidence_rule, plan.graph["components"], deadline, is_quiet=plan.is_trial)
    return _saved(engine, splitter, splits, cut_settings(plan.graph, options).objective)


def _cluster_bundles(engine: Engine, plan: _Plan, started: float) -> _Clustered:
    """Build the bundles, split them, and search each one for its clusters."""
    tables, objective = plan.tables, plan.objective
    edges = [tables["edges"], plan.constrained.added] if plan.constrained else [tables["edges"]]
    graph = edges, tables["components"], plan.sizes, bool(objective.weight_quantum)
    roots = engine.checkpoint("adjacency", bundle_components, *graph)
    is_nested = plan.options.method == "nested"
    hierarchy = engine.checkpoint("hierarchy", _nest if is_nested else _split, plan, roots, started=started)
    arguments = (
        objective,
        plan.effort,
        plan.options.seed,
        tables["vertices"].starts,
        plan.start.clusters,
        is_nested,
        plan.links,
        plan.start.only_corrects,
        plan.start.near,
    )
    all_arcs, deadline = arcs_of(roots), started + plan.seconds
    footprint = _TALLYING if is_nested else footprint_of(plan.options, bool(objective.weight_quantum))
    tasks = [
        bundle_task(labelling.cluster_bundle, root, all_arcs, footprint, moves, cut, *arguments, deadline=deadline)
        for root, moves, cut in zip(roots, hierarchy["moves"], hierarchy["first_cuts"], strict=True)
    ]
    bundles = engine.run("refining" if plan.effort else "measuring", tasks)
    stopped_early = hierarchy["stopped_early"] or any(bundle["stopped_early"] for bundle in bundles)
    return {
        "bundles": bundles,
        "splits": hierarchy["splits"],
        "repulsion": hierarchy["repulsion"],
        "stopped_early": stopped_early,
    }


def _effort(options: ClusterOptions, is_trial: bool) -> Effort | None:
    """Return the effort of the refinement, or None for a method that has none.

    A trial, which is a clustering made by the validate stage, spends nothing on the lower bound.
    """
    if options.method != "refined":
        return None
    return EFFORTS[options.effort]._replace(bound_per_sweep=0) if is_trial else EFFORTS[options.effort]


def cluster(
    engine: Engine,
    known: Mapping[str, Mapping[str, Any]],
    tables: Mapping[str, Table],
    options: ClusterOptions,
    started: float,
    *,
    is_trial: bool = False,
    previous: Previous | None = None,
    pairs: Pairs | None = None,
) -> StageResult:
    """Run the cluster stage. `known` are the statistics of the graph's stages, and the time limit counts from
    `started`.

    A trial, on a copy of the graph, seeks no bound and does not log each depth. `pairs` are the constraints.
    """
    graph, sizes = known["ingest"]["graph"] | known["components"]["graph"], known["components"]["sizes"]
    limits: dict[str, Any] = {"beta": options.beta, "min_size": min(options.min_size, graph["vertices"] + 1)}
    limits["max_clusters"] = options.max_clusters and min(options.max_clusters, graph["vertices"])
    objective = dataclasses.replace(objective_of(known["ingest"], options), **limits, has_links=pairs is not None)
    is_weighted, is_nested = bool(objective.weight_quantum), options.method == "nested"
    constrained = constrain(engine, pairs, tables, objective.max_clusters, is_weighted) if pairs else None
    if constrained:
        tables = {**tables, "components": constrained.components, "own_components": tables["components"]}
        graph, sizes = graph | constrained.stats["graph"], constrained.stats["sizes"]
    _require_memory(engine, graph, tables["edges"], footprint_of(options, is_weighted), is_weighted)

    effort, joined = _effort(options, is_trial), join_previous(engine, tables, previous) if previous else None
    start, lost = WarmStart(), 0
    if joined:
        start, lost = plan_warm_start(engine, joined, graph, tables["edges"], objective, options, pairs)
    plan = _Plan(graph, sizes, tables, options, objective, effort, start, constrained, is_trial)
    is_warm = start != WarmStart()
    clustered = engine.checkpoint("search", _cluster_bundles, plan, started=started)
    is_bipartite = known["ingest"]["options"]["bipartite"]
    tree = Table(engine.store, [clustered["splits"]]) if is_nested else None
    parts, stats = merge_labels(engine, clustered["bundles"], tables, sizes, objective, is_bipartite, joined, tree)

    quality = stats["quality"]
    quality |= {"lower_bound": None, "objective_bound": None}
    if effort and not start.near and effort.budget(objective, is_warm=is_warm).bound_scans:
        quality |= _bounds(clustered["bundles"], objective, quality)
    quality |= {"splits": clustered["splits"]["rows"], "stopped_early": clustered["stopped_early"]}
    if quality["stopped_early"]:
        log.warning("the time limit cut the clustering short; these are the best labels so far")
    if is_nested:
        stats["options"], stats["nested"]["repulsion"] = options.terms_in_force(), clustered["repulsion"]
    else:
        gamma, _ = _limits_on_pieces(graph["edges"], options)
        stats["options"] = {"iterations": cut_settings(graph, options).iterations, "gamma": gamma}
    if constrained and pairs:
        parts["constraints"] = [constrained.table]
        stats["constraints"] = {"must": int((pairs.signs > 0).sum()), "cannot": int((pairs.signs < 0).sum())}
    if joined:
        is_given_up = is_warm and bool(clustered["bundles"]) and clustered["bundles"][0]["is_fresh"]  # The largest.
        if is_given_up:
            log.info("searched from nothing, since the previous clusters fit badly; cluster ids are still carried on")
        stats["changes"] |= {"edges": {"lost": lost}, "drift": start.near.drift if start.near else 0.0}
        stats["changes"]["warm"] = is_warm and not is_given_up
    return StageResult({**parts, "splits": [clustered["splits"]]}, stats)
