"""From the arguments of a call to a job on a folder."""

import contextlib
import dataclasses
import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from graphc._adapters.side_tables import with_constraints_read
from graphc._calls import ComponentsCall, FolderOptions, IngestCall, NightlyOptions, Place, ScoreCall
from graphc._result import Run, home_of
from graphc_ingestion.errors import GraphCError, InputError, InputWarning
from graphc_pipeline.events import log, log_input_warnings
from graphc_pipeline.execution.resources.compiling import compiling_ahead
from graphc_pipeline.job import EngineOpener, Job, StagePlan, StagesSoFar, StoredStage
from graphc_pipeline.nights.planning import plan_from_another, plan_in_place
from graphc_pipeline.nights.publishing import is_published, open_target, publish_labels, refuse_misplaced
from graphc_pipeline.option_parsers import version_or_time
from graphc_pipeline.options import ClusterOptions, EngineOptions, ObjectiveOptions, WriteOptions, flag
from graphc_pipeline.plans import as_stored, cluster_plan, components_plan, ingest_plan, tables_of
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.history import History
from graphc_pipeline.storage.inputs import InputFile, Listing, list_inputs
from graphc_pipeline.storage.lease import Lease
from graphc_pipeline.storage.manifest import (
    MANIFEST,
    SUCCESS,
    TABLES,
    current_stages,
    difference,
    has_stale_validation,
    public_tables,
    refuse_bad_rows,
    summary_of,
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


def compiling_for(options: object) -> contextlib.AbstractContextManager[None]:
    """Return a context in which the search is compiled ahead of its use, if these are the options of one."""
    if isinstance(options, ClusterOptions) and options.method != "paper":
        from dask.system import CPU_COUNT

        return compiling_ahead(options.terms_in_force()["resolution"], getattr(options, "threads", None) or CPU_COUNT)
    return contextlib.nullcontext()


def opener_for(options: EngineOptions, out: Store, visible: Sequence[tuple[Store, str]]) -> EngineOpener:
    """Return the function with which a job opens its engine, once it holds the lease on `out`."""

    @contextlib.contextmanager
    def open_for(lease: Lease) -> Iterator["Engine"]:
        from graphc_pipeline.execution.clients import open_engine

        with open_engine(options, out, [*visible, (out, lease.path)], lease.check) as engine, compiling_for(options):
            yield engine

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
    """Return the stages stored in a folder, without those made from labels that have since been replaced."""
    return {name: StoredStage(folder.store, stage) for name, stage in current_stages(folder.stages).items()}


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
    if "consensus" in origin.stages:
        graph["consensus"] = StoredStage(origin.store, origin.stages["consensus"])
    return graph | _own_stages(folder)


def run_in(folder: Folder, storage: Storage, *, is_reused: bool = False) -> Run:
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

    names = [name for stage in stages.values() for name in public_tables(stage)]
    absent = dict.fromkeys(TABLES["validate"] if "cluster" in own else (), why_unvalidated(folder))
    absent |= dict.fromkeys(TABLES["describe"] if "cluster" in own else (), "graphc.describe writes it.")
    absent["consensus"] = f"graphc.consensus writes it{', best in the folder of the graph' * bool(source)}."
    absent = {name: f"{how} If that has been done since, open the folder again." for name, how in absent.items()}
    return Run(summary_of(folder.manifest), names, load, home=folder.store, absent=absent, is_reused=is_reused)


def ingested(location: Place, storage: Storage) -> Folder:
    """Open a folder, and raise an error unless it holds some finished stage."""
    folder = Folder.to_read(store_at(location, storage))
    if not folder.stages:
        raise InputError(f"{folder.store} holds no ingested graph; make one with graphc ingest or graphc run.")
    return folder


def finished(location: Place, storage: Storage) -> Folder:
    """Open a folder, and raise an error unless it holds a finished clustering."""
    folder = ingested(location, storage)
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
    return _Clustering(plan_from_another(graph_fingerprint, options, previous, out), [(previous, MANIFEST)])


def _carry_out(job: Job, call: WriteOptions, listing: Listing | None = None, *, before: Job | None = None) -> Run:
    """Run a job, after any job that must come `before` it, and return its result, or with `dry_run` only a forecast.

    After a clustering, the labels go to the table of `--publish`, and runs beyond `--keep` are deleted. That table is
    checked before any work starts. A warning about a suspect night is issued as `InputWarning`.
    """
    folder, clustering = job.folder, call if isinstance(call, FolderOptions) else None
    inputs = listing.places if listing else ()
    if target := open_target(clustering.publish, call.storage_options) if clustering and clustering.publish else None:
        refuse_misplaced(target.name, inputs, folder.store)
        target.published_run()
    if call.dry_run:
        from graphc._dry_run import dry_run

        return dry_run(job, call, listing, (before.preview() if before else {}) | job.preview())
    if before:
        before.run()
    is_reused = job.run()
    if clustering:
        history = History(folder)
        if (target and not is_published(folder, target)) or not history.is_tidy(clustering.keep):
            with folder.leased():
                if target:
                    publish_labels(folder, target)
                history.tidy(clustering.keep)
        if not is_reused and history.runs() and not clustering.previous:
            log.warning(
                "without --previous, the cluster ids of %s have started again; graphc rollback undoes that",
                folder.store,
            )
        if not is_reused:
            log_input_warnings(suspicions := folder.stages["cluster"]["facts"].get("warnings", ()))
            warn_of(suspicions)
    return run_in(folder, call.storage_options, is_reused=is_reused)


def from_inputs(call: IngestCall, clustering: NightlyOptions | None) -> Run:
    """Ingest files or a Dask frame, and cluster the graph if `clustering` is given."""
    out = store_at(call.out, call.storage_options)
    inputs: Any = call.inputs
    if hasattr(inputs, "to_delayed"):
        from graphc._adapters.dask_frames import staged

        with staged(call, out) as (listing, options):
            return _from_files(lambda: listing, out, dataclasses.replace(call, **options), clustering)
    is_listed = isinstance(inputs, Iterable) and not isinstance(inputs, str) and not hasattr(inputs, "columns")
    locations: list[Any] = list(inputs) if is_listed else [inputs]
    if not all(isinstance(location, str | os.PathLike) for location in locations):
        raise InputError(
            "The inputs must be paths, URLs or a Dask frame; for a graph in memory, call cluster_edges. "
            "To keep the result of a pandas frame in a folder, pass dask.dataframe.from_pandas(frame)."
        )
    as_of = None if call.as_of is None else version_or_time(call.as_of)
    list_files = functools.partial(
        list_inputs, locations, call.storage_options, out=out, hints=call.hints(), as_of=as_of
    )
    return _from_files(list_files, out, call, clustering)


def _from_files(
    list_files: Callable[[], Listing], out: Store, call: IngestCall, clustering: NightlyOptions | None
) -> Run:
    """Ingest the files that `list_files` returns, cluster the graph if `clustering` is given, and return the run.

    The input's warnings are issued as `InputWarning`. A stored ingest that is reused is checked against
    `call.max_bad_rows` again.
    """
    vertices = list_inputs([call.vertices], call.storage_options).files if call.vertices else []
    others = list(vertices)
    if clustering:
        clustering, files = with_constraints_read(clustering, call.encoding, call.storage_options)
        others += files
    listing, folder = list_files().without(others)._replace(vertices=vertices), Folder(out)
    earlier = [folder]
    if clustering and clustering.previous is not None:
        previous = store_at(clustering.previous, call.storage_options)
        earlier = [folder] if previous.real().name == out.real().name else [Folder.to_read(previous), folder]
    is_frame = hasattr(call.inputs, "to_delayed")  # Its files are new each time.
    plan = ingest_plan(listing, lambda: list_files().without(others), call, call, None if is_frame else earlier)
    plans = [as_stored(plan, listing, folder, call.overwrite)]
    if (stored := folder.stages.get("ingest")) and stored["key"] == plans[0].fingerprint:
        refuse_bad_rows(stored["facts"]["graph"], stored["facts"]["first_rejects"], call.max_bad_rows)
        log_input_warnings(stored["facts"].get("warnings", ()))
    visible, is_night = [(file.store, "") for file in (listing.files[0], listing.files[-1], *vertices[:1])], False
    if clustering:
        last = _plan_clustering(plans[0].fingerprint, clustering, folder, call.storage_options)
        plans += [components_plan(plans[0].fingerprint), last.plan]
        visible, is_night = visible + last.visible, last.is_in_place
    job = Job(folder, plans, call.overwrite or is_night, opener_for(call, out, visible), is_night=is_night)
    run = _carry_out(job, call, listing)
    warn_of(run.summary["warnings"] if call.dry_run else folder.stages["ingest"]["facts"].get("warnings", ()))
    return run


def from_folder(call: ComponentsCall, clustering: NightlyOptions | None, out: Place | None) -> Run:
    """Find the components of an ingested graph, cluster it if `clustering` is given, and return the run.

    The components go into the graph's own folder, and so does the clustering unless `out` names another. Raises
    `InputError` if `call.folder` holds no graph itself, or if another `out` holds a graph of its own.
    """
    folder = ingested(call.folder, call.storage_options)
    if source := folder.manifest.get("source"):
        raise InputError(f"{folder.store} holds only a clustering; its graph is in {source['folder']}, so give that.")
    folder.require(folder.stages["ingest"])
    key = folder.stages["ingest"]["key"]
    other = Folder(store_at(out, call.storage_options)) if out else folder
    components = Job(folder, [components_plan(key)], call.overwrite, opener_for(call, folder.store, []))
    if clustering is None:
        return _carry_out(components, call)
    target = folder if other.store.name == folder.store.name else other
    if target is not folder and "ingest" in other.stages:
        raise InputError(f"{other.store} holds a graph of its own; choose another --out.")
    clustering, _ = with_constraints_read(
        clustering, folder.stages["ingest"]["recipe"]["options"]["encoding"], call.storage_options
    )
    last = _plan_clustering(key, clustering, target, call.storage_options)
    overwrite, is_night = call.overwrite or last.is_in_place, last.is_in_place
    if target is folder:
        opener = opener_for(call, folder.store, last.visible)
        return _carry_out(Job(folder, [components_plan(key), last.plan], overwrite, opener, is_night=is_night), call)
    has_components = "components" in folder.stages and folder.is_intact(folder.stages["components"])
    opener = opener_for(call, other.store, [(folder.store, MANIFEST), *last.visible])
    job = Job(other, [last.plan], overwrite, opener, source=folder, is_night=is_night)
    return _carry_out(job, call, before=None if has_components else components)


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
    return list_inputs([store.resolve("labels") if is_run else store]).files


def score_labels(call: ScoreCall) -> dict[str, Any]:
    """Return the measures of some labels on an ingested graph."""
    from graphc_pipeline.execution.tasks.task import Task
    from graphc_pipeline.stages.quality import objective_of
    from graphc_pipeline.stages.score import MEMORY_PER_VERTEX, score

    folder = ingested(call.folder, call.storage_options)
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
