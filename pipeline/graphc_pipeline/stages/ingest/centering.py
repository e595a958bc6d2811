"""`--center`: sign and weigh each rating by how far it lies from what the means of its two ends predict.

The prediction is the mean of all ratings, plus the bias of each end. A bias is the sum of the vertex's deviations from
that mean, over its number of ratings plus `SHRINKAGE`. Ratings are added up as whole numbers, so that neither the order
of the rows nor the workers can matter.
"""

import math
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from graphc_core.graph.arrays import Longs, Reals
from graphc_ingestion.cleaning.pairs import Edges, PairCounts
from graphc_ingestion.cleaning.signs import NEUTRAL_SIGNS
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import Segment
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.ingest import linking
from graphc_pipeline.stages.ingest.stored_rows import StoredRows, save_rows
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import TablePart

SHRINKAGE = 5  # Ratings at the overall mean that every vertex is taken to have besides its own.
_BITS = 24  # Of the largest rating. The sum of 2³⁸ such numbers still fits 63 bits.


class Ratings(TypedDict):
    """One rating for each pair in a range of sources."""

    ratings: Part  # Sources, targets and values.
    count: int
    largest: float  # Of the absolute values.
    counts: dict[str, int]
    rows: TablePart | None


def save_ratings(
    context: TaskContext, segments: Sequence[Segment], options: linking.Cleaning, stored: StoredRows | None
) -> Ratings:
    """Keep one rating of each pair in a range of sources. Under the majority rule, that is the mean of its rows."""
    rule = "mean" if options.duplicates == "majority" else options.duplicates
    options = options._replace(duplicates=rule, neutral="positive")
    rows, (edges, counts, order, _) = linking.merge_pairs(context, segments, options, stored)
    return {
        "ratings": context.save_arrays("ratings", edges.sources, edges.targets, edges.signs * edges.weights),
        "count": len(edges.signs),
        "largest": float(edges.weights.max(initial=0)),
        "counts": counts._asdict(),
        # Which pairs have an edge is not known yet, so each row is stored with its ends.
        "rows": save_rows(context, rows, order, np.zeros(len(order), bool)) if options.keeps_rows else None,
    }


def _in_steps(values: Reals, step: float) -> Longs:
    """Return values as whole numbers of a step."""
    return np.rint(values / step).astype(np.int64)


def _find_biases(context: TaskContext, parts: Sequence[Part], vertices: int, step: float) -> tuple[float, Part]:
    """Return the mean rating, and the file of each vertex's bias. Both are in steps."""
    sums, counts = context.space.zeros(vertices, np.int64), context.space.zeros(vertices, np.int32)
    total = count = 0
    for part in parts:
        *ends, values = context.arrays(part)
        steps = _in_steps(values, step)
        total, count = total + int(steps.sum()), count + len(steps)
        for own in ends:
            np.add.at(sums, own, steps)
            np.add.at(counts, own, np.int32(1))
        context.space.release_pages()
    mean = total / max(count, 1)
    return mean, context.save_arrays("biases", (sums - counts * mean) / (counts + SHRINKAGE))


def _write_centered(
    context: TaskContext, ratings: Ratings, mean: float, biases: Part, step: float, neutral: str
) -> linking.Deduplicated:
    """Write a part of `edges/` with the residuals of some ratings. A residual of 0 is neutral."""
    (sources, targets, values), bias = context.arrays(ratings["ratings"]), context.array(biases)
    residuals = np.rint(_in_steps(values, step) - mean - bias.take(sources) - bias.take(targets)) * step
    signs = np.where(residuals == 0, NEUTRAL_SIGNS[neutral], np.sign(residuals)).astype(np.int8)
    edges, neutrals = Edges(sources, targets, signs, np.abs(residuals)), int(np.count_nonzero(residuals == 0))
    is_dropped = neutral == "drop"
    counts = PairCounts(**ratings["counts"])._replace(
        neutral_edges=neutrals * (not is_dropped), neutral_dropped=neutrals * is_dropped
    )
    kept = Edges._make(column[signs != 0] for column in edges) if is_dropped else edges
    return {**linking.save_edges(context, kept, is_weighted=True), "counts": counts._asdict(), "rows": ratings["rows"]}


def center(engine: Engine, ratings: Sequence[Ratings], vertices: int, neutral: str) -> list[linking.Deduplicated]:
    """Find the means of all the ratings, and write `edges/` with what they leave unexplained."""
    step = math.ldexp(1, math.frexp(max(one["largest"] for one in ratings))[1] - _BITS)
    memory = 40 * max(one["count"] for one in ratings)
    arguments = [one["ratings"] for one in ratings], vertices, step
    ((mean, biases),) = engine.run("finding the means", [Task(_find_biases, arguments, memory + 36 * vertices)])
    tasks = [
        Task(_write_centered, (one, mean, biases, step, neutral), 3 * memory + 8 * vertices, 3 * memory)
        for one in ratings
    ]
    return engine.run("centering ratings", tasks)
