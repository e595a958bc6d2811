"""Bring `--constraints` into the cluster stage: find their vertices, check them, and add their edges to the graph."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_core.graph.feasibility import Conflict, Pairs, links_of, needs_edge
from graphc_core.graph.links import Links
from graphc_ingestion.cleaning import ids
from graphc_ingestion.cleaning.pairs import Edges
from graphc_ingestion.errors import InputError
from graphc_ingestion.side_tables.constraints import KINDS as KIND_COLUMNS
from graphc_ingestion.side_tables.vertices import are_items
from graphc_ingestion.texts import Texts, as_bytes, from_arrow
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.components import joined_components
from graphc_pipeline.stages.ingest.linking import save_edges
from graphc_pipeline.stages.lookup import ordered_ids
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part, read_part
from graphc_pipeline.storage.tables import ITEM, KINDS, NODE, USER, Table, TablePart

_NAMED, _SHOWN_PAIRS = 10, 40


class Constrained(NamedTuple):
    """The edges that a graph gets for its constraints, and the components that it then has."""

    links: Part
    added: Table  # The edges.
    components: Table
    stats: Mapping[str, Any]  # As the components stage has them.
    table: TablePart  # Of `constraints/`.


def _find_in_part(context: TaskContext, vertices: Table, first: int, wanted: ids.Ordered) -> Part:
    """Save the number of each wanted id in one part of `vertices/`, whose vertices count from `first`, or -1."""
    (table,) = vertices.read(["id", "kind"], coded=["kind"])
    own = ids.Ordered(
        Texts(wanted.ids.offsets.copy(), as_bytes(wanted.ids.data)), wanted.kinds.copy(), wanted.hashes.copy()
    )
    places = ids.places_among(own, ordered_ids(table))
    return context.save_arrays("numbers", np.where(places < 0, places, places + np.int32(first)))


def _kinds_of(rows: pa.Table, is_bipartite: bool) -> np.ndarray:
    """Return the kind of each source and then of each target, as `vertices/` codes it."""
    if not is_bipartite:
        return np.full(2 * len(rows), NODE, np.uint8)
    kinds = pa.concat_arrays([rows[name].combine_chunks() for name in KIND_COLUMNS])
    if not pc.min(pc.binary_length(kinds)).as_py():
        raise InputError("The graph is bipartite, so --constraints also needs the columns source_kind and target_kind.")
    return np.where(are_items("--constraints", kinds), ITEM, USER).astype(np.uint8)


def find_pairs(engine: Engine, rows: pa.Table, vertices: Table, is_bipartite: bool) -> Pairs:
    """Return the distinct constraints in `rows` by vertex number. Ids that the graph lacks are named in an error."""
    texts = pa.concat_arrays([rows[end].combine_chunks() for end in ("source", "target")])
    distinct, tasks = ids.number(from_arrow(texts), _kinds_of(rows, is_bipartite)), []
    starts, (offsets, data) = ids.bucket_starts(distinct.hashes, len(vertices.parts)).tolist(), distinct.ids
    for index, (first, part) in enumerate(zip(vertices.starts, vertices.parts, strict=False)):
        if (low := starts[index]) < (high := starts[index + 1]):
            own = Texts(offsets[low : high + 1] - offsets[low], data[offsets[low] : offsets[high]])
            wanted = ids.Ordered(own, distinct.kinds[low:high], distinct.hashes[low:high])
            memory = 5 * part["bytes"] + 50 * part["rows"]
            tasks.append(Task(_find_in_part, (vertices.only(index, index + 1), first, wanted), memory))
    found = engine.run("finding the vertices of the constraints", tasks)
    numbers = np.concatenate([array_bytes.decode(read_part(engine.store, part))[0][0] for part in found])
    if len(unknown := np.flatnonzero(numbers < 0)):
        named = zip(
            distinct.kinds[unknown[:_NAMED]], distinct.ids.arrow().take(unknown[:_NAMED]).to_pylist(), strict=True
        )
        listed = ", ".join(f"{KINDS[kind]} {text.decode(errors='replace')!r}" for kind, text in named)
        raise InputError(
            f"The graph lacks {len(unknown):,} of the ids in --constraints: {listed}"
            f"{', ...' * (len(unknown) > _NAMED)}. Drop those rows, or give the ids a label with --vertices."
        )
    lower, higher = np.sort(numbers[distinct.numbers].reshape(2, -1), axis=0)
    signs = rows["sign"].to_numpy()
    kept = np.unique(np.array([lower, higher, signs], np.int32)[:, (lower != higher) | (signs < 0)], axis=1).copy()
    return Pairs(kept[0], kept[1], kept[2].astype(np.int8))


def read_pairs(constraints: Table) -> Pairs:
    """Return the pairs in the `constraints/` of a run."""
    ((sources, targets, signs),) = constraints.edges(is_weighted=False)
    return Pairs(sources, targets, signs)


def _refusal(conflict: Conflict, pairs: Pairs, vertices: Table, limit: int | None) -> InputError:
    """Return the error that shows the chain of constraints in a conflict."""
    shown = [(int(pairs.sources[at]), int(pairs.targets[at]), pairs.signs[at]) for at in conflict.chain[:_SHOWN_PAIRS]]
    rows = vertices.rows_at(np.unique([pair[:2] for pair in shown]), "vertex", "id", "kind").to_pylist()
    names = {row["vertex"]: f"{row['kind']} " * (row["kind"] != "node") + repr(row["id"]) for row in rows}
    lines = [
        f"{names[one]} and {names[other]} must{' not' * int(sign < 0)} share a cluster" for one, other, sign in shown
    ]
    if len(conflict.chain) > len(shown):
        lines.append(f"and {len(conflict.chain) - len(shown):,} more")
    if conflict.is_contradiction:
        headline = "These --constraints contradict each other; drop one of them:"
    else:
        verdict = "cannot be met" if conflict.is_proven else "could not be made to hold"
        headline = f"These --constraints {verdict} with --max-clusters {limit}; raise that, or drop one of them:"
    return InputError("\n  ".join([headline, *lines]))


def _write_constraints(
    context: TaskContext, pairs: Pairs, links: Links, limit: int | None, is_weighted: bool
) -> tuple[TablePart, TablePart, Part]:
    """Write `constraints/`, a part of edges for the constraints that need one, and the links."""
    table = context.save_table("constraints", {"source": pairs.sources, "target": pairs.targets, "sign": pairs.signs})
    rows = np.flatnonzero(needs_edge(pairs, limit))
    edges = Edges(pairs.sources[rows], pairs.targets[rows], pairs.signs[rows], np.zeros(len(rows)))
    added = save_edges(context, edges, is_weighted)["edges"]
    return table, added, context.save_arrays("links", *links)


def constrain(
    engine: Engine, pairs: Pairs, tables: Mapping[str, Table], limit: int | None, is_weighted: bool
) -> Constrained:
    """Check some constraints and return the graph to cluster under them. Raises `InputError` if they cannot be met."""
    try:
        links = links_of(pairs, limit)
    except Conflict as conflict:
        raise _refusal(conflict, pairs, tables["vertices"], limit) from None
    write = Task(_write_constraints, (pairs, links, limit, is_weighted))
    ((table, part, saved),) = engine.run("writing constraints", [write])
    parts, stats = joined_components(engine, tables["components"], added := Table(engine.store, [part]))
    return Constrained(saved, added, Table(engine.store, parts["components"]), stats, table)
