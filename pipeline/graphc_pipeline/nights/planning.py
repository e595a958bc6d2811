"""Plan a cluster stage that starts from a previous run and keeps its cluster ids. That may be the run it replaces."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.events import log
from graphc_pipeline.job import StagePlan, StagesSoFar
from graphc_pipeline.options import ClusterOptions, GraphOptions, flag, later_defaults
from graphc_pipeline.plans import cluster_graph, cluster_plan
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.manifest import (
    CHANGES,
    MANIFEST,
    SUCCESS,
    SUMMARY,
    StageResult,
    labels_fingerprint,
    summary_of,
)
from graphc_pipeline.storage.parts import LostPart
from graphc_pipeline.storage.store import Store

if TYPE_CHECKING:
    from graphc_pipeline.execution.tasks.engine import Engine

NEEDED = ("labels", "clusters")
# Where one of these differs, the previous labels answer another question.
_GOAL = (
    "method",
    "alpha",
    "beta",
    "resolution",
    "balance",
    "max_clusters",
    "min_size",
    "weighted",
    "neutral",
    "threshold",
)
_WAY_OUT = "Restore it, or start afresh, with new cluster ids, by --overwrite in place of --previous."


class Earlier(NamedTuple):
    """The finished run to start from. Before the first night there is none, and all of this is empty."""

    name: str | None
    store: Store
    tables: Mapping[str, Any]  # Their parts.
    summary: Mapping[str, Any]
    fingerprint: str | None = None  # What its `_SUCCESS` holds.


def _objections(summary: Mapping[str, Any], graph: StagesSoFar, options: ClusterOptions) -> list[str]:
    """Return the reasons why the previous labels would be a poor start for the search, if there are any."""
    now = later_defaults(GraphOptions) | graph["ingest"].stage["recipe"]["options"] | options.values_of(ClusterOptions)
    reasons = [f"{flag(name)} has changed" for name in _GOAL if summary["options"][name] != now[name]]
    is_rough = summary["quality"]["stopped_early"] and options.time_limit is None
    return reasons + ["the previous run was cut short"] * is_rough


def _damaged(lost: LostPart) -> InputError:
    """Return the error for a previous run that has lost a part."""
    return InputError(f"--previous {lost.store} cannot be carried on: {lost.path} is missing or damaged. {_WAY_OUT}")


def cluster_from_previous(
    engine: "Engine", graph: StagesSoFar, started: float, options: ClusterOptions, earlier: Earlier
) -> StageResult:
    """Run the cluster stage with the `earlier` run's labels as its start and the source of its ids.

    The stage is also told of any reasons why those labels are a poor start. Raises `InputError` if a part of the
    earlier run is missing or damaged.
    """
    from graphc_pipeline.stages.cluster.previous import Previous
    from graphc_pipeline.storage.tables import Table

    labels, clusters = (Table(earlier.store, earlier.tables.get(name, [])) for name in NEEDED)
    objections = _objections(earlier.summary, graph, options) if earlier.summary else []
    try:
        previous = Previous(earlier.name, labels, clusters, earlier.summary, objections)
        result = cluster_graph(engine, graph, started, options, previous)
    except LostPart as lost:
        if lost.store == earlier.store.name and lost.path in [
            part["path"] for part in (*labels.parts, *clusters.parts)
        ]:
            raise _damaged(lost) from None  # The job would delete it, in the hope of making it again.
        raise
    result.stats[CHANGES]["previous_key"] = earlier.fingerprint
    return result


def _plan(cold: StagePlan, options: ClusterOptions, previous: Folder, is_first: bool) -> StagePlan:
    """Turn `cold`, the plan of a clustering from scratch, into one that follows the run in `previous`.

    With `is_first` there is no run to follow, and the plan starts a series of runs. Otherwise this raises `InputError`
    if the previous labels or clusters are damaged. The plan fails when it is run if the labels in `previous` have been
    replaced since.
    """
    seen, home = labels_fingerprint(previous.stages), previous.store
    if not is_first:
        stage = previous.stages["cluster"]
        try:
            previous.require({**stage, "tables": {name: stage["tables"][name] for name in NEEDED}})
        except LostPart as lost:
            raise _damaged(lost) from None

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        # The job may since have finished a commit, and moved the parts.
        if labels_fingerprint(previous.stages) != seen:
            raise GraphCError(f"{home} was replaced just as this started; run the same command again.")
        earlier = Earlier(None, home, {}, {})
        if not is_first:
            stage = previous.stages["cluster"]
            earlier = Earlier(home.name, home, stage["tables"], summary_of(previous.manifest), stage["key"])
        return cluster_from_previous(engine, graph, started, options, earlier)

    return StagePlan("cluster", {**cold.config, "previous": None if is_first else seen}, run)


def plan_from_another(graph_fingerprint: str, options: ClusterOptions, store: Store) -> StagePlan:
    """Plan a clustering that follows the finished run in another folder."""
    previous = Folder.to_read(store)
    if not previous.stages:
        raise InputError(
            f"--previous {store} holds no run of graphc. Only --out itself may be empty, on the first night."
        )
    if "cluster" not in previous.stages or not previous.is_finished:
        raise InputError(
            f"--previous {store} is unfinished: it has no {SUCCESS}. Let graphc run or graphc cluster finish it first."
        )
    return _plan(cluster_plan(graph_fingerprint, options), options, previous, is_first=False)


def plan_in_place(graph_fingerprint: str, options: ClusterOptions, folder: Folder) -> StagePlan:
    """Plan a clustering that follows the one in its own `folder`, or starts a series if there is none.

    If neither the graph nor the options are new, this is the plan of what the folder holds already. Running that plan
    raises an error if the stored clustering followed an earlier one, which is gone. If a commit was interrupted,
    `folder` takes on that commit's manifest.
    """
    was_committing = folder.follow_commit_log()
    cold, stored = cluster_plan(graph_fingerprint, options), folder.stages.get("cluster")
    if stored is None:
        if not folder.stages and folder.store.entry(SUMMARY) is not None:
            raise InputError(f"--previous {folder.store}: {MANIFEST} is missing. Restore it, or choose another --out.")
        log.info("%s holds no clustering to carry on from, so this is its first", folder.store)
        return _plan(cold, options, folder, is_first=True)
    if (stored["recipe"]["graph"], stored["recipe"]["options"]) != (graph_fingerprint, cold.config["options"]):
        if was_committing:
            log.warning("the last run died as it published; changes/ will be since its result, not the one before")
        return _plan(cold, options, folder, is_first=False)
    if "previous" not in stored["recipe"]:
        return cold
    if stored["recipe"]["previous"] is None:
        return _plan(cold, options, folder, is_first=True)

    def refuse(*_: object) -> StageResult:
        try:
            folder.require(stored)
        except LostPart as lost:
            cause = f"{lost.store}/{lost.path} is missing or damaged, and the run that it was carried on from is gone"
            way_out = _WAY_OUT if lost.path.startswith(NEEDED) else "The next run with new input carries the ids on."
            raise InputError(f"{cause}, so it cannot be rebuilt. {way_out}") from None
        raise GraphCError(f"{folder.store} was replaced just as this started; run the same command again.")

    return dataclasses.replace(cold, config=stored["recipe"], run=refuse)
