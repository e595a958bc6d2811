"""Make the graphs that a validation clusters: copies with a tenth of the edges left out, and a rewired one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from graphc_core.graph.resampling import random_buckets, rewire
from graphc_core.runtime.seeds import derive
from graphc_ingestion.cleaning.pairs import Edges
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import Segment, ShuffleFile, read_columns, regroup, save_by_key, size_of
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.ingest import linking
from graphc_pipeline.stages.ingest.linking import EdgePart, Ranges
from graphc_pipeline.storage.tables import Table

_FOLDS = 10
_BATCH = 1 << 20  # Edges that trade ends among themselves. They are drawn at random from the whole graph.
_MEMORY_PER_EDGE = 48, 100  # Without weights, and with them.


class EdgeSet(NamedTuple):
    """A graph on the run's vertices."""

    edges: Table
    stats: dict[str, Any]  # As the ingest stage has them.

    @property
    def is_weighted(self) -> bool:
        """Whether the edges have weights."""
        return "grain" in self.stats

    def with_edges(self, engine: Engine, parts: Sequence[EdgePart]) -> "EdgeSet":
        """Return the graph on the same vertices that has the edges of these parts."""
        stats = self.stats | linking.stats_of(parts, self.stats["graph"]["vertices"])
        return EdgeSet(Table(engine.store, [part["edges"] for part in parts]), stats)


def _for_each_part(engine: Engine, step: str, graph: EdgeSet, function: Any, *arguments: Any) -> list[Any]:
    """Run a task of `function` on each part of the graph's edges, and return the results."""
    edges, per_edge = graph.edges, _MEMORY_PER_EDGE[graph.is_weighted]
    tasks = [
        Task(function, (edges.only(index, index + 1), graph.is_weighted, *arguments), per_edge * part["rows"])
        for index, part in enumerate(edges.parts)
    ]
    return engine.run(step, tasks)


def _divide_edges(context: TaskContext, part: Table, is_weighted: bool, seed: int, fold: int) -> list[EdgePart]:
    """Write the edges of one part that are outside the `fold`, and then those that are in it."""
    (columns,) = part.edges(is_weighted)
    is_held_out = random_buckets(columns[0], columns[1], seed, _FOLDS) == fold
    return [
        linking.save_edges(context, Edges(*(column[mask] for column in columns)), is_weighted, index)
        for index, mask in enumerate((~is_held_out, is_held_out))
    ]


def hold_out(engine: Engine, graph: EdgeSet, seed: int, number: int) -> tuple[EdgeSet, EdgeSet]:
    """Return the edges that a round clusters, and those that it holds out. Ten rounds in a row hold each edge out
    once.
    """
    fold_seed = derive(seed, "folds", number // _FOLDS)
    divided = _for_each_part(engine, "holding edges out", graph, _divide_edges, fold_seed, number % _FOLDS)
    kept, held = zip(*divided, strict=True)
    return graph.with_edges(engine, kept), graph.with_edges(engine, held)


def _scatter_edges(context: TaskContext, part: Table, is_weighted: bool, seed: int, batches: int) -> ShuffleFile:
    """Send each edge of one part to a random batch."""
    (columns,) = part.edges(is_weighted)
    return save_by_key(context, "edges", random_buckets(columns[0], columns[1], seed, batches), batches, *columns)


def _rewire_batch(context: TaskContext, segments: Sequence[Segment], ranges: Ranges, seed: int) -> ShuffleFile:
    """Pair the ends of one batch's edges anew, and send the new edges to the ranges of their sources."""
    sources, targets, signs, *weights = read_columns(context.store, segments)
    rewire(sources, targets, signs, ranges.is_bipartite, seed)
    return linking.save_by_source(context, ranges, False, sources, targets, signs, *weights)


def rewired(engine: Engine, graph: EdgeSet, seed: int) -> EdgeSet:
    """Return a random graph in which each vertex keeps its degree of each sign, less the loops and repeats."""
    count, rewiring_seed = graph.edges.rows // _BATCH + 1, derive(seed, "rewiring")
    ranges = Ranges(graph.stats["graph"]["vertices"], count, graph.stats["options"]["bipartite"])
    files = _for_each_part(engine, "scattering edges", graph, _scatter_edges, rewiring_seed, count)
    batches = [
        Task(_rewire_batch, (segments, ranges, derive(rewiring_seed, index)), 8 * size_of(segments))
        for index, segments in enumerate(regroup(engine, files, count))
    ]
    cleaning = linking.Cleaning("first", "drop", graph.is_weighted)
    writers = [
        Task(linking.write_edges, (segments, cleaning), 6 * size_of(segments) + 40 * ranges.vertices // count)
        for segments in regroup(engine, engine.run("rewiring", batches), count)
    ]
    return graph.with_edges(engine, engine.run("writing rewired edges", writers))
