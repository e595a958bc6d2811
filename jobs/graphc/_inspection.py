"""Run the jobs that question a run, in a folder or in memory: validate, consensus, describe, report and explain."""

import dataclasses
import html
from typing import Any

from graphc._calls import ConsensusCall, DescribeCall, ExplainCall, ReportCall, ValidateCall
from graphc._jobs import finished, graph_of, ingested, opener_for, run_in, unless_replaced, why_unvalidated
from graphc._lending import with_folders
from graphc._names import add_names, find_by_title, name_files
from graphc._notebook import ReportPath, framed
from graphc._result import Run, home_of, memory_of
from graphc._wording import closing_summary
from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.install import how_to_install
from graphc_pipeline.job import Job, StagePlan
from graphc_pipeline.options import ClusterOptions, EngineOptions
from graphc_pipeline.plans import components_plan, consensus_plan, describe_plan, tables_of, validate_plan
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.manifest import MANIFEST, REPORT, current_stages, has_stale_validation, summary_of
from graphc_pipeline.storage.parts import LostPart

_MOST_EDGES_UNASKED = 1_000_000  # For which merely showing a result in a notebook makes its report.


def _add_stages(folder: Folder, options: EngineOptions, *plans: StagePlan) -> None:
    """Run stages that add to a folder's result. An earlier one of a kind is replaced once the new one is whole."""
    home = graph_of(folder, options.storage_options)["ingest"].store
    source = Folder.to_read(home) if "source" in folder.manifest else None
    with unless_replaced(source or folder):
        Job(folder, plans, True, opener_for(options, folder.store, [(home, MANIFEST)]), source).run()


def validate_run(given: ValidateCall) -> dict[str, Any]:
    """Validate a finished run and return the results."""
    with with_folders(given) as call:
        folder = finished(call.folder, call.storage_options)
        _add_stages(folder, call, validate_plan(folder, call.rounds))
    return dict(summary_of(folder.manifest)["validation"])


def take_consensus(given: ConsensusCall) -> dict[str, Any]:
    """Take the consensus of an ingested graph, after finding its components if need be, and return its summary."""
    with with_folders(given) as call:
        folder = ingested(call.folder, call.storage_options)
        key = graph_of(folder, call.storage_options)["ingest"].stage["key"]
        components = [] if "source" in folder.manifest else [components_plan(key)]
        _add_stages(folder, call, *components, consensus_plan(key, call))
    return dict(summary_of(folder.manifest)["consensus"])


def describe_folder(call: DescribeCall) -> Folder:
    """Describe the finished run in a folder, and return the folder. Without new names, a description stays as it is."""
    folder = finished(call.folder, call.storage_options)
    described = current_stages(folder.stages).get("describe")
    if call.names is not None or described is None or not folder.is_intact(described):
        _add_stages(folder, call, describe_plan(folder, *name_files(call)))
    return folder


def describe_run(given: DescribeCall) -> Run:
    """Describe a finished run, and return it with its new tables."""
    with with_folders(given) as call:
        folder = describe_folder(call)
    if isinstance(given.folder, Run) and memory_of(given.folder):
        return given.folder
    return run_in(folder, call.storage_options)


def _page_of(given: ReportCall) -> tuple[str, str]:
    """Write the report of a run, and return its path and its HTML. For a result in memory, only the latter lasts.

    The run is described first, unless it has been and no other names are given. Raises `InputError` rather than
    overwrite a page that graphc did not write.
    """
    try:
        from graphc._report.page import write_report
    except ModuleNotFoundError as error:
        raise InputError(f"The report needs {error.name}: {how_to_install('report')}.") from None
    with with_folders(given) as call:
        folder = finished(call.folder, call.storage_options)
        folder.refuse_if_kept()
        if folder.store.entry(REPORT) is not None and not folder.has_our_report():
            raise InputError(f"{folder.store}/{REPORT} was not written by graphc; move it out of the way.")
        return write_report(describe_folder(call), call, is_in_memory=memory_of(given.folder) is not None)


def report_on(call: ReportCall) -> ReportPath:
    """Write the report of a run, and return its path."""
    path, page = _page_of(call)
    return ReportPath.of_temporary(page) if memory_of(call.folder) else ReportPath.of(path, page)


def shown_in_notebook(run: Run) -> str | None:
    """Return a run's summary and report as HTML, or None if it has no report and one would take long or be written."""
    try:
        if memory_of(run) and run.summary["graph"]["edges"] <= _MOST_EDGES_UNASKED:
            _, page = _page_of(ReportCall(run))
        elif (folder := Folder.to_read(home_of(run))).has_our_report():
            if summary_of(folder.manifest)["run"] != run.summary.get("run"):
                return None
            page = folder.store.read(REPORT).decode()
        else:
            return None
    except GraphCError:  # The notebook then shows the summary as text.
        return None
    return f"<pre>{html.escape(closing_summary(run.summary))}</pre>{framed(page)}"


def explain_vertex(given: ExplainCall) -> dict[str, Any]:
    """Return the explanation of one vertex of a finished run."""
    is_plain = isinstance(given.id, str) or (hasattr(given.id, "__index__") and not isinstance(given.id, bool))
    if not is_plain and not memory_of(given.folder):  # There the caller's ids may be of any type.
        raise InputError(f"The id must be text or a whole number, not a {type(given.id).__name__}.")
    with with_folders(given) as call:
        return _explain_in_folder(call)


def _explain_in_folder(call: ExplainCall) -> dict[str, Any]:
    """Return the explanation of the vertex with an id, or else a title, with the names that are given or stored."""
    from graphc_pipeline.stages.explain import explain, find_one_vertex
    from graphc_pipeline.stages.lookup import find_vertices
    from graphc_pipeline.stages.quality import objective_of

    folder, files = finished(call.folder, call.storage_options), name_files(call)
    graph = graph_of(folder, call.storage_options)
    tables, options = tables_of(graph), ClusterOptions(**graph["cluster"].stage["recipe"]["options"])
    objective = objective_of(graph["ingest"].stage["facts"], options)
    objective = dataclasses.replace(objective, max_clusters=options.max_clusters, min_size=options.min_size)
    with unless_replaced(folder):
        wanted, row = str(call.id), None
        if (has_titles := bool(files.files) or "names" in tables) and not find_vertices(tables["vertices"], [wanted]):
            row = find_by_title(files, tables, wanted, call.kind)
        on_titles = "No title holds it either." if has_titles else "To look for a title, pass --names FILE."
        found = explain(tables, row or find_one_vertex(tables["vertices"], wanted, call.kind, on_titles), objective)
        neighbors = [neighbor for connection in found["edges"] for neighbor in connection.get("neighbors", ())]
        add_names(files, [found, *neighbors], tables)
        if folder.is_replaced():
            raise LostPart(folder.store.name, MANIFEST)  # Columns were read unchecked, perhaps from two results.
    verdict = summary_of(folder.manifest).get("validation", {}).get("verdict")
    return found | {
        "verdict": verdict,
        "note": why_unvalidated(folder) if has_stale_validation(folder.manifest) else None,
    }
