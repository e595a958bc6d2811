"""Measure how well the clusters of a round, with any levels below them, predict the positive edges held out."""

from collections.abc import Iterator

import numpy as np

from graphc_core.graph.arrays import Ints, Reals
from graphc_core.nested.bits import Ends, held_out_bits
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.hierarchy.splits_table import read_tree
from graphc_pipeline.stages.validate.copies import EdgeSet
from graphc_pipeline.storage.tables import Table

_MOST_EDGES = 1 << 19  # More are sampled. The standard error is then about 0.002 bits.


def _positive_edges(graph: EdgeSet) -> Iterator[Ends]:
    """Yield the positive edges of each part of a graph."""
    for sources, targets, signs, *weights in graph.edges.edges(graph.is_weighted):
        chosen = np.flatnonzero(signs > 0)
        yield Ends(sources[chosen], targets[chosen], weights[0][chosen] if weights else np.ones(len(chosen)))


def _volumes(seen: EdgeSet, vertices: int) -> tuple[Reals, Reals]:
    """Return each vertex's positive volume on the side of the sources, and on that of the targets."""
    as_source = np.zeros(vertices)
    as_target = np.zeros(vertices) if seen.stats["options"]["bipartite"] else as_source
    for edges in _positive_edges(seen):
        np.add.at(as_source, edges.sources, edges.weights)
        np.add.at(as_target, edges.targets, edges.weights)
    return as_source, as_target


def _levels(labels: Table, splits: Table | None) -> Iterator[Ints]:
    """Yield each vertex's community at each level: the clusters, and then those of the `splits` of a nested run."""
    yield labels.column("cluster")
    if splits:
        tree, leaves = read_tree(splits), labels.column("leaf")
        yield from (tree.ancestors_at(level, leaves) for level in range(2, tree.levels + 1))


def _measure_bits(_: TaskContext, labels: Table, splits: Table | None, seen: EdgeSet, unseen: EdgeSet) -> float:
    """Return the held-out bits of the labels that were made from the edges `seen`."""
    step = unseen.edges.rows // _MOST_EDGES + 1
    sample = [[column[::step] for column in edges] for edges in _positive_edges(unseen)]
    ends = Ends(*map(np.concatenate, zip(*sample, strict=True)))
    return held_out_bits(_levels(labels, splits), ends, _volumes(seen, labels.rows))


def measure_bits(engine: Engine, labels: Table, splits: Table | None, seen: EdgeSet, unseen: EdgeSet) -> float:
    """Run the task that measures a round's held-out bits. `splits` are given only for a nested run."""
    memory = 44 * labels.rows + 50 * max(part["rows"] for part in seen.edges.parts)
    memory += 200 * min(unseen.edges.rows, _MOST_EDGES)
    return engine.run("measuring held-out bits", [Task(_measure_bits, (labels, splits, seen, unseen), memory)])[0]
