"""Plan each stage: its config, and the function that runs it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from graphc_ingestion.errors import GraphCError
from graphc_pipeline.events import log
from graphc_pipeline.job import StagePlan, StagesSoFar
from graphc_pipeline.options import ClusterOptions, GraphOptions, ReadOptions
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.manifest import StageConfig, StageResult, fits, labels_fingerprint
from graphc_pipeline.storage.parts import digest

if TYPE_CHECKING:
    from graphc_pipeline.execution.tasks.engine import Engine
    from graphc_pipeline.stages.cluster.previous import Previous
    from graphc_pipeline.storage.tables import Table


def tables_of(graph: StagesSoFar) -> dict[str, "Table"]:
    """Return all the tables of these stages, by name."""
    from graphc_pipeline.storage.tables import Table

    return {name: Table(store, parts) for store, stage in graph.values() for name, parts in stage["tables"].items()}


def _mutable(files: Sequence[InputFile]) -> list[dict[str, Any]]:
    """Return the records of the inputs that could change under a run. A lake table's snapshot cannot."""
    return [file.record() for file in files if not file.columns]


def ingest_plan(
    files: Sequence[InputFile],
    list_again: Callable[[], Sequence[InputFile]],
    options: GraphOptions,
    reading: ReadOptions,
) -> StagePlan:
    """Plan the ingest of these files. It fails if `list_again` shows afterwards that they have changed."""
    records = [file.record() for file in files]

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        from graphc_pipeline.stages.ingest.stage import ingest

        product = ingest(
            engine, files, options, reading, isinstance(options, ClusterOptions) and options.resolution > 0
        )
        if _mutable(list_again()) != _mutable(files):
            raise GraphCError("The inputs changed while they were being read; run again once they are complete.")
        return product

    return StagePlan("ingest", {"inputs": records, "options": options.config_of(GraphOptions)}, run)


def as_stored(plan: StagePlan, folder: Folder, overwrite: bool) -> StagePlan:
    """Return the plan, with the stored stage's fingerprint if an earlier release wrote the same config another way.

    This lets the stored stage be reused. If only the size of an input was stored, it warns, or with `overwrite` returns
    the plan unchanged so that the input is read again. It also warns if the stored config held a credential.
    """
    stored = folder.stages.get(plan.name)
    if stored is None or stored["key"] == plan.fingerprint or not fits(stored["recipe"], plan.config):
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


def cluster_graph(
    engine: "Engine", graph: StagesSoFar, started: float, options: ClusterOptions, previous: "Previous | None" = None
) -> StageResult:
    """Run the cluster stage on the graph that the earlier stages have made."""
    from graphc_pipeline.stages.cluster.stage import cluster

    stats = {name: stage["facts"] for name, (_, stage) in graph.items()}
    return cluster(engine, stats, tables_of(graph), options, started, previous=previous)


def cluster_plan(graph_fingerprint: str, options: ClusterOptions) -> StagePlan:
    """Plan a clustering of an ingested graph, from nothing."""
    config: StageConfig = {"graph": graph_fingerprint, "options": options.config_of(ClusterOptions)}
    return StagePlan("cluster", config, functools.partial(cluster_graph, options=options))


def validate_plan(folder: Folder, rounds: int) -> StagePlan:
    """Plan the validation of the clustering that `folder` holds now."""
    graph_fingerprint, labels = folder.stages["cluster"]["recipe"]["graph"], str(labels_fingerprint(folder.stages))

    def run(engine: "Engine", graph: StagesSoFar, started: float) -> StageResult:
        from graphc_pipeline.stages.validate.stage import validate

        stages = {name: stage for name, (_, stage) in graph.items()}
        if labels_fingerprint(stages) != labels:
            raise GraphCError(f"{folder.store} was replaced just as this started; run the same command again.")
        return validate(engine, stages, tables_of(graph), rounds)

    return StagePlan("validate", {"graph": graph_fingerprint, "labels": labels, "options": {"rounds": rounds}}, run)
