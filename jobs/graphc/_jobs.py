"""From the arguments of a call to a job on a folder."""

import contextlib
import dataclasses
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from graphc._calls import ComponentsCall, IngestCall, Place, ScoreCall
from graphc._result import Run, home_of
from graphc_ingestion.errors import GraphCError, InputError, InputWarning
from graphc_pipeline.events import log, log_doubts
from graphc_pipeline.job import EngineOpener, Job, StagesSoFar
from graphc_pipeline.options import ClusterOptions, EngineOptions, ObjectiveOptions, flag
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


def store_at(place: Place, storage: Storage) -> Store:
    """A run brings the storage options that it was opened with."""
    if not isinstance(place, Run | str | os.PathLike):
        raise InputError(f"A folder or file must be given as a path, a URL or a Run, not as a {type(place).__name__}.")
    return home_of(place) if isinstance(place, Run) else Store(place, storage)


def warn_of(doubts: Sequence[str]) -> None:
    """At the caller's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals["__name__"].partition(".")[0] in ("graphc", "contextlib"):
        frame, level = frame.f_back, level + 1
    for doubt in doubts:
        warnings.warn(doubt, InputWarning, stacklevel=level)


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
    origin, made_from = (
        Folder(folder.store.elsewhere(source["folder"], storage)),
        f"{folder.store} is a clustering of the graph in",
    )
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

    names = [name for stage in stages.values() for name in stage["tables"]]
    return Run(summary_of(folder.manifest), names, load, home=folder.store)


def _ingested(location: Place, storage: Storage) -> Folder:
    folder = Folder(store_at(location, storage))
    if not folder.stages:
        raise InputError(f"{folder.store} holds no ingested graph; make one with graphc ingest or graphc run.")
    return folder


def finished(location: Place, storage: Storage) -> Folder:
    folder = _ingested(location, storage)
    if "cluster" not in folder.stages or folder.store.entry(SUCCESS) is None:
        raise InputError(
            f"{folder.store} holds no finished clustering (there is no {SUCCESS}); run graphc cluster on it."
        )
    return folder


def from_inputs(call: IngestCall, clustering: ClusterOptions | None) -> Run:
    out = store_at(call.out, call.storage_options)
    inputs: Any = call.inputs
    if hasattr(inputs, "to_delayed"):
        from graphc._forms.dask_frames import staged

        with staged(call, out) as (files, options):
            return _from_files(lambda: files, out, dataclasses.replace(call, **options), clustering)
    is_listed = isinstance(inputs, Iterable) and not isinstance(inputs, str) and not hasattr(inputs, "columns")
    locations: list[Any] = list(inputs) if is_listed else [inputs]
    if not all(isinstance(location, str | os.PathLike) for location in locations):
        raise InputError("The inputs must be paths, URLs or a Dask frame; for a graph in memory, call cluster_edges.")
    places = [Store(location, call.storage_options) for location in locations]
    return _from_files(lambda: list_inputs(places, out), out, call, clustering)


def _from_files(
    list_files: Callable[[], list[InputFile]], out: Store, call: IngestCall, clustering: ClusterOptions | None
) -> Run:
    files = list_files()
    folder, plans = Folder(out), [ingest_plan(files, list_files, call, call)]
    plans[0] = as_stored(plans[0], folder, call.overwrite)
    if (stored := folder.stages.get("ingest")) and stored["key"] == plans[0].key:
        refuse_bad_rows(stored["facts"]["graph"], stored["facts"]["first_rejects"], call.max_bad_rows)
        log_doubts(stored["facts"].get("warnings", ()))
    if clustering:
        plans += [components_plan(plans[0].key), cluster_plan(plans[0].key, clustering)]
    Job(folder, plans, call.overwrite, _opener(call, out, [(files[0].store, ""), (files[-1].store, "")])).run()
    warn_of(folder.stages["ingest"]["facts"].get("warnings", ()))
    return run_in(folder, call.storage_options)


def from_folder(call: ComponentsCall, clustering: ClusterOptions | None, out: Place | None) -> Run:
    folder = _ingested(call.folder, call.storage_options)
    if source := folder.manifest.get("source"):
        raise InputError(f"{folder.store} holds only a clustering; its graph is in {source['folder']}.")
    folder.require(folder.stages["ingest"])
    key, other = folder.stages["ingest"]["key"], Folder(store_at(out, call.storage_options)) if out else folder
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


def _label_files(place: Place, storage: Storage) -> list[InputFile]:
    """Of the folder of a run, those of its labels."""
    store = store_at(place, storage)
    is_run = (store.info() or {}).get("type") == "directory" and store.entry(MANIFEST) is not None
    return list_inputs([finished(place, storage).store.resolve("labels") if is_run else store], None)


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
    labels, truth = (_label_files(place, call.storage_options) if place else [] for place in (call.labels, call.truth))
    arguments = (
        tables["vertices"],
        tables["edges"],
        is_bipartite,
        objective_of(graph["ingest"][1]["facts"], call),
        labels,
        truth,
    )
    return run_alone(call, folder, "scoring", Task(score, arguments, 48 * tables["vertices"].rows, has_receipt=False))
