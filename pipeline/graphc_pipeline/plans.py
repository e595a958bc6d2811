"""Plan each stage: its config, and the function that runs it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from graphc_ingestion.errors import GraphCError
from graphc_ingestion.side_tables.constraints import fingerprint_of
from graphc_pipeline.events import log
from graphc_pipeline.job import StagePlan, StagesSoFar
from graphc_pipeline.options import ClusterOptions, ConsensusOptions, GraphOptions, NightOptions, ReadOptions
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.inputs import InputFile, Listing
from graphc_pipeline.storage.manifest import RESULT, StageConfig, StageResult, fits, labels_fingerprint, summary_of
from graphc_pipeline.storage.parts import digest

if TYPE_CHECKING:
    from graphc_pipeline.execution.tasks.engine import Engine
    from graphc_pipeline.stages.cluster.previous import Previous
    from graphc_pipeline.storage.tables import Table


def tables_of(graph: StagesSoFar) -> dict[str, "Table"]:
    """Return all the tables of these stages, by name."""
    from graphc_pipeline.storage.tables import Table

    return {name: Table(store, parts) for store, stage in graph.values() for name, parts in stage["tables"].items()}


def _refuse_changed_inputs(read: Listing, now: Listing) -> None:
    """Raise an error if a file that was `read` has changed or gone since. A lake table's snapshot cannot have.

    Files that have arrived meanwhile are left for the next run.
    """
    records = {digest(file.record()) for file in now.files}
    for file in read.files:
        if file.name not in read.snapshots and digest(file.record()) not in records:
            raise GraphCError(f"{file.name} changed while it was being read; run again once it is complete.")
    if arrived := {file.name for file in now.files} - {file.name for file in read.files}:
        log.info("%s more input files have arrived meanwhile, and are left for the next run", f"{len(arrived):,}")


def ingest_plan(
    listing: Listing,
    list_again: Callable[[], Listing],
    options: GraphOptions,
    reading: ReadOptions,
    earlier: Sequence[Folder] | None,
) -> StagePlan:
    """Plan the ingest of the listed files. It fails if `list_again` shows afterwards that one of them has changed.

    The first of the `earlier` folders that holds a graph is added to, if the files allow. With None, no later ingest
    will add to this one either.
    """
    config: StageConfig = {"inputs": listing.records(), "options": options.config_of(GraphOptions)}

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        from graphc_pipeline.stages.ingest.stage import ingest, ingest_onto

        is_for_communities = isinstance(options, ClusterOptions) and options.terms_in_force()["resolution"] > 0
        work = functools.partial(
            ingest, engine, listing, options, reading, is_for_communities, keeps_ledger=earlier is not None
        )
        stored = [(folder.store, folder.stages["ingest"]) for folder in earlier or () if "ingest" in folder.stages]
        is_repair = "ingest" in graph and graph["ingest"].stage["recipe"] == config
        product = ingest_onto(*stored[0], listing, config, work) if stored and not is_repair else work()
        if any(file.name not in listing.snapshots for file in listing.files):
            _refuse_changed_inputs(listing, list_again())
        return product

    return StagePlan("ingest", config, run)


def _as_released(config: StageConfig, listing: Listing) -> StageConfig:
    """Return the config of an ingest as release 1.1 would have written it.

    That release stamped a lake table's files with the table's commit, and sorted `10` before `9`.
    """
    records = [file.record() | {"stamp": listing.snapshots.get(file.name, file.stamp)} for file in listing.files]
    if not any(file.is_chosen for file in listing.files) and not listing.snapshots:
        records.sort(key=lambda record: record["path"])
    return {**config, "inputs": records + config["inputs"][len(records) :]}


def as_stored(plan: StagePlan, listing: Listing, folder: Folder, overwrite: bool) -> StagePlan:
    """Return an ingest's plan, with the stored stage's fingerprint if an earlier release wrote it another way.

    This lets the stored stage be reused. If only the size of an input was stored, it warns, or with `overwrite` returns
    the plan unchanged so that the input is read again. It also warns if the stored config held a credential.
    """
    stored = folder.stages.get(plan.name)
    if stored is None or stored["key"] == plan.fingerprint:
        return plan
    if not any(fits(stored["recipe"], one) for one in (plan.config, _as_released(plan.config, listing))):
        return plan
    if unstamped := [file["path"] for file in stored["recipe"].get("inputs", ()) if not file["stamp"]]:
        if overwrite:
            return plan
        log.warning(
            "only the size of %s was stored, so a change could go unseen; --overwrite reads it again", unstamped[0]
        )
    if digest(stored["recipe"]) != stored["key"]:  # It was cleaned as it was read.
        log.warning("%s was stored with a credential in an input's address; delete it and run again", folder.store)
    return dataclasses.replace(plan, stored_fingerprint=stored["key"])


def components_plan(graph_fingerprint: str) -> StagePlan:
    """Plan the search for the connected components of an ingested graph."""

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        from graphc_pipeline.stages.components import components

        tables = tables_of(graph)
        return components(engine, tables["edges"], tables["vertices"].rows)

    return StagePlan("components", {"graph": graph_fingerprint, "options": {}}, run)


def consensus_plan(graph_fingerprint: str, options: ConsensusOptions) -> StagePlan:
    """Plan the consensus over the balanced states of an ingested graph."""

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        from graphc_core.harary.consensus import Sampling
        from graphc_pipeline.stages.consensus import consensus

        if graph["ingest"].stage["key"] != graph_fingerprint:
            raise GraphCError("The graph was replaced just as this started; run the same command again.")
        sampling = Sampling(options.iterations, options.trees, options.seed)
        return consensus(engine, tables_of(graph), graph["components"].stage["facts"]["sizes"], sampling)

    return StagePlan("consensus", {"graph": graph_fingerprint, "options": options.values_of(ConsensusOptions)}, run)


def cluster_graph(
    engine: "Engine", graph: StagesSoFar, started: float, options: NightOptions, previous: "Previous | None" = None
) -> StageResult:
    """Run the cluster stage on the graph that the earlier stages have made."""
    from graphc_pipeline.stages.cluster.constraints import find_pairs
    from graphc_pipeline.stages.cluster.stage import cluster

    stats = {name: stage["facts"] for name, (_, stage) in graph.items()}
    tables, pairs = tables_of(graph), None
    if options.constraints is not None:
        pairs = find_pairs(engine, options.constraints, tables["vertices"], stats["ingest"]["options"]["bipartite"])
    return cluster(engine, stats, tables, options, started, previous=previous, pairs=pairs)


def cluster_plan(graph_fingerprint: str, options: NightOptions) -> StagePlan:
    """Plan a clustering of an ingested graph, from nothing. Any constraints must have been read into a table."""
    config: StageConfig = {"graph": graph_fingerprint, "options": options.config_of(ClusterOptions)}
    if options.constraints is not None:
        config["constraints"] = fingerprint_of(options.constraints)
    return StagePlan("cluster", config, functools.partial(cluster_graph, options=options))


def _plan_on_labels(
    name: str, folder: Folder, options: dict[str, Any], work: Callable[["Engine", StagesSoFar], StageResult]
) -> StagePlan:
    """Plan a stage that is made from the clustering that `folder` holds now, and fails if that has been replaced."""
    graph_fingerprint, labels = folder.stages["cluster"]["recipe"]["graph"], str(labels_fingerprint(folder.stages))

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        if labels_fingerprint({name: stage for name, (_, stage) in graph.items()}) != labels:
            raise GraphCError(f"{folder.store} was replaced just as this started; run the same command again.")
        return work(engine, {name: stored for name, stored in graph.items() if name in RESULT})

    return StagePlan(name, {"graph": graph_fingerprint, "labels": labels, "options": options}, run)


def validate_plan(folder: Folder, rounds: int) -> StagePlan:
    """Plan the validation of the clustering that `folder` holds now."""

    def work(engine: "Engine", graph: StagesSoFar) -> StageResult:
        from graphc_pipeline.stages.validate.stage import validate

        return validate(engine, {name: stage for name, (_, stage) in graph.items()}, tables_of(graph), rounds)

    return _plan_on_labels("validate", folder, {"rounds": rounds}, work)


def describe_plan(folder: Folder, names: Sequence[InputFile], columns: Sequence[str] | None) -> StagePlan:
    """Plan the description of the clustering that `folder` holds now, with the titles in the files of `names`."""

    def work(engine: "Engine", graph: StagesSoFar) -> StageResult:
        from graphc_pipeline.stages.describe.stage import describe

        return describe(engine, tables_of(graph), summary_of(folder.manifest), names, columns)

    plan = _plan_on_labels("describe", folder, {"name_columns": list(columns)} if columns else {}, work)
    if names:
        plan.config["names"] = [file.record() for file in names]
    return plan
