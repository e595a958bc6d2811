"""The reduce side of ingest: ids become vertex numbers, and rows become edges."""

import itertools
from collections.abc import Sequence
from typing import TypedDict

import numpy as np
import pyarrow as pa

from graphc_core.graph.arrays import offsets_of
from graphc_ingestion import ids
from graphc_ingestion.layouts import Values
from graphc_ingestion.pairs import Edges, deduplicate
from graphc_ingestion.signs import NEUTRAL_SIGNS, signs_by_grade, weights_of
from graphc_ingestion.texts import Texts, as_bytes
from graphc_ingestion.weights import Weighed, weigh
from graphc_pipeline.execution.shuffle import Segment, Segmented, read_arrays, read_columns, save_by_key, save_segments
from graphc_pipeline.execution.tasks import TaskContext
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import NODE, TablePart, kind_column


class Numbered(TypedDict):
    vertices: int
    ids: Part
    answers: Segmented  # For each run of blocks, the numbers within this bucket of the ids that it sent.


class Linked(TypedDict):
    self_loops: int
    rows: Segmented  # By range of source.


class Deduplicated(TypedDict):
    edges: TablePart
    negative_edges: int
    duplicates: int
    inconsistent: int
    neutral_dropped: int
    weighed: Weighed | None


def number_bucket(context: TaskContext, segments: Sequence[Segment], runs: list[int], is_bipartite: bool) -> Numbered:
    """`runs` are the first blocks of the runs that will be linked together."""
    found = list(read_arrays(context.store, segments))
    bounds = offsets_of(np.array([len(arrays[0]) for arrays in found]))[[*runs, len(found)]]
    lengths, kinds, data = (np.concatenate(arrays) for arrays in zip(*found, strict=True))
    del found
    if not is_bipartite:
        kinds[:] = NODE
    distinct = ids.number(Texts(offsets_of(lengths), as_bytes(data)), kinds)
    answers = [array_bytes.encode(distinct.numbers[start:stop]) for start, stop in itertools.pairwise(bounds)]
    return {
        "vertices": len(distinct.kinds),
        "ids": context.save_arrays("ids", *distinct.ids, distinct.kinds),
        "answers": save_segments(context, "answers", answers),
    }


def write_vertices(context: TaskContext, part: Part, first: int) -> TablePart:
    offsets, data, kinds = context.arrays(part)
    vertices = np.arange(first, first + len(kinds), dtype=np.int32)
    texts = Texts(offsets, data).arrow(pa.large_string())
    return context.save_table("vertices", {"vertex": vertices, "id": texts, "kind": kind_column(kinds)})


def link_rows(
    context: TaskContext,
    blocks: Sequence[tuple[Segment, Values]],
    answers: Sequence[Segment],
    firsts: list[int],
    is_bipartite: bool,
    is_weighted: bool,
    neutral: str,
    buckets: int,
) -> Linked:
    """`firsts` are the first vertex of each bucket of ids, then the number of vertices."""
    numbers = [
        arrays[0] + np.int32(first) for arrays, first in zip(read_arrays(context.store, answers), firsts, strict=False)
    ]
    columns = []
    found = read_arrays(context.store, [segment for segment, _ in blocks])
    for (starts, local, grades, values), (_, reading) in zip(found, blocks, strict=True):
        counts = np.diff(starts).tolist()
        ends = np.concatenate([answer[:count] for answer, count in zip(numbers, counts, strict=True)]).take(local)
        numbers = [answer[count:] for answer, count in zip(numbers, counts, strict=True)]
        signs = signs_by_grade(reading, neutral).take(grades)
        columns.append((ends[: len(grades)], ends[len(grades) :], signs, weights_of(values, reading)))
    sources, targets, signs, weights = (np.concatenate(arrays) for arrays in zip(*columns, strict=True))
    if not is_bipartite:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    # Vertex numbers are as good as random, so this share of the edges has a lower source.
    share = sources / firsts[-1]
    if not is_bipartite:
        share = 1 - (1 - share) ** 2
    keys = (share * buckets).astype(np.int32).clip(max=buckets - 1)
    is_loop = sources == targets
    keys[is_loop] = -1
    kept = (sources, targets, signs, weights) if is_weighted else (sources, targets, signs)
    return {"self_loops": int(is_loop.sum()), "rows": save_by_key(context, "rows", keys, buckets, *kept)}


def write_edges(
    context: TaskContext, segments: Sequence[Segment], duplicates: str, neutral: str, is_weighted: bool
) -> Deduplicated:
    edges, dropped = deduplicate(Edges(*read_columns(context.store, segments)), duplicates, NEUTRAL_SIGNS[neutral])
    columns = {"source": edges.sources, "target": edges.targets, "sign": edges.signs}
    return {
        "edges": context.save_table("edges", columns | {"weight": edges.weights} if is_weighted else columns),
        "weighed": weigh(edges.signs, edges.weights) if is_weighted else None,
        "negative_edges": int(np.count_nonzero(edges.signs < 0)),
        "duplicates": dropped.duplicates,
        "inconsistent": dropped.inconsistent,
        "neutral_dropped": dropped.neutral,
    }
