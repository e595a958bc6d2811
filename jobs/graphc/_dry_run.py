"""Say what a command would read, reuse and need, without writing anything."""

from collections.abc import Mapping
from typing import Any

from dask.system import CPU_COUNT

from graphc._calls import IngestCall
from graphc._result import Run
from graphc_ingestion.errors import InputError
from graphc_pipeline.execution.tasks.engine import InlineEngine
from graphc_pipeline.job import Job
from graphc_pipeline.options import ClusterOptions, WriteOptions
from graphc_pipeline.stages import sizing
from graphc_pipeline.stages.ingest.preview import preview
from graphc_pipeline.storage.inputs import Listing
from graphc_pipeline.storage.manifest import Stage


def _size_of(ingest: Stage) -> sizing.GraphSize:
    """Return the size of a graph that has been ingested."""
    graph, stored = ingest["facts"]["graph"], sum(part["bytes"] for part in ingest["tables"]["vertices"])
    return sizing.GraphSize(graph["vertices"], graph["edges"], stored / graph["vertices"], "positive_weight" in graph)


def _no_table(name: str) -> Any:
    """Refuse to read a table of a dry run."""
    raise InputError(f"A dry run has no table {name!r}.")


def dry_run(job: Job, call: WriteOptions, listing: Listing | None, reused: Mapping[str, bool]) -> Run:
    """Return a run with no tables, whose summary says what `job` would do. `listing` is its input, if it has one.

    `reused` says of each stage whether a finished one would be taken.
    """
    workers = call.workers or 1
    threads = workers * (call.threads or max(CPU_COUNT // workers, 1))
    summary: dict[str, Any] = {
        "dry_run": True,
        "stages": {name: "reuse" if kept else "run" for name, kept in reused.items()},
    }
    needs, stored = [], (job.source or job.folder).stages.get("ingest")
    if listing and isinstance(call, IngestCall):
        found = preview(InlineEngine(job.folder.store, 1), listing, call, call)
        summary |= {"inputs": listing.records(), "detected": found.detected}
        summary |= {"files": found.files, "input_bytes": found.bytes, "warnings": found.warnings}
        graph = sizing.GraphSize(found.vertices, found.rows, found.id_bytes, call.weighted)
        needs += [] if reused["ingest"] else [sizing.ingest_need(found, call, threads)]
        stored = stored if stored and stored["key"] == job.plans[0].fingerprint else None
    if stored:
        graph = _size_of(stored)
    if not reused.get("components", True):
        needs.append(sizing.components_need(graph))
    if not reused.get("cluster", True) and isinstance(call, ClusterOptions):
        needs.append(sizing.cluster_need(graph, call, workers))
    # An object store copies what it publishes, and a night's own folder too. A file system renames and links.
    copies = 1 if job.folder.store.is_local else 2 + job.is_night
    processes = 1 + workers * bool(call.workers or call.memory_limit or call.scheduler or call.client)
    memory, disk = sizing.peaks(needs, processes, copies)
    summary |= {"graph": {"vertices": graph.vertices, "edges": graph.edges}, "is_estimate": not stored}
    return Run(summary | {"memory": memory, "disk": disk}, [], _no_table)
