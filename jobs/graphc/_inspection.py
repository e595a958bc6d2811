"""Run the jobs that question a finished run: its validation, and the explanation of a vertex."""

import dataclasses
from typing import Any

from graphc._calls import ExplainCall, ValidateCall
from graphc._jobs import finished, graph_of, opener_for, unless_replaced, why_unvalidated
from graphc_ingestion.errors import InputError
from graphc_pipeline.job import Job
from graphc_pipeline.options import ClusterOptions
from graphc_pipeline.plans import tables_of, validate_plan
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.manifest import MANIFEST, has_stale_validation, summary_of
from graphc_pipeline.storage.parts import LostPart


def validate_run(call: ValidateCall) -> dict[str, Any]:
    """Validate a finished run and return the results. An earlier validation is replaced once the new one is whole."""
    folder = finished(call.folder, call.storage_options)
    home = graph_of(folder, call.storage_options)["ingest"].store
    source = Folder.to_read(home) if "source" in folder.manifest else None
    opener = opener_for(call, folder.store, [(home, MANIFEST)])
    with unless_replaced(source or folder):
        Job(folder, [validate_plan(folder, call.rounds)], True, opener, source).run()
    return dict(summary_of(folder.manifest)["validation"])


def explain_vertex(call: ExplainCall) -> dict[str, Any]:
    """Return the explanation of one vertex of a finished run, with names if they were asked for."""
    from graphc._names import add_names, name_files
    from graphc_pipeline.stages.explain import explain, find_one_vertex
    from graphc_pipeline.stages.quality import objective_of

    if isinstance(call.id, bool) or not (isinstance(call.id, str) or hasattr(call.id, "__index__")):
        raise InputError(f"The id must be text or a whole number, not a {type(call.id).__name__}.")
    folder, files = finished(call.folder, call.storage_options), name_files(call)
    graph = graph_of(folder, call.storage_options)
    tables, options = tables_of(graph), ClusterOptions(**graph["cluster"].stage["recipe"]["options"])
    objective = objective_of(graph["ingest"].stage["facts"], options)
    objective = dataclasses.replace(objective, max_clusters=options.max_clusters, min_size=options.min_size)
    with unless_replaced(folder):
        found = explain(tables, find_one_vertex(tables["vertices"], str(call.id), call.kind), objective)
        neighbors = [neighbor for connection in found["edges"] for neighbor in connection.get("neighbors", ())]
        add_names(files, [found, *neighbors], tables["vertices"])
        if folder.is_replaced():
            raise LostPart(folder.store.name, MANIFEST)  # Columns were read unchecked, perhaps from two results.
    verdict = summary_of(folder.manifest).get("validation", {}).get("verdict")
    return found | {
        "verdict": verdict,
        "note": why_unvalidated(folder) if has_stale_validation(folder.manifest) else None,
    }
