"""Plan a cluster stage that starts from a previous run and keeps its cluster ids. That may be the run it replaces."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from graphc_ingestion.errors import ChangeError, GraphCError, InputError
from graphc_pipeline.events import log
from graphc_pipeline.job import StagePlan, StagesSoFar
from graphc_pipeline.nights import gate
from graphc_pipeline.options import ClusterOptions, GraphOptions, NightOptions, flag, later_defaults
from graphc_pipeline.plans import cluster_graph, cluster_plan
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.history import History, lowest_unused_id
from graphc_pipeline.storage.manifest import (
    CHANGES,
    COMMUNITIES,
    CONSTRAINTS,
    MANIFEST,
    ROLES,
    SUCCESS,
    SUMMARY,
    StageConfig,
    StageResult,
    labels_fingerprint,
    next_id_after,
    summary_of,
)
from graphc_pipeline.storage.parts import LostPart
from graphc_pipeline.storage.store import Store

if TYPE_CHECKING:
    from graphc_pipeline.execution.tasks.engine import Engine

# Where one of these differs, the previous labels answer another question.
_GOAL = ("method", "alpha", "beta", "resolution", "balance", "max_clusters", "min_size")
_MEANING = ("weighted", "neutral", "threshold", "values", "missing", "distances", "signs", "center")
_WAY_OUT = (
    "Restore it, as graphc rollback --to can from a run that graphc history lists, or start afresh, with new cluster "
    "ids, by --overwrite in place of --previous."
)


class Earlier(NamedTuple):
    """The finished run to start from. Before the first night there is none, and all of this is empty."""

    name: str | None
    store: Store
    tables: Mapping[str, Any]  # Their parts. Its edges are among them only if they are still at hand.
    summary: Mapping[str, Any]
    fingerprint: str | None = None  # What its `_SUCCESS` holds.
    first_new_id: int = 0  # Runs that were discarded may have used the ids below this.
    graph: str | None = None  # The fingerprint of its ingest.


def tables_needed(options: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the tables of a run with these options that the next run cannot do without."""
    tree = ("splits", COMMUNITIES) if options["method"] == "nested" else ()
    return ("labels", "clusters", *tree)


def _objections(summary: Mapping[str, Any], graph: StagesSoFar, options: ClusterOptions) -> list[str]:
    """Return the reasons why the previous labels would be a poor start for the search, if there are any."""
    ingest = graph["ingest"].stage
    now = later_defaults(GraphOptions) | ingest["recipe"]["options"] | ingest["facts"]["options"]
    now |= options.values_of(ClusterOptions) | options.terms_in_force()
    then = later_defaults(GraphOptions) | summary["options"]
    reasons = [f"{flag(name)} has changed" for name in (*_GOAL, *_MEANING) if then[name] != now[name]]
    before, read = ({tuple(kind["columns"][:3]) for kind in run["detected"]} for run in (summary, ingest["facts"]))
    if summary["options"].get("columns", now["columns"]) != now["columns"] and before != read:
        reasons.append("--columns has changed")
    is_rough = summary["quality"]["stopped_early"] and options.time_limit is None
    return reasons + ["the previous run was cut short"] * is_rough


def _is_extended(graph: StagesSoFar, earlier: Earlier) -> bool:
    """Say whether the graph was made by adding files to that of the `earlier` run, and still knows its new vertices."""
    store, ingest = graph["ingest"]
    if (
        not (roles := ingest["tables"].get(ROLES))
        or not earlier.graph
        or ingest["facts"]["ledger"]["extends"] != earlier.graph
    ):
        return False
    is_whole = all(store.entry(part["path"]) == (part["bytes"], part["stamp"]) for part in roles)
    return is_whole and sum(part["known"] for part in roles) == earlier.summary["graph"]["vertices"]


def _damaged(lost: LostPart) -> InputError:
    """Return the error for a previous run that has lost a part."""
    return InputError(f"--previous {lost.store} cannot be carried on: {lost.path} is missing or damaged. {_WAY_OUT}")


def cluster_from_previous(
    engine: "Engine", graph: StagesSoFar, started: float, options: NightOptions, earlier: Earlier
) -> StageResult:
    """Run the cluster stage with the `earlier` run's labels as its start and the source of its ids.

    The stage is also told of any reasons why those labels are a poor start. Raises `InputError` if a part of the
    earlier run is missing or damaged. If the runs share no vertex it raises that too, or under a gate `ChangeError`.
    """
    from graphc_pipeline.stages.cluster.previous import NoSharedVertex, Previous
    from graphc_pipeline.storage.tables import Table

    names = ("labels", "clusters", "edges", "splits", COMMUNITIES, CONSTRAINTS)
    tables = {name: Table(earlier.store, earlier.tables.get(name, [])) for name in names}
    objections = _objections(earlier.summary, graph, options) if earlier.summary else []
    previous = Previous(
        earlier.name,
        **tables,
        summary=earlier.summary,
        objections=objections,
        first_new_id=earlier.first_new_id,
        is_extended=_is_extended(graph, earlier),
    )
    if options.max_change is not None and earlier.summary and not previous.edges.parts:
        log.warning(
            "the previous run's edges are no longer at hand, so --max-change sees only how their number changed"
        )
    try:
        result = cluster_graph(engine, graph, started, options, previous)
    except LostPart as lost:
        paths = [part["path"] for table in tables.values() for part in table.parts]
        if lost.store == earlier.store.name and lost.path in paths:
            raise _damaged(lost) from None  # The job would delete it, in the hope of making it again.
        raise
    except NoSharedVertex as error:
        if options.max_change is None or options.max_change == 1:
            raise
        raise ChangeError(
            f"Nothing was published under --max-change, since all the previous vertices are gone: {error}"
        ) from None
    changes = result.stats[CHANGES]
    changes["previous_key"] = earlier.fingerprint
    if earlier.summary:
        changes["shares"] = gate.shares_of(changes, earlier.summary["graph"], graph["ingest"].stage["facts"]["graph"])
    return result


def under_the_gate(plan: StagePlan, options: NightOptions) -> StagePlan:
    """Return the plan of a night's clustering, with the review that decides whether it is published."""
    return dataclasses.replace(plan, review=functools.partial(gate.review, limit=options.max_change))


def _earlier(previous: Folder, name: str, first_new_id: int) -> Earlier:
    """Return the finished run in a folder as one to start from, with its edges if the folder holds them undamaged."""
    stage, ingest = previous.stages["cluster"], previous.stages.get("ingest")
    edges = {"edges": ingest["tables"]["edges"]} if ingest else {}
    if ingest and not previous.is_intact({**ingest, "tables": edges}):
        edges = {}
    return Earlier(
        name,
        previous.store,
        stage["tables"] | edges,
        summary_of(previous.manifest),
        stage["key"],
        first_new_id,
        stage["recipe"]["graph"],
    )


def _first_night(config: StageConfig, options: NightOptions, out: Folder) -> StagePlan:
    """Plan a clustering that follows none, and starts a series of runs in `out`."""
    seen = labels_fingerprint(out.stages)

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        if labels_fingerprint(out.stages) != seen:
            raise GraphCError(f"{out.store} was replaced just as this started; run the same command again.")
        earlier = Earlier(None, out.store, {}, {}, first_new_id=config.get("first_new_id", 0))
        return cluster_from_previous(engine, graph, started, options, earlier)

    return StagePlan("cluster", config, run)


def _following(cold: StagePlan, options: NightOptions, previous: Folder, name: str, out: Folder) -> StagePlan:
    """Turn `cold`, the plan of a clustering from scratch, into one that follows the run in `previous`.

    New ids start above all that `out` and `previous` have ever used. This raises `InputError` if the previous labels or
    clusters are damaged. The plan fails when it is run if the labels in `previous` have been replaced since.
    """
    seen, stage = labels_fingerprint(previous.stages), previous.stages["cluster"]
    needed = tables_needed(stage["recipe"]["options"])
    try:
        previous.require({**stage, "tables": {table: stage["tables"][table] for table in needed}})
    except LostPart as lost:
        raise _damaged(lost) from None
    config: StageConfig = {**cold.config, "previous": seen}
    stored = out.stages["cluster"]["recipe"] if "cluster" in out.stages else config
    if stored is not config and all(stored.get(key) == config.get(key) for key in (*config, "constraints")):
        config = stored  # `out` holds this very night already, and its own ids must not make it look new.
    elif (unused := max(map(lowest_unused_id, (out, previous)))) > next_id_after(stage["facts"]):
        config["first_new_id"] = unused

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        # The job may since have finished a commit, and moved the parts.
        if labels_fingerprint(previous.stages) != seen:
            raise GraphCError(f"{previous.store} was replaced just as this started; run the same command again.")
        earlier = _earlier(previous, name, config.get("first_new_id", 0))
        return cluster_from_previous(engine, graph, started, options, earlier)

    return under_the_gate(StagePlan("cluster", config, run), options)


def plan_from_another(graph_fingerprint: str, options: NightOptions, store: Store, out: Folder) -> StagePlan:
    """Plan a clustering for `out` that follows the finished run in another folder."""
    previous = Folder.to_read(store)
    if not previous.stages:
        raise InputError(
            f"--previous {store} holds no run of graphc. Only --out itself may be empty, on the first night."
        )
    if "cluster" not in previous.stages and (current := History(previous).current()):
        previous = current.folder
    elif "cluster" not in previous.stages or not previous.is_finished:
        raise InputError(
            f"--previous {store} is unfinished: it has no {SUCCESS}. Let graphc run or graphc cluster finish it first."
        )
    out.follow_commit_log()
    return _following(cluster_plan(graph_fingerprint, options), options, previous, store.name, out)


def plan_in_place(graph_fingerprint: str, options: NightOptions, folder: Folder) -> StagePlan:
    """Plan a clustering that follows the current run of its own `folder`, or starts a series if there is none.

    If the graph, options and constraints are not new, this is the plan of what the folder holds. Running that plan
    raises an error if the stored clustering followed an earlier one. If a commit was interrupted, `folder` takes on
    that commit's manifest.
    """
    was_committing = folder.follow_commit_log()
    cold, stored, name = cluster_plan(graph_fingerprint, options), folder.stages.get("cluster"), folder.store.name
    if stored is None:
        if not folder.stages and folder.store.entry(SUMMARY) is not None:
            raise InputError(f"--previous {folder.store}: {MANIFEST} is missing. Restore it, or choose another --out.")
        if current := History(folder).current():  # The top-level labels went with their graph.
            return _following(cold, options, current.folder, name, folder)
        log.info("%s holds no clustering to carry on from, so this is its first", folder.store)
        config: StageConfig = {**cold.config, "previous": None}
        if unused := lowest_unused_id(folder):
            config["first_new_id"] = unused
        return _first_night(config, options, folder)
    if any(stored["recipe"].get(key) != cold.config.get(key) for key in ("graph", "options", "constraints")):
        if was_committing:
            log.warning("the last run died as it published; changes/ will be since its result, not the one before")
        return _following(cold, options, folder, name, folder)
    if "previous" not in stored["recipe"]:
        return cold
    if stored["recipe"]["previous"] is None:
        return _first_night(stored["recipe"], options, folder)

    def refuse(*_: object) -> StageResult:
        try:
            folder.require(stored)
        except LostPart as lost:
            cause = f"{lost.store}/{lost.path} is missing or damaged, and depends on the runs before it"
            is_needed = lost.path.startswith(tables_needed(stored["recipe"]["options"]))
            way_out = _WAY_OUT if is_needed else "The next run with new input carries the ids on."
            raise InputError(f"{cause}, so it cannot be rebuilt. {way_out}") from None
        raise GraphCError(f"{folder.store} was replaced just as this started; run the same command again.")

    return dataclasses.replace(cold, config=stored["recipe"], run=refuse)
