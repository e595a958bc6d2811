"""From the arguments of a call to a job on a folder."""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from graphc._calls import ComponentsCall, IngestCall, ScoreCall
from graphc._result import Run
from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.events import log
from graphc_pipeline.job import EngineOpener, Job, StagesSoFar
from graphc_pipeline.options import ClusterOptions, EngineOptions, Location, ObjectiveOptions, flag
from graphc_pipeline.plans import as_stored, cluster_plan, components_plan, ingest_plan, tables_of
from graphc_pipeline.storage.claim import Claim
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.inputs import InputFile, list_inputs
from graphc_pipeline.storage.manifest import MANIFEST, SUCCESS, Stage, difference, refuse_bad_rows, summary_of
from graphc_pipeline.storage.parts import LostPart
from graphc_pipeline.storage.store import Store

if TYPE_CHECKING:
    import pyarrow as pa

    from graphc_pipeline.execution.engine import Engine
    from graphc_pipeline.execution.tasks import Result, Task

Storage = Mapping[str, Any] | None


def _opener(options: EngineOptions, out: Store, visible: Sequence[tuple[Store, str]]) -> EngineOpener:
    def open_for(claim: Claim) -> contextlib.AbstractContextManager["Engine"]:
        from graphc_pipeline.execution.clients import open_engine

        return open_engine(options, out, [*visible, (out, claim.path)], claim.check)

    return open_for


@contextlib.contextmanager
def _unless_replaced(folder: Folder) -> Iterator[None]:
    """To a reader, a part that a later run has replaced looks like a damaged one."""
    try:
        yield
    except LostPart:
        if Folder(folder.store).stages != folder.stages:
            raise GraphCError(f"{folder.store} has been replaced since it was opened; open it again.") from None
        raise


def run_alone(options: EngineOptions, folder: Folder, plan: str, task: "Task[Result]") -> "Result":
    """Run one task that writes nothing to the folder."""
    from graphc_pipeline.execution.clients import open_engine

    with _unless_replaced(folder), open_engine(options, folder.store, [(folder.store, MANIFEST)], None) as engine:
        return engine.run(plan, [task])[0]


def _own_stages(folder: Folder) -> dict[str, tuple[Store, Stage]]:
    return {name: (folder.store, stage) for name, stage in folder.stages.items()}


def graph_of(folder: Folder, storage: Storage) -> StagesSoFar:
    """All the stages of a run, with those of the graph that it clusters if that is elsewhere."""
    if (source := folder.manifest.get("source")) is None:
        return _own_stages(folder)
    origin, made_from = Folder(Store(source["folder"], storage)), f"{folder.store} is a clustering of the graph in"
    if "ingest" not in origin.stages:
        raise InputError(f"{made_from} {origin.store}, which is no longer there; put that folder back.")
    stored, now = source["stages"]["ingest"], origin.stages["ingest"]
    if stored["key"] != now["key"]:
        change = difference(stored["recipe"], now["recipe"])
        raise InputError(
            f"{made_from} {origin.store}, which has since been replaced: {change}. "
            f"Run graphc cluster {origin.store} --out {folder.store} --overwrite."
        )
    graph = {name: (origin.store, origin.stages.get(name, stage)) for name, stage in source["stages"].items()}
    return graph | _own_stages(folder)


def run_in(folder: Folder, storage: Storage) -> Run:
    source = folder.manifest.get("source")
    stages = (source["stages"] if source else {}) | folder.stages
    own_tables = [name for stage in folder.stages.values() for name in stage["tables"]]

    def load(name: str) -> "pa.Table":
        import pyarrow as pa

        with _unless_replaced(folder):
            graph = _own_stages(folder) if name in own_tables else graph_of(folder, storage)
            return pa.concat_tables(tables_of(graph)[name].read())

    return Run(summary_of(folder.manifest), [name for stage in stages.values() for name in stage["tables"]], load)


def _ingested(location: Location, storage: Storage) -> Folder:
    folder = Folder(Store(location, storage))
    if not folder.stages:
        raise InputError(f"{folder.store} holds no ingested graph; make one with graphc ingest or graphc run.")
    return folder


def finished(location: Location, storage: Storage) -> Folder:
    folder = _ingested(location, storage)
    if "cluster" not in folder.stages or folder.store.entry(SUCCESS) is None:
        raise InputError(
            f"{folder.store} holds no finished clustering (there is no {SUCCESS}); run graphc cluster on it."
        )
    return folder


def from_inputs(call: IngestCall, clustering: ClusterOptions | None) -> Run:
    out = Store(call.out, call.storage_options)
    locations = [call.inputs] if isinstance(call.inputs, str | os.PathLike) else list(call.inputs)

    def list_files() -> list[InputFile]:
        return list_inputs(locations, out, call.storage_options)

    files = list_files()
    folder, plans = Folder(out), [ingest_plan(files, list_files, call, call)]
    plans[0] = as_stored(plans[0], folder, call.overwrite)
    if (stored := folder.stages.get("ingest")) and stored["key"] == plans[0].key:
        refuse_bad_rows(stored["facts"]["graph"], stored["facts"]["first_rejects"], call.max_bad_rows)
    if clustering:
        plans += [components_plan(plans[0].key), cluster_plan(plans[0].key, clustering)]
    Job(folder, plans, call.overwrite, _opener(call, out, [(files[0].store, ""), (files[-1].store, "")])).run()
    return run_in(folder, call.storage_options)


def from_folder(call: ComponentsCall, clustering: ClusterOptions | None, out: Location | None) -> Run:
    folder = _ingested(call.folder, call.storage_options)
    if source := folder.manifest.get("source"):
        raise InputError(f"{folder.store} holds only a clustering; its graph is in {source['folder']}.")
    folder.require(folder.stages["ingest"])
    key, other = folder.stages["ingest"]["key"], Folder(Store(out, call.storage_options)) if out else folder
    components = Job(folder, [components_plan(key)], call.overwrite, _opener(call, folder.store, []))
    if clustering and other.store.name != folder.store.name:
        if "ingest" in other.stages:
            raise InputError(f"{other.store} holds a graph of its own; choose another --out.")
        if "components" not in folder.stages or not folder.is_intact(folder.stages["components"]):
            components.run()
        opener = _opener(call, other.store, [(folder.store, MANIFEST)])
        Job(other, [cluster_plan(key, clustering)], call.overwrite, opener, source=folder).run()
        return run_in(other, call.storage_options)
    if clustering:
        components.plans = [*components.plans, cluster_plan(key, clustering)]
    components.run()
    return run_in(folder, call.storage_options)


def score_labels(call: ScoreCall) -> dict[str, Any]:
    from graphc_pipeline.execution.tasks import Task
    from graphc_pipeline.stages.quality import objective_of
    from graphc_pipeline.stages.score import score

    folder = _ingested(call.folder, call.storage_options)
    graph = graph_of(folder, call.storage_options)
    tables, is_bipartite = tables_of(graph), graph["ingest"][1]["facts"]["options"]["bipartite"]
    made_with = summary_of(folder.manifest)["options"]
    for name, value in call.values_of(ObjectiveOptions).items():
        if made_with.get(name, value) != value:
            log.info("scoring with %s %s; this folder's own clustering had %s", flag(name), value, made_with[name])
    labels, truth = (
        list_inputs([place], None, call.storage_options) if place else [] for place in (call.labels, call.truth)
    )
    arguments = (
        tables["vertices"],
        tables["edges"],
        is_bipartite,
        objective_of(graph["ingest"][1]["facts"], call),
        labels,
        truth,
    )
    return run_alone(call, folder, "scoring", Task(score, arguments, 48 * tables["vertices"].rows, has_receipt=False))
