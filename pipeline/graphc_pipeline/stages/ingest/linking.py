"""Replace the ids in the rows by vertex numbers, and merge the rows into edges."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.ordering import group_by
from graphc_ingestion.cleaning.pairs import Edges, Merged, deduplicate
from graphc_ingestion.cleaning.signs import NEUTRAL_SIGNS, NO_EDGE, signs_by_value_class, weights_of
from graphc_ingestion.cleaning.weights import Weighed, total, weigh
from graphc_ingestion.layouts import Values
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.shuffle import Segment, ShuffleFile, read_arrays, save_by_key
from graphc_pipeline.stages.ingest.stored_rows import Rows, StoredRows, save_rows
from graphc_pipeline.storage.tables import TablePart


class Cleaning(NamedTuple):
    """The options that decide how rows become edges."""

    duplicates: str
    neutral: str
    is_weighted: bool
    keeps_rows: bool = False  # For a later ingest to add to. Each row then has the place of its file.


class Ranges(NamedTuple):
    """How the edges are cut into parts by their source, so that each has about as many."""

    vertices: int
    parts: int
    is_bipartite: bool
    starts: Sequence[int] = ()  # The first source of each part, if a stored graph has decided that.

    def holding(self, sources: Ints) -> Ints:
        """Return the part that each of these sources is in."""
        if self.starts:
            return np.searchsorted(np.array(self.starts[1:], np.int32), sources, side="right").astype(np.int32)
        share = sources / self.vertices  # Vertex numbers are as good as random, so this share has a lower source.
        if not self.is_bipartite:
            share = 1 - (1 - share) ** 2
        return np.asarray((share * self.parts).astype(np.int32).clip(max=self.parts - 1))


class Span(NamedTuple):
    """Consecutive rows of a parsed file that come from one block."""

    rows: int
    values: Values
    file: int  # The place of the block's file among the inputs.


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
    rows: TablePart | None  # If they are kept.


def save_by_source(
    context: TaskContext, ranges: Ranges, is_dropped: Any, sources: Ints, targets: Ints, *columns: NDArray[Any]
) -> ShuffleFile:
    """Write rows to a shuffle file for `write_edges`, with a bucket for each range of sources.

    Self-loops and rows marked in `is_dropped` are left out. Unless the graph is bipartite, the lower end of each row
    becomes its source.
    """
    if not ranges.is_bipartite:
        sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
    keys = ranges.holding(sources)
    keys[(sources == targets) | is_dropped] = -1
    return save_by_key(context, "rows", keys, ranges.parts, sources, targets, *columns)


def link_rows(
    context: TaskContext,
    parsed: Sequence[tuple[Segment, Sequence[Span]]],
    answers: Sequence[Segment],
    firsts: list[int],
    ranges: Ranges,
    options: Cleaning,
) -> Linked:
    """Replace the ids in some parsed files by vertex numbers, give the rows their signs, and send them on by source.

    `firsts` are the first vertex of each bucket of ids.
    """
    numbers = [
        arrays[0] + np.int32(first) for arrays, first in zip(read_arrays(context.store, answers), firsts, strict=False)
    ]
    columns = []
    found = read_arrays(context.store, [segment for segment, _ in parsed])
    for (starts, local, *all_values), (_, spans) in zip(found, parsed, strict=True):
        counts = np.diff(starts).tolist()
        ends = np.concatenate([answer[:count] for answer, count in zip(numbers, counts, strict=True)]).take(local)
        numbers = [answer[count:] for answer, count in zip(numbers, counts, strict=True)]
        bounds = itertools.pairwise([0, *itertools.accumulate(span.rows for span in spans)])
        for span, (start, stop) in zip(spans, bounds, strict=True):
            sources, targets, classes, values, times = (one[start:stop] for one in (*ends.reshape(2, -1), *all_values))
            signs, weights = signs_by_value_class(span.values).take(classes), weights_of(values, span.values)
            files = np.full(span.rows, span.file, np.min_scalar_type(span.file))
            columns.append((sources, targets, classes == NO_EDGE, signs, weights, times, files))
    sources, targets, has_no_edge, signs, *more = (np.concatenate(arrays) for arrays in zip(*columns, strict=True))
    is_loop = (sources == targets) & ~has_no_edge
    rows = save_by_source(
        context, ranges, has_no_edge, sources, targets, signs, *itertools.compress(more, _sent(options))
    )
    return {"self_loops": int(is_loop.sum()), "rows": rows}


def _sent(options: Cleaning) -> tuple[bool, bool, bool]:
    """Say which of the weights, the times and the files go with the rows."""
    return options.is_weighted, options.duplicates == "latest", options.keeps_rows


def save_edges(context: TaskContext, edges: Edges, is_weighted: bool, index: int = 0) -> EdgePart:
    """Write one part of `edges/`, and return it with its totals."""
    columns = {"source": edges.sources, "target": edges.targets, "sign": edges.signs}
    return {
        "edges": context.save_table("edges", columns | {"weight": edges.weights} if is_weighted else columns, index),
        "weighed": weigh(edges.signs, edges.weights) if is_weighted else None,
        "negative_edges": int(np.count_nonzero(edges.signs < 0)),
    }


def _rows_in(context: TaskContext, segments: Sequence[Segment], options: Cleaning, stored: StoredRows | None) -> Rows:
    """Return the rows of a range of sources, the `stored` ones too. Those of any one pair are in input order."""
    found = [stored.read(context)] if stored else []
    for sources, targets, signs, *more in read_arrays(context.store, segments):
        optional = (more.pop(0) if is_sent else np.empty(0) for is_sent in _sent(options))
        found.append(Rows(sources, targets, signs, *optional))
    if not found:
        found.append(Rows(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int8), *np.empty((3, 0))))
    rows = Rows._make(np.concatenate(arrays) for arrays in zip(*found, strict=True))
    later = rows.files[len(found[0].files) if stored else 0 :]
    del found
    # Stored rows are in order of pair, and so only the last of their files has to come before the others.
    if len(later) and ((later[1:] < later[:-1]).any() or later[0] < rows.files[: -len(later)].max(initial=0)):
        rows = rows.only(group_by(rows.files.astype(np.int32), int(rows.files.max()) + 1)[1])
    return rows


def merge_pairs(
    context: TaskContext, segments: Sequence[Segment], options: Cleaning, stored: StoredRows | None
) -> tuple[Rows, Merged]:
    """Make one edge of each pair in a range of sources. Return the rows, and what they were merged into."""
    rows = _rows_in(context, segments, options, stored)
    return rows, deduplicate(rows.as_edges, options.duplicates, NEUTRAL_SIGNS[options.neutral], rows.times)


def write_edges(
    context: TaskContext, segments: Sequence[Segment], options: Cleaning, stored: StoredRows | None = None
) -> Deduplicated:
    """Make one edge of each pair in a range of sources, and write them as a part of `edges/`."""
    rows, (edges, counts, order, is_edge) = merge_pairs(context, segments, options, stored)
    part = save_edges(context, edges, options.is_weighted)
    del edges
    kept = save_rows(context, rows, order, is_edge) if options.keeps_rows else None
    return {**part, "counts": counts._asdict(), "rows": kept}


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
