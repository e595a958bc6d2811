"""From the arguments of a call to a job on a folder."""

import contextlib
import dataclasses
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from graphc._calls import ComponentsCall, IngestCall, NightlyOptions, Place, ScoreCall
from graphc._result import Run, home_of
from graphc_ingestion.errors import GraphCError, InputError, InputWarning
from graphc_pipeline.events import log, log_input_warnings
from graphc_pipeline.job import EngineOpener, Job, StagePlan, StagesSoFar, StoredStage
from graphc_pipeline.nights.planning import plan_from_another, plan_in_place
from graphc_pipeline.options import EngineOptions, ObjectiveOptions, flag
from graphc_pipeline.plans import as_stored, cluster_plan, components_plan, ingest_plan, tables_of
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.inputs import InputFile, list_inputs
from graphc_pipeline.storage.lease import Lease
from graphc_pipeline.storage.manifest import (
    MANIFEST,
    SUCCESS,
    TABLES,
    difference,
    has_stale_validation,
    refuse_bad_rows,
    summary_of,
    validation_of,
)
from graphc_pipeline.storage.parts import LostPart
from graphc_pipeline.storage.store import Store

if TYPE_CHECKING:
    import pyarrow as pa

    from graphc_pipeline.execution.tasks.engine import Engine
    from graphc_pipeline.execution.tasks.task import Result, Task

Storage = Mapping[str, Any] | None


def store_at(place: Place, storage: Storage) -> Store:
    """Return the store at a path, a URL or a run's folder. A run brings the storage options that it was opened with."""
    if not isinstance(place, Run | str | os.PathLike):
        raise InputError(f"A folder or file must be given as a path, a URL or a Run, not as a {type(place).__name__}.")
    return home_of(place) if isinstance(place, Run) else Store(place, storage)


def warn_of(messages: Sequence[str]) -> None:
    """Issue an `InputWarning` for each message, at the line of the caller's own code."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("graphc", "contextlib"):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, InputWarning, stacklevel=level)


def opener_for(options: EngineOptions, out: Store, visible: Sequence[tuple[Store, str]]) -> EngineOpener:
    """Return the function with which a job opens its engine, once it holds the lease on `out`."""

    def open_for(lease: Lease) -> contextlib.AbstractContextManager["Engine"]:
        from graphc_pipeline.execution.clients import open_engine

        return open_engine(options, out, [*visible, (out, lease.path)], lease.check)

    return open_for


@contextlib.contextmanager
def unless_replaced(folder: Folder) -> Iterator[None]:
    """Turn a `LostPart` raised in the block into an error that says the folder was replaced, if it was.

    To a reader, a replaced result looks like a lost file. If the folder was not replaced, the `LostPart` propagates.
    """
    try:
        yield
    except LostPart:
        if folder.is_replaced():
            raise GraphCError(f"{folder.store} has been replaced since it was opened; open it again.") from None
        raise


def run_alone(options: EngineOptions, folder: Folder, plan: str, task: "Task[Result]") -> "Result":
    """Open an engine, run one task on it, and return the task's result.

    No lease is taken, so the task must write nothing to the folder. `plan` is the title of its batch.
    """
    from graphc_pipeline.execution.clients import open_engine

    with unless_replaced(folder), open_engine(options, folder.store, [(folder.store, MANIFEST)], None) as engine:
        return engine.run(plan, [task])[0]


def _own_stages(folder: Folder) -> dict[str, StoredStage]:
    """Return the stages stored in a folder, without a validation of labels that have since been replaced."""
    is_validated = validation_of(folder.manifest) is not None
    return {
        name: StoredStage(folder.store, stage)
        for name, stage in folder.stages.items()
        if name != "validate" or is_validated
    }


def why_unvalidated(folder: Folder) -> str:
    """Return a sentence on why a clustering has no validation, and how to get one."""
    if has_stale_validation(folder.manifest):
        return "This clustering has been replaced since it was validated; run graphc validate again."
    return "This clustering has not been validated; run graphc validate to learn whether its clusters are real."


def graph_of(folder: Folder, storage: Storage) -> StagesSoFar:
    """Return all the stages of a run, with those of the graph that it clusters if that is in another folder.

    Raises `InputError` if that other folder no longer holds a graph, or if its graph has since been replaced.
    """
    if (source := folder.manifest.get("source")) is None:
        return _own_stages(folder)
    origin = Folder.to_read(folder.store.elsewhere(source["folder"], storage))
    made_from = f"{folder.store} is a clustering of the graph in"
    if "ingest" not in origin.stages:
        raise InputError(f"{made_from} {origin.store}, which is no longer there; put that folder back.")
    stored, now = source["stages"]["ingest"], origin.stages["ingest"]
    if stored["key"] != now["key"]:
        change = difference(stored["recipe"], now["recipe"])
        is_nightly = "previous" in folder.stages["cluster"]["recipe"]
        raise InputError(
            f"{made_from} {origin.store}, which has since been replaced: {change}. Run graphc cluster {origin.store} "
            f"--out {folder.store} {f'--previous {folder.store}' if is_nightly else '--overwrite'}, with its options."
        )
    graph = {
        name: StoredStage(origin.store, origin.stages.get(name, stage)) for name, stage in source["stages"].items()
    }
    return graph | _own_stages(folder)


def run_in(folder: Folder, storage: Storage) -> Run:
    """Return the public `Run` for a folder. Its tables are read when they are asked for."""
    source = folder.manifest.get("source")
    own = {name: stage for name, (_, stage) in _own_stages(folder).items()}
    stages = (source["stages"] if source else {}) | own
    own_tables = [name for stage in own.values() for name in stage["tables"]]

    def load(name: str) -> "pa.Table":
        import pyarrow as pa

        with unless_replaced(folder):
            graph = _own_stages(folder) if name in own_tables else graph_of(folder, storage)
            return pa.concat_tables(tables_of(graph)[name].read())

    names = [name for stage in stages.values() for name in stage["tables"]]
    absent = dict.fromkeys(TABLES["validate"] if "cluster" in own else (), why_unvalidated(folder))
    return Run(summary_of(folder.manifest), names, load, home=folder.store, absent=absent)


def _ingested(location: Place, storage: Storage) -> Folder:
    """Open a folder, and raise an error unless it holds some finished stage."""
    folder = Folder.to_read(store_at(location, storage))
    if not folder.stages:
        raise InputError(f"{folder.store} holds no ingested graph; make one with graphc ingest or graphc run.")
    return folder


def finished(location: Place, storage: Storage) -> Folder:
    """Open a folder, and raise an error unless it holds a finished clustering."""
    folder = _ingested(location, storage)
    if "cluster" not in folder.stages or not folder.is_finished:
        raise InputError(
            f"{folder.store} holds no finished clustering (there is no {SUCCESS}). If a command was cut short, "
            "run it again with the same options; otherwise run graphc cluster on it."
        )
    return folder


class _Clustering(NamedTuple):
    """The plan of a cluster stage, and what running it asks of the job."""

    plan: StagePlan
    visible: list[tuple[Store, str]]  # What the workers must see besides.
    is_in_place: bool = False  # Then it is meant to replace what the folder holds.


def _plan_clustering(graph_fingerprint: str, options: NightlyOptions, out: Folder, storage: Storage) -> _Clustering:
    """Plan the cluster stage, which starts from scratch or carries on from the run in `options.previous`.

    That run may be in another folder or in `out` itself, where the new clustering will replace it.
    """
    if options.previous is None:
        return _Clustering(cluster_plan(graph_fingerprint, options), [])
    previous = store_at(options.previous, storage)
    if previous.real().name == out.store.real().name:
        return _Clustering(plan_in_place(graph_fingerprint, options, out), [], is_in_place=True)
    return _Clustering(plan_from_another(graph_fingerprint, options, previous), [(previous, MANIFEST)])


def from_inputs(call: IngestCall, clustering: NightlyOptions | None) -> Run:
    """Ingest files or a Dask frame, and cluster the graph if `clustering` is given."""
    out = store_at(call.out, call.storage_options)
    inputs: Any = call.inputs
    if hasattr(inputs, "to_delayed"):
        from graphc._adapters.dask_frames import staged

        with staged(call, out) as (files, options):
            return _from_files(lambda: files, out, dataclasses.replace(call, **options), clustering)
    is_listed = isinstance(inputs, Iterable) and not isinstance(inputs, str) and not hasattr(inputs, "columns")
    locations: list[Any] = list(inputs) if is_listed else [inputs]
    if not all(isinstance(location, str | os.PathLike) for location in locations):
        raise InputError(
            "The inputs must be paths, URLs or a Dask frame; for a graph in memory, call cluster_edges. "
            "To keep the result of a pandas frame in a folder, pass dask.dataframe.from_pandas(frame)."
        )
    places = [Store(location, call.storage_options) for location in locations]
    return _from_files(lambda: list_inputs(places, out), out, call, clustering)


def _from_files(
    list_files: Callable[[], list[InputFile]], out: Store, call: IngestCall, clustering: NightlyOptions | None
) -> Run:
    """Ingest the files that `list_files` returns, cluster the graph if `clustering` is given, and return the run.

    The input's warnings are issued as `InputWarning`. A stored ingest that is reused is checked against
    `call.max_bad_rows` again.
    """
    files = list_files()
    folder, plans = Folder(out), [ingest_plan(files, list_files, call, call)]
    plans[0] = as_stored(plans[0], folder, call.overwrite)
    if (stored := folder.stages.get("ingest")) and stored["key"] == plans[0].fingerprint:
        refuse_bad_rows(stored["facts"]["graph"], stored["facts"]["first_rejects"], call.max_bad_rows)
        log_input_warnings(stored["facts"].get("warnings", ()))
    visible, overwrite = [(files[0].store, ""), (files[-1].store, "")], call.overwrite
    if clustering:
        last = _plan_clustering(plans[0].fingerprint, clustering, folder, call.storage_options)
        plans += [components_plan(plans[0].fingerprint), last.plan]
        visible, overwrite = visible + last.visible, overwrite or last.is_in_place
    Job(folder, plans, overwrite, opener_for(call, out, visible)).run()
    warn_of(folder.stages["ingest"]["facts"].get("warnings", ()))
    return run_in(folder, call.storage_options)


def from_folder(call: ComponentsCall, clustering: NightlyOptions | None, out: Place | None) -> Run:
    """Find the components of an ingested graph, cluster it if `clustering` is given, and return the run.

    The components go into the graph's own folder, and so does the clustering unless `out` names another. Raises
    `InputError` if `call.folder` holds no graph itself, or if another `out` holds a graph of its own.
    """
    folder = _ingested(call.folder, call.storage_options)
    if source := folder.manifest.get("source"):
        raise InputError(f"{folder.store} holds only a clustering; its graph is in {source['folder']}, so give that.")
    folder.require(folder.stages["ingest"])
    key = folder.stages["ingest"]["key"]
    other = Folder(store_at(out, call.storage_options)) if out else folder
    components = Job(folder, [components_plan(key)], call.overwrite, opener_for(call, folder.store, []))
    if clustering is None:
        components.run()
        return run_in(folder, call.storage_options)
    target = folder if other.store.name == folder.store.name else other
    if target is not folder and "ingest" in other.stages:
        raise InputError(f"{other.store} holds a graph of its own; choose another --out.")
    last = _plan_clustering(key, clustering, target, call.storage_options)
    overwrite = call.overwrite or last.is_in_place
    if target is folder:
        Job(folder, [components_plan(key), last.plan], overwrite, opener_for(call, folder.store, last.visible)).run()
    else:
        if "components" not in folder.stages or not folder.is_intact(folder.stages["components"]):
            components.run()
        opener = opener_for(call, other.store, [(folder.store, MANIFEST), *last.visible])
        Job(other, [last.plan], overwrite, opener, source=folder).run()
    return run_in(target, call.storage_options)


def _label_files(place: Place | None, storage: Storage) -> list[InputFile]:
    """Return the files of labels at a place, or an empty list if no place is given.

    For the folder of a run, these are the files of its `labels` table. Raises `InputError` if that run is unfinished or
    is being replaced.
    """
    if place is None or (isinstance(place, str) and not place):
        return []
    store = store_at(place, storage)
    is_run = (store.info() or {}).get("type") == "directory" and store.entry(MANIFEST) is not None
    if is_run and finished(place, storage).store.entry(SUCCESS) is None:
        raise InputError(f"{store} is in the middle of being replaced; run its command again, or wait for it.")
    return list_inputs([store.resolve("labels") if is_run else store], None)


def score_labels(call: ScoreCall) -> dict[str, Any]:
    """Return the measures of some labels on an ingested graph."""
    from graphc_pipeline.execution.tasks.task import Task
    from graphc_pipeline.stages.quality import objective_of
    from graphc_pipeline.stages.score import MEMORY_PER_VERTEX, score

    folder = _ingested(call.folder, call.storage_options)
    graph = graph_of(folder, call.storage_options)
    tables, is_bipartite = tables_of(graph), graph["ingest"].stage["facts"]["options"]["bipartite"]
    made_with = summary_of(folder.manifest)["options"]
    for name, value in call.values_of(ObjectiveOptions).items():
        if made_with.get(name, value) != value:
            log.info("scoring with %s %s; this folder's own clustering had %s", flag(name), value, made_with[name])
    labels, truth = (_label_files(place, call.storage_options) for place in (call.labels, call.truth))
    arguments = (
        tables["vertices"],
        tables["edges"],
        is_bipartite,
        objective_of(graph["ingest"].stage["facts"], call),
        labels,
        truth,
    )
    memory = MEMORY_PER_VERTEX * tables["vertices"].rows
    return run_alone(call, folder, "scoring", Task(score, arguments, memory, is_checkpointed=False))
