"""Graphs that are already in memory: the same stages, in this process and on an in-memory store."""

import contextlib
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from graphc._calls import ClusterEdgesCall, CutCall, takes
from graphc._result import Run

if TYPE_CHECKING:
    import pyarrow as pa

    from graphc_pipeline.options import ClusterOptions
    from graphc_pipeline.storage.folder import Folder


@dataclass(frozen=True)
class HararyCut:
    """The best single cut of each component."""

    sides: "pa.Table"
    """One row per vertex: `id`, `kind`, `vertex`, `side` (0 or 1) and `piece` (its connected part of that side)."""
    flipped: "pa.Table"
    """The edges whose sign balancing would flip: `source` and `target` ids, and the original `sign`."""
    quality: dict[str, Any]
    """The measures of the pieces, as in a summary."""


@contextlib.contextmanager
def _in_memory(call: CutCall, clustering: "ClusterOptions | None") -> Iterator[tuple["Folder", int]]:
    """A folder with the graph and its components, clustered if asked, and the threads to use."""
    import pyarrow as pa
    import pyarrow.parquet as pq
    from dask.system import CPU_COUNT

    from graphc._frames import as_table
    from graphc_pipeline.execution.engine import InlineEngine
    from graphc_pipeline.job import Job
    from graphc_pipeline.plans import cluster_plan, components_plan, ingest_plan
    from graphc_pipeline.storage.folder import Folder
    from graphc_pipeline.storage.inputs import list_inputs
    from graphc_pipeline.storage.store import Store

    table, options = as_table(call)
    root, threads = Store(f"memory://graphc-{uuid.uuid4().hex}"), call.threads or CPU_COUNT
    try:
        pq.write_table(table, sink := pa.BufferOutputStream(), compression="none")
        root.write("edges", [sink.getvalue()])
        files, out = list_inputs([f"{root}/edges"], None, None), Store(f"{root}/out")
        plans = [ingest_plan(files, lambda: files, options, options)]
        plans += [components_plan(plans[0].key), *([cluster_plan(plans[0].key, clustering)] if clustering else [])]
        folder = Folder(out)
        Job(folder, plans, False, lambda _: contextlib.nullcontext(InlineEngine(out, threads))).run()
        yield folder, threads
    finally:
        root.remove(root.listing())


@takes(ClusterEdgesCall)
def cluster_edges(call: ClusterEdgesCall) -> Run:
    """Cluster an Arrow table, a pandas or Polars frame, three arrays or a SciPy sparse matrix.

    The labels are those that `run` gives for the same rows in a file.
    """
    from graphc._jobs import run_in

    with _in_memory(call, call) as (folder, _):
        stored = run_in(folder, None)
        tables = {name: stored.table(name) for stage in folder.stages.values() for name in stage["tables"]}
    return Run(stored.summary | {"inputs": []}, list(tables), tables.__getitem__)


@takes(CutCall)
def harary_cut(call: CutCall) -> HararyCut:
    """The best single Harary cut of a graph in any form that `cluster_edges` takes."""
    from graphc._jobs import run_in
    from graphc_pipeline.stages.cluster.single_cut import single_cut

    with _in_memory(call, None) as (folder, threads):
        stored = run_in(folder, None)
        tables = [stored.table(name) for name in ("vertices", "edges", "components")]
    return HararyCut(*single_cut(tables[0], tables[1], tables[2], stored.summary["graph"], call, threads))
