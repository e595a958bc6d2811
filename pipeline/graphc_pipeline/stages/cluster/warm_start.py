"""Decide what a search takes from the previous run, and how much of the graph it looks at again."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from graphc_core.graph.feasibility import Pairs
from graphc_core.graph.objective import Objective
from graphc_core.search.effort import EFFORTS
from graphc_pipeline.events import log
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.options import ClusterOptions
from graphc_pipeline.stages.cluster.changed_edges import ChangedEdges, compare_edges
from graphc_pipeline.stages.cluster.corrections import only_adds_constraints
from graphc_pipeline.stages.cluster.hierarchy.nested_splitter import EarlierTree
from graphc_pipeline.stages.cluster.previous import Joined, Previous, can_start_from
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table

_MOST_DRIFT = 0.05  # Once this share of the edges has changed since the whole graph was last searched, it is again.


class NearChanges(NamedTuple):
    """What a search needs that looks only near the edges that have changed."""

    ends: Sequence[Part]  # Of those edges.
    objective_per_outsider: float
    drift: float  # The share of the edges that has changed since the whole graph was last searched.


class WarmStart(NamedTuple):
    """What a search takes from the previous run. By default that is nothing."""

    clusters: list[Part] | None = None  # To start from, for each part of `vertices/`.
    tree: EarlierTree | None = None  # The same for the nested method.
    only_corrects: bool = False  # Nothing but some constraints is new.
    near: NearChanges | None = None


def _may_stay_near(previous: Previous, objective: Objective, options: ClusterOptions) -> bool:
    """Say whether a search near the changes could do. A graph that can afford a thorough one gets that."""
    is_free = not (objective.max_clusters or objective.has_links or previous.constraints.parts)
    is_same_search = options.method == "refined" and options.effort == previous.summary["options"]["effort"]
    return is_free and is_same_search and not EFFORTS[options.effort].budget(objective, is_warm=True).is_warm_thorough


def _near(previous: Previous, changed: ChangedEdges, edges: int) -> NearChanges | None:
    """Return the plan of a search near the changes, or None if too many have added up for that."""
    if not changed.changed:
        return None
    summary = previous.summary
    drift = summary.get("changes", {}).get("drift", 0.0) + changed.changed / max(edges, 1)
    if drift > _MOST_DRIFT:
        log.info(
            "searching the whole graph, since %.1f%% of its edges have changed since that was last done", 100 * drift
        )
        return None
    log.info("searching only near the %s edges that have changed", f"{changed.changed:,}")
    outsiders = max(summary["graph"]["vertices"] * (1 - summary["quality"]["largest_share"]), 1)
    return NearChanges(changed.ends, summary["quality"]["objective"] / outsiders, drift)


def plan_warm_start(
    engine: Engine,
    joined: Joined,
    graph: Mapping[str, Any],
    edges: Table,
    objective: Objective,
    options: ClusterOptions,
    pairs: Pairs | None,
) -> tuple[WarmStart, int]:
    """Compare the graph with the previous run's. Return what the search starts from, and how many edges are lost."""
    previous, is_warm = joined.previous, can_start_from(joined, graph["vertices"])
    may_stay_near = is_warm and _may_stay_near(previous, objective, options)
    changed = compare_edges(engine, joined, edges, bool(objective.weight_quantum), lists_ends=may_stay_near)
    if not is_warm:
        return WarmStart(), changed.lost
    # Under a limit on clusters, those that a constraint breaks have no spare label.
    only_corrects = bool(pairs and not objective.max_clusters and only_adds_constraints(joined, graph, changed, pairs))
    if options.method == "nested":
        return WarmStart(None, EarlierTree(joined.leaves, previous.splits), only_corrects), changed.lost
    near = _near(previous, changed, graph["edges"]) if may_stay_near else None
    return WarmStart(joined.before, None, only_corrects, near), changed.lost
