"""Cluster graphs that are already in memory, by the same stages, in this process and on an in-memory store."""

import contextlib
import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from graphc._calls import ClusterEdgesCall, CutCall, NightlyOptions, takes
from graphc._phrases import counted
from graphc._result import InMemory, Run
from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.events import log_input_warnings

if TYPE_CHECKING:
    import pyarrow as pa

    from graphc._adapters.given import Given
    from graphc_pipeline.job import StagePlan
    from graphc_pipeline.storage.manifest import Manifest
    from graphc_pipeline.storage.store import Store


@dataclass(frozen=True)
class HararyCut:
    """The best single Harary cut of each component, as `harary_cut` returns it.

    Attributes
    ----------
    sides : pyarrow.Table
        One row for each vertex: `id`, `kind`, `vertex`, `side` (0 or 1) and `piece` (its connected part of that side).
    flipped : pyarrow.Table
        The edges whose sign balancing would flip: `source` and `target` ids, and the original `sign`.
    quality : dict
        The measures of the pieces, as in a summary.
    """

    sides: "pa.Table"
    flipped: "pa.Table"
    quality: dict[str, Any]

    def __repr__(self) -> str:
        pieces, flipped = counted(self.quality["clusters"], "piece"), counted(len(self.flipped), "edge")
        return f"<graphc.HararyCut: {pieces}, {flipped} flipped, loss {self.quality['loss']:.4f}>"


def _plan_clustering(graph_fingerprint: str, options: NightlyOptions, has_columns: bool, root: "Store") -> "StagePlan":
    """Plan the cluster stage. What it needs of a previous run is copied to `root`, each table as one part.

    Unless the caller `has_columns` among its options, a change of the columns is not held against the previous labels.
    """

    from graphc._jobs import finished, run_in
    from graphc._lending import write_whole
    from graphc_pipeline.nights.planning import Earlier, cluster_from_previous, tables_needed, under_the_gate
    from graphc_pipeline.plans import cluster_plan

    plan, previous = cluster_plan(graph_fingerprint, options), options.previous
    if previous is None:
        return plan
    run = previous if isinstance(previous, Run) else run_in(finished(previous, None), None)
    earlier_tables = {name: run.table(name) for name in tables_needed(run.summary["options"])}
    for name in ("edges", "constraints"):
        with contextlib.suppress(GraphCError):  # It may have had no constraints, and its graph may be gone.
            earlier_tables[name] = run.table(name)
    tables = {name: write_whole(root, name, table) for name, table in earlier_tables.items()}
    made_with = {name: value for name, value in run.summary["options"].items() if has_columns or name != "columns"}
    earlier = Earlier("the previous run", root, tables, run.summary | {"options": made_with})
    follow = functools.partial(cluster_from_previous, options=options, earlier=earlier)
    return under_the_gate(dataclasses.replace(plan, run=follow), options)


def _in_memory(call: CutCall, clustering: NightlyOptions | None) -> tuple["Manifest", dict[str, "pa.Table"], "Given"]:
    """Ingest a graph in memory, find its components, cluster it if asked, and issue any `InputWarning`.

    Returns the record of the stages, all their tables, and the graph as it was given.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq
    from dask.system import CPU_COUNT

    from graphc._adapters.any_form import as_given
    from graphc._adapters.given import TITLE
    from graphc._adapters.side_tables import files_of, with_constraints_read
    from graphc._jobs import compiling_for, warn_of
    from graphc_ingestion.detection.folders import refusal_with
    from graphc_pipeline.execution.tasks.engine import InlineEngine
    from graphc_pipeline.job import run_unpublished
    from graphc_pipeline.plans import components_plan, ingest_plan
    from graphc_pipeline.storage.inputs import InputFile, Listing
    from graphc_pipeline.storage.store import scratch_store
    from graphc_pipeline.storage.tables import Table
    from graphc_pipeline.storage.transient import TransientStore

    given = as_given(call)
    options = dataclasses.replace(call, **given.options)
    engine = InlineEngine(TransientStore(), call.threads or CPU_COUNT)
    with scratch_store() as root:
        try:
            sink = pa.BufferOutputStream()
            pq.write_table(given.table, sink, compression="none", use_dictionary=False, write_statistics=False)
        except pa.ArrowException as error:
            raise InputError(f"The edges must hold text or numbers ({error}).") from None
        root.write("input", [content := sink.getvalue()])
        listing = Listing([InputFile(root.resolve("input"), content.size, "", title=TITLE)])
        listing = listing._replace(vertices=files_of(call.vertices, "the vertices", ("id", "kind"), root, None))
        plans = [ingest_plan(listing, lambda: listing, options, options, None)]
        plans.append(components_plan(plans[0].fingerprint))
        if clustering:
            clustering, _ = with_constraints_read(clustering, call.encoding, None)
            plans.append(_plan_clustering(plans[0].fingerprint, clustering, bool(call.columns), root))
        try:
            with compiling_for(clustering):
                manifest = run_unpublished(plans, engine)
        except InputError as error:
            raise refusal_with(str(error), given.warnings) from None
    stages = manifest["stages"]
    suspicions, stats = stages["cluster"]["facts"].get("warnings", []) if clustering else [], stages["ingest"]["facts"]
    log_input_warnings(given.warnings + suspicions)
    stats["warnings"] = given.warnings + stats["warnings"]
    warn_of(stats["warnings"] + suspicions)
    parts = {name: parts for stage in stages.values() for name, parts in stage["tables"].items()}
    return manifest, {name: pa.concat_tables(Table(engine.store, own).read()) for name, own in parts.items()}, given


@takes(ClusterEdgesCall)
def cluster_edges(call: ClusterEdgesCall) -> Run:
    """Cluster a graph that is in memory.

    The labels are those that `run` gives for the same rows in a file.

    Parameters
    ----------
    edges : object
        A pandas, Polars or Arrow frame, a dense or sparse matrix, a networkx or igraph graph, a list of
        (source, target, value) triples, or three columns.

    Returns
    -------
    Run
        The clustering. Its `ids` and `membership` are in the caller's own types and order.

    Raises
    ------
    InputError
        An option is wrong, or `edges` cannot be read as a signed graph.
    ChangeError
        The graph or its clusters differ from `previous` by more than `max_change`.

    Warns
    -----
    InputWarning
        The input was read, but could also be meant another way. The text names the option for that.

    Examples
    --------
    >>> edges = [("a", "b", 1), ("b", "c", -1), ("a", "c", -1), ("c", "d", 1)]
    >>> result = graphc.cluster_edges(edges)
    >>> sorted(sorted(result.ids[result.membership == cluster]) for cluster in (0, 1))
    [['a', 'b'], ['c', 'd']]
    """
    from graphc._adapters.alignment import align
    from graphc_pipeline.storage.manifest import RESULT, TABLES, summary_of

    manifest, tables, given = _in_memory(call, call)
    summary: dict[str, Any] = summary_of(manifest) | {"inputs": []}
    aligned = align(given, tables["labels"], summary, has_declared=call.vertices is not None)
    absent = {table: f"graphc.{stage} adds it." for stage in TABLES.keys() - RESULT for table in TABLES[stage]}
    memory = InMemory(manifest, tables, len(given.sides[0].ids) if len(given.sides) == 2 else None)
    return Run(summary, tables, tables.__getitem__, memory=memory, aligned=aligned, absent=absent)


@takes(CutCall)
def harary_cut(call: CutCall) -> HararyCut:
    """Find the best single Harary cut of each component of a graph that is in memory.

    Parameters
    ----------
    edges : object
        A pandas, Polars or Arrow frame, a dense or sparse matrix, a networkx or igraph graph, a list of
        (source, target, value) triples, or three columns.

    Returns
    -------
    HararyCut
        The two sides, and the edges that disagree with them.

    Raises
    ------
    InputError
        An option is wrong, or `edges` cannot be read as a signed graph.

    Warns
    -----
    InputWarning
        The input was read, but could also be meant another way. The text names the option for that.

    Examples
    --------
    >>> edges = [("a", "b", 1), ("b", "c", -1), ("a", "c", -1), ("c", "d", 1)]
    >>> graphc.harary_cut(edges)
    <graphc.HararyCut: 2 pieces, 0 edges flipped, loss 0.0000>
    """
    from dask.system import CPU_COUNT

    from graphc_pipeline.stages.cluster.single_cut import single_cut
    from graphc_pipeline.storage.manifest import summary_of

    if call.method == "nested":
        raise InputError("The nested method makes no Harary cut; call cluster_edges with it.")
    manifest, tables, _ = _in_memory(call, None)
    vertices, edges, components = (tables[name] for name in ("vertices", "edges", "components"))
    counts = summary_of(manifest)["graph"]
    return HararyCut(*single_cut(vertices, edges, components, counts, call, call.threads or CPU_COUNT))
