"""The consensus stage: each vertex's status and influence over many balanced states of its component.

A task takes a range of one bundle's batches of trees. Its sums are whole numbers, so the workers cannot change them.
"""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from graphc_core.graph.arrays import Ints
from graphc_core.graph.ordering import runs_holding
from graphc_core.harary.consensus import Sampling, sum_consensus
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import Segment, ShuffleFile, read_arrays, regroup, save_by_key
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster.building import bundle_components
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, arcs_of, bundle_task, load_bundle
from graphc_pipeline.storage.manifest import StageResult
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table, TablePart

_FOOTPRINT = Footprint(shared=28, vertex=52, arc=4)
_WORK_PER_TASK = 1 << 27  # Arcs times batches. The graph alone decides the tasks, so that any workers can resume them.
_MOST_TASKS = 64  # Of one bundle.
_MOST_BATCHES = 1 << 23  # Of one task, so that its sums of status fit 32 bits.
_WRITING_BYTES = 140  # For each row of the table, with its id.


def _sum_batches(context: TaskContext, bundle: Bundle, sampling: Sampling, first: int, last: int) -> Part:
    """Save the sums of a bundle's vertices over the batches of trees from `first` to `last`."""
    sums = sum_consensus(load_bundle(context, bundle), sampling, range(first, last))
    return context.executor.compute(TaskContext.save_arrays, context, "sums", *sums)


def _tree_tasks(engine: Engine, bundle: Bundle, all_arcs: int, sampling: Sampling) -> list[Task[Part]]:
    """Return the tasks that share out a bundle's batches of trees.

    Whole batches need no exchange, so a task is sharded only on request, or if some worker cannot hold it.
    """
    batches = sampling.batches
    count = min(bundle["graph"]["arcs"] * batches // _WORK_PER_TASK + 1, _MOST_TASKS, batches)
    count = max(count, -(-batches // _MOST_BATCHES))
    bounds = itertools.pairwise(batches * share // count for share in range(count + 1))
    tasks = [bundle_task(_sum_batches, bundle, all_arcs, _FOOTPRINT, sampling, *share) for share in bounds]
    if sampling.trees == "bfs" and (engine.shards or not engine.all_workers_hold(tasks[0].memory)):
        return tasks
    return [dataclasses.replace(task, sharding=None) for task in tasks]


def _save_sums(
    context: TaskContext, parts: Sequence[Part], names: Ints, degrees: Ints, starts: list[int]
) -> ShuffleFile:
    """Add up a bundle's sums, and send them with the degrees to the parts of `vertices/` that have these `starts`."""
    status, agreement = context.space.zeros(len(names), np.int64), context.space.zeros(len(names), np.int64)
    for own_status, own_agreement in map(context.arrays, parts):
        status += own_status
        agreement += own_agreement
        context.space.release_pages()
    keys = runs_holding(np.array(starts), names)
    return save_by_key(context, "sums", keys, len(starts) - 1, names, status, agreement, degrees)


def _merge_sums(context: TaskContext, bundle: Bundle, parts: Sequence[Part], starts: list[int]) -> ShuffleFile:
    """Run `_save_sums` for one bundle."""
    sets = load_bundle(context, bundle)
    return context.executor.compute(_save_sums, context, parts, sets.names, sets.graph.degrees(), starts)


def _write_consensus(
    context: TaskContext, vertices: Table, first: int, segments: Sequence[Segment], iterations: int
) -> tuple[TablePart, int]:
    """Write the part of `consensus/` for the vertices from `first` on. Return it, and their status in halves.

    A lone vertex is in no bundle. It is the larger side of its component, and has no edge to give it influence.
    """
    halves, influence = np.full(vertices.rows, 2 * iterations), np.zeros(vertices.rows)
    for names, status, agreement, degrees in read_arrays(context.store, segments):
        halves[names - first], influence[names - first] = status, agreement / (2.0 * iterations * degrees)
    (part,) = vertices.read(coded=["kind"])
    columns = {"id": part["id"], "kind": part["kind"], "vertex": part["vertex"].to_numpy()}
    columns |= {"status": halves / (2 * iterations), "influence": influence}
    return context.save_table("consensus", columns), int(halves.sum())


def consensus(
    engine: Engine, tables: Mapping[str, Table], sizes: Sequence[tuple[int, int]], sampling: Sampling
) -> StageResult:
    """Write `consensus/` for a graph whose components have these `sizes`. Weights are ignored."""
    vertices = tables["vertices"]
    bundles = engine.checkpoint("adjacency", bundle_components, [tables["edges"]], tables["components"], sizes, False)
    plans = [_tree_tasks(engine, bundle, arcs_of(bundles), sampling) for bundle in bundles]
    sums = iter(engine.run("growing trees", list(itertools.chain(*plans))))
    merges = [
        bundle_task(_merge_sums, bundle, arcs_of(bundles), _FOOTPRINT, [next(sums) for _ in plan], vertices.starts)
        for bundle, plan in zip(bundles, plans, strict=True)
    ]
    by_part = regroup(engine, engine.run("adding up the trees", merges), len(vertices.parts))
    tasks = [
        Task(
            _write_consensus,
            (vertices.only(at, at + 1), first, segments, sampling.iterations),
            _WRITING_BYTES * part["rows"],
        )
        for at, (part, first, segments) in enumerate(zip(vertices.parts, vertices.starts, by_part, strict=False))
    ]
    parts, halves = zip(*engine.run("writing consensus", tasks), strict=True)
    stats: dict[str, Any] = {"controversy": sum(halves) / (2 * sampling.iterations * vertices.rows)}
    return StageResult({"consensus": list(parts)}, {"consensus": stats | sampling._asdict()})
