"""Bundles: sets stored with their adjacency. A large set is a bundle of its own, and small ones share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypedDict

import numpy as np

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.links import NO_LINKS, Links
from graphc_core.graph.sets import Sets
from graphc_core.runtime.executor import Ref
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.stored_graphs import StoredGraph, load_graph, save_graph
from graphc_pipeline.execution.tasks.task import Result, Sharding, Task
from graphc_pipeline.storage.parts import Part

_WIDE = 1 << 24  # Arcs.


class Bundle(TypedDict):
    """The files of some sets that are worked on together."""

    graph: StoredGraph  # Whole components have the input's weights.
    sets: Part  # The names, starts and ids.
    largest: int  # Vertices of its largest set.
    has_negative: bool


class Footprint(NamedTuple):
    """The bytes that a task needs for its bundle."""

    shared: int  # For each vertex, on every worker that takes part.
    vertex: int  # For each vertex, on the worker that has its shard.
    arc: int  # The same for each arc, unless they are mapped from disk.


def save_bundle(context: TaskContext, label: str, sets: Sets, has_negative: bool) -> Bundle:
    """Write sets with their adjacency to the store, and wait until that is done."""
    return {
        "graph": save_graph(context, label, sets.graph),
        "sets": context.executor.compute(TaskContext.save_arrays, context, label, sets.names, sets.starts, sets.ids),
        "largest": int(np.diff(sets.starts).max()),
        "has_negative": has_negative,
    }


def _list_sets(context: TaskContext, part: Part) -> tuple[Longs, Longs]:
    """Return the starts and the ids of a bundle's sets."""
    _, starts, ids = context.arrays(part)
    return starts, ids


def load_bundle(context: TaskContext, bundle: Bundle) -> Sets:
    """Return a bundle's sets, with their graph in as many shards as the task has."""
    executor = context.executor
    starts, ids = executor.compute(_list_sets, context, bundle["sets"])
    names = executor.defer(TaskContext.array, context, bundle["sets"])
    return Sets(load_graph(context, bundle["graph"]), starts, names, ids)


def _links_among(context: TaskContext, links: Part, names: Ints) -> Links:
    """Return those of the saved links that are among the vertices with these names."""
    return Links(*context.arrays(links)).among(names)


def links_within(context: TaskContext, links: Part | None, names: Ref[Ints]) -> Links:
    """Return the constraints among a bundle's vertices, given the file of the whole graph's, if it has any."""
    return context.executor.compute(_links_among, context, links, names) if links else NO_LINKS


def arcs_of(bundles: Sequence[Bundle]) -> int:
    """Return the number of arcs in all these bundles."""
    return sum(bundle["graph"]["arcs"] for bundle in bundles)


def bundle_task(
    function: Callable[..., Result], bundle: Bundle, all_arcs: int, footprint: Footprint, *arguments: Any, **more: Any
) -> Task[Result]:
    """Return the task `function(context, bundle, *arguments)`, with the memory that its `footprint` gives.

    A bundle with a good share of `all_arcs`, which are those of its batch, gets all of a worker's threads, or many
    workers.
    """
    vertices, arcs = bundle["graph"]["vertices"], bundle["graph"]["arcs"]
    least, uses_all_threads = (footprint.shared + footprint.vertex) * vertices, 4 * arcs > all_arcs or arcs > _WIDE
    sharding = Sharding(arcs, arcs / all_arcs, footprint.shared * vertices)
    return Task(function, (bundle, *arguments), least + footprint.arc * arcs, least, uses_all_threads, sharding, **more)
