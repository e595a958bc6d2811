"""The reduce side of ingest: ids become vertex numbers, and rows become edges."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from graphc_core.graph.arrays import Bytes, Ints, offsets_of
from graphc_ingestion.cleaning import ids
from graphc_ingestion.cleaning.block_stats import IdOverlap
from graphc_ingestion.cleaning.pairs import Edges, PairCounts, deduplicate
from graphc_ingestion.cleaning.signs import NEUTRAL_SIGNS, NO_EDGE, signs_by_value_class, weights_of
from graphc_ingestion.cleaning.weights import Weighed, total, weigh
from graphc_ingestion.layouts import Values
from graphc_ingestion.texts import Texts, as_bytes
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.shuffle import (
    Segment,
    ShuffleFile,
    read_arrays,
    read_columns,
    save_by_key,
    save_segments,
)
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import ITEM, NODE, USER, TablePart, kind_column


class Cleaning(NamedTuple):
    """The options that decide how rows become edges."""

    duplicates: str
    neutral: str
    is_weighted: bool


class Ranges(NamedTuple):
    """How the edges are cut into parts by their source, so that each has about as many."""

    vertices: int
    parts: int
    is_bipartite: bool


class Numbered(TypedDict):
    """The vertices of one bucket of ids."""

    vertices: int
    sides: list[int]
    ids: Part
    answers: ShuffleFile  # For each run of blocks, the numbers within this bucket of the ids that it sent.


class Linked(TypedDict):
    """The rows of a run of blocks, with vertex numbers in place of ids."""

    self_loops: int
    rows: ShuffleFile  # By range of source.


class EdgePart(TypedDict):
    """One part of `edges/`, and its totals."""

    edges: TablePart
    negative_edges: int
    weighed: Weighed | None


class Deduplicated(EdgePart):
    """One part of `edges/`, and what became of the rows in making it."""

    counts: dict[str, int]  # The fields of `PairCounts`.


def _sides(distinct: ids.Distinct, roles: Bytes, is_bipartite: bool) -> IdOverlap:
    """Count the distinct ids that are sources, targets and both.

    In a bipartite graph, equal hashes stand for equal ids. That is seldom wrong, and only a warning rests on it.
    """
    if is_bipartite:
        is_item, hashes = distinct.kinds == ITEM, distinct.hashes
        masks = ~is_item, is_item, (hashes[1:] == hashes[:-1]) & is_item[1:] & ~is_item[:-1]
    else:
        has_role = np.zeros((NODE + 1, len(distinct.kinds)), bool)
        has_role[roles, distinct.numbers] = True
        masks = has_role[USER], has_role[ITEM], has_role[USER] & has_role[ITEM]
    return IdOverlap(*(int(np.count_nonzero(mask)) for mask in masks))


def number_bucket(context: TaskContext, segments: Sequence[Segment], runs: list[int], is_bipartite: bool) -> Numbered:
    """Number the distinct ids in one hash bucket, and save them and the number of each id that the blocks sent.

    The numbers are saved with a segment for each run of blocks that one task will link; `runs` has the first block of
    each. The result also counts the ids that are sources, targets and both.
    """
    found = list(read_arrays(context.store, segments))
    bounds = offsets_of(np.array([len(arrays[0]) for arrays in found]))[[*runs, len(found)]]
    lengths, kinds, data = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    del found
    distinct = ids.number(
        Texts(offsets_of(lengths), as_bytes(data)), kinds if is_bipartite else np.full_like(kinds, NODE)
    )
    answers = [array_bytes.encode(distinct.numbers[start:stop]) for start, stop in itertools.pairwise(bounds)]
    return {
        "vertices": len(distinct.kinds),
        "sides": list(_sides(distinct, kinds, is_bipartite)),
        "ids": context.save_arrays("ids", *distinct.ids, distinct.kinds),
        "answers": save_segments(context, "answers", answers),
    }


def write_vertices(context: TaskContext, part: Part, first: int) -> TablePart:
    """Write the part of `vertices/` for one bucket of ids, whose numbers start at `first`."""
    offsets, data, kinds = context.arrays(part)
    vertices = np.arange(first, first + len(kinds), dtype=np.int32)
    texts = Texts(offsets, data).arrow(pa.large_string())
    return context.save_table("vertices", {"vertex": vertices, "id": texts, "kind": kind_column(kinds)})


def save_by_source(
    context: TaskContext, ranges: Ranges, is_dropped: Any, sources: Ints, targets: Ints, *columns: NDArray[Any]
) -> ShuffleFile:
    """Write rows to a shuffle file for `write_edges`, with a bucket for each range of sources.

    Self-loops and rows marked in `is_dropped` are left out. Unless the graph is bipartite, the lower end of each row
    becomes its source.
    """
    if not ranges.is_bipartite:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    # Vertex numbers are as good as random, so this share of the edges has a lower source.
    share = sources / ranges.vertices
    if not ranges.is_bipartite:
        share = 1 - (1 - share) ** 2
    keys = (share * ranges.parts).astype(np.int32).clip(max=ranges.parts - 1)
    keys[(sources == targets) | is_dropped] = -1
    return save_by_key(context, "rows", keys, ranges.parts, sources, targets, *columns)


def link_rows(
    context: TaskContext,
    blocks: Sequence[tuple[Segment, Values]],
    answers: Sequence[Segment],
    firsts: list[int],
    is_bipartite: bool,
    options: Cleaning,
    buckets: int,
) -> Linked:
    """Replace the ids in some blocks by vertex numbers, give the rows their signs, and send them on by source.

    `firsts` are the first vertex of each bucket of ids, then the number of vertices.
    """
    numbers = [
        arrays[0] + np.int32(first) for arrays, first in zip(read_arrays(context.store, answers), firsts, strict=False)
    ]
    columns = []
    found = read_arrays(context.store, [segment for segment, _ in blocks])
    for (starts, local, value_classes, values, times), (_, reading) in zip(found, blocks, strict=True):
        counts = np.diff(starts).tolist()
        ends = np.concatenate([answer[:count] for answer, count in zip(numbers, counts, strict=True)]).take(local)
        numbers = [answer[count:] for answer, count in zip(numbers, counts, strict=True)]
        signs = signs_by_value_class(reading).take(value_classes)
        columns.append(
            (
                ends[: len(value_classes)],
                ends[len(value_classes) :],
                value_classes == NO_EDGE,
                signs,
                weights_of(values, reading),
                times,
            )
        )
    sources, targets, has_no_edge, signs, weights, times = (
        np.concatenate(arrays) for arrays in zip(*columns, strict=True)
    )
    is_loop = (sources == targets) & ~has_no_edge
    more = [signs]
    if options.is_weighted:
        more.append(weights)
    if options.duplicates == "latest":
        more.append(times)
    rows = save_by_source(context, Ranges(firsts[-1], buckets, is_bipartite), has_no_edge, sources, targets, *more)
    return {"self_loops": int(is_loop.sum()), "rows": rows}


def save_edges(context: TaskContext, edges: Edges, is_weighted: bool, index: int = 0) -> EdgePart:
    """Write one part of `edges/`, and return it with its totals."""
    columns = {"source": edges.sources, "target": edges.targets, "sign": edges.signs}
    return {
        "edges": context.save_table("edges", columns | {"weight": edges.weights} if is_weighted else columns, index),
        "weighed": weigh(edges.signs, edges.weights) if is_weighted else None,
        "negative_edges": int(np.count_nonzero(edges.signs < 0)),
    }


def merge_pairs(context: TaskContext, segments: Sequence[Segment], options: Cleaning) -> tuple[Edges, PairCounts]:
    """Make one edge of each pair in a range of sources."""
    rows = read_columns(context.store, segments)
    times = rows.pop() if options.duplicates == "latest" else np.empty(0)
    return deduplicate(Edges(*rows), options.duplicates, NEUTRAL_SIGNS[options.neutral], times)


def write_edges(context: TaskContext, segments: Sequence[Segment], options: Cleaning) -> Deduplicated:
    """Make one edge of each pair in a range of sources, and write them as a part of `edges/`."""
    edges, counts = merge_pairs(context, segments, options)
    return {**save_edges(context, edges, options.is_weighted), "counts": counts._asdict()}


def stats_of(parts: Sequence[EdgePart], vertices: int) -> dict[str, Any]:
    """Return the counts of vertices, edges and negative edges of the graph that these parts make up.

    With weights, it also has the total weight of each sign, the weight quantum (as `grain`), and whether all weights
    are equal.
    """
    graph: dict[str, Any] = {"vertices": vertices, "edges": sum(part["edges"]["rows"] for part in parts)}
    graph["negative_edges"] = sum(part["negative_edges"] for part in parts)
    if not (weighed := [part["weighed"] for part in parts if part["weighed"]]):
        return {"graph": graph}
    totals = total(weighed)
    graph |= {"positive_weight": totals["positive_weight"], "negative_weight": totals["negative_weight"]}
    return {"graph": graph, "grain": totals["weight_quantum"], "is_uniform": totals["is_uniform"]}
