"""Build the first bundles: route each edge to its component's bundle and to its shards, and lay out the adjacency."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from graphc_core.graph.adjacency import EdgeList, EdgeReader, Stripes, from_edges
from graphc_core.graph.arrays import UNWEIGHTED
from graphc_core.graph.sets import count_signs
from graphc_core.runtime.executor import Ref
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import (
    Segment,
    ShuffleFile,
    list_segments,
    read_columns,
    regroup,
    save_by_key,
    size_of,
)
from graphc_pipeline.execution.tasks.task import Sharding, Task, batch_by_size
from graphc_pipeline.stages.cluster.bundles import Bundle, Footprint, save_bundle
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.store import Store
from graphc_pipeline.storage.tables import Table

_PACK = 100_000  # Vertices of small components in one bundle.
_MOST_PACKS = 128  # Building a bundle reads a number for every vertex of the graph, so there are few.
_PACKS_PER_GIANT = 16  # Beside a giant component, one pack that is so much smaller holds nothing up.
_ROUTED = 1 << 21  # Edges in one task, unless there are many more vertices.
_READ = 1 << 24  # Bytes of edges at a time.
_MOST_READING_ALL = 3  # So few shards each need most of the edges, and picking those out beats another shuffle.
_BUILDING = Footprint(shared=24, vertex=24, arc=4)  # Its first figure counts for the whole graph's vertices.


def _pack_components(sizes: Sequence[tuple[int, int]], vertices: int) -> list[int]:
    """Group consecutive components into bundles, and return the first component of each bundle.

    A last entry marks the end of the last bundle; the components from there on are lone vertices. The grouping does not
    depend on the workers.
    """
    room = max(_PACK, vertices // _MOST_PACKS, sizes[0][0] // _PACKS_PER_GIANT)
    firsts, component, filled = [0], 0, 0
    for size, count in sizes:
        while count and size > 1:
            taken = min(count, -(-(room - filled) // size))
            component, count, filled = component + taken, count - taken, filled + taken * size
            if filled >= room:
                firsts.append(component)
                filled = 0
    return [*firsts, component] if filled else firsts


def _edge_bytes(is_weighted: bool) -> int:
    """Return the bytes of one edge in a shuffle file."""
    return 16 if is_weighted else 8


def _map_bundles(context: TaskContext, components: Table, firsts: list[int]) -> Part:
    """Save the bundle of every vertex, in one byte each."""
    bundle_of = np.repeat(np.arange(len(firsts), dtype=np.uint8), [*np.diff(firsts), 1])
    found = [bundle_of.take(column, mode="clip") for (column,) in components.arrays("component")]
    return context.save_arrays("bundles", np.concatenate(found))


def _route_edges(context: TaskContext, edges: Table, bundles: Part, count: int, is_weighted: bool) -> list[ShuffleFile]:
    """Write a shuffle file for each of these parts of `edges/`, with a bucket for each bundle."""
    bundle_of, files = context.array(bundles), []
    for index, (sources, targets, signs, *weights) in enumerate(edges.edges(is_weighted)):
        keys, arcs = bundle_of[sources].astype(np.int32), targets.view(np.uint32) << 1 | (signs < 0)
        files.append(save_by_key(context, f"edges-{index}", keys, count, sources, arcs, *weights))
    return files


class _StoredEdges(NamedTuple):
    """Edges in some segments of shuffle files."""

    store: Store
    segments: Sequence[Segment]

    def lists(self) -> Iterator[EdgeList]:
        """Yield the edges, a few megabytes at a time."""
        for run in batch_by_size([size_of([segment]) for segment in self.segments], _READ):
            sources, targets, *weights = read_columns(self.store, self.segments[run.start : run.stop])
            yield EdgeList(sources, targets, weights[0] if weights else UNWEIGHTED)


def _send_edges_to_shards(own: tuple[int, _StoredEdges], context: TaskContext, stripes: Stripes) -> list[ShuffleFile]:
    """Write a share of a bundle's edges to shuffle files that have a bucket for each shard.

    Each edge goes to the shards of both its ends, and only once if they are the same. `own` is the share's index and
    its edges.
    """
    index, stored = own
    files = []
    for number, edges in enumerate(stored.lists()):
        one, other = stripes.shards_of(edges.sources), stripes.shards_of((edges.targets >> 1).view(np.int32))
        keys = np.column_stack([one, np.where(one == other, np.int32(-1), other)]).ravel()
        columns = [column.repeat(2) for column in edges if column is not UNWEIGHTED]
        files.append(save_by_key(context, f"edges-{index}of{stripes.shards}-{number}", keys, stripes.shards, *columns))
    return files


def _edges_of_shard(store: Store, files: Sequence[ShuffleFile], shard: int) -> EdgeReader:
    """Return a reader of the edges that were sent to one shard."""
    return _StoredEdges(store, [segments[shard] for segments in list_segments(store, files)]).lists


def _build_bundle(
    context: TaskContext, segments: Sequence[Segment], components: Table, first: int, last: int, is_weighted: bool
) -> Bundle:
    """Build and save the adjacency of the components `first` to `last`, from their edges in `segments`."""
    executor, store, stripes = context.executor, context.store, Stripes(components.rows, context.executor.shards)
    readers: list[Ref[EdgeReader]] = [_StoredEdges(store, segments).lists] * stripes.shards
    if stripes.shards > _MOST_READING_ALL:
        cuts = itertools.pairwise(len(segments) * index // stripes.shards for index in range(stripes.shards + 1))
        shares = [_StoredEdges(store, segments[start:stop]) for start, stop in cuts]
        files = executor.fetch_all(executor.each(_send_edges_to_shards, list(enumerate(shares)), context, stripes))
        readers = [
            executor.defer(_edges_of_shard, store, [*itertools.chain(*files)], at) for at in range(stripes.shards)
        ]
    component_of = executor.defer(Table.column, components, "component")
    sets = from_edges(readers, stripes, component_of, range(first, last), is_weighted, executor)
    has_negative = bool(count_signs(sets.graph, sets.starts[[0, -1]])[0, 1])
    return save_bundle(context, "sets", sets, has_negative)


def _routing_memory(edges: Table, vertices: int, is_weighted: bool) -> int:
    """Return the bytes that a task needs to route edges."""
    return vertices + 6 * _edge_bytes(is_weighted) * max(part["rows"] for part in edges.parts)


def _shared_memory(vertices: int, edge_bytes: int) -> int:
    """Return the bytes that every worker needs to take part in building a bundle."""
    return _BUILDING.shared * vertices + 5 * min(edge_bytes, _READ)


def needs_of_building(edges: Table, vertices: int, largest: int, is_weighted: bool) -> list[tuple[int, int]]:
    """Return, for each batch of the building, the bytes that every worker needs and those that the workers divide."""
    shared = _shared_memory(vertices, _edge_bytes(is_weighted) * edges.rows)
    return [(_routing_memory(edges, vertices, is_weighted), 0), (shared, _BUILDING.vertex * largest)]


def bundle_components(
    engine: Engine, tables: Sequence[Table], components: Table, sizes: Sequence[tuple[int, int]], is_weighted: bool
) -> list[Bundle]:
    """Return bundles that hold, in order, every component that has an edge in any of the `tables`."""
    vertices, firsts, edge_bytes = components.rows, _pack_components(sizes, components.rows), _edge_bytes(is_weighted)
    if len(firsts) == 1:
        return []
    (bundles,) = engine.run(
        "finding each vertex's bundle",
        [Task(_map_bundles, (components, firsts), 2 * vertices + 24 * max(part["rows"] for part in components.parts))],
    )
    room = max(vertices // 32, _ROUTED)  # Not by workers: every later task is named after these.
    memory = max(_routing_memory(edges, vertices, is_weighted) for edges in tables)
    tasks = [
        Task(_route_edges, (edges.only(run.start, run.stop), bundles, len(firsts) - 1, is_weighted), memory)
        for edges in tables
        for run in batch_by_size([part["rows"] for part in edges.parts], room)
    ]
    files = [file for run in engine.run("routing edges to components", tasks) for file in run]
    builds = []
    for index, segments in enumerate(regroup(engine, files, len(firsts) - 1)):
        arcs = 2 * size_of(segments) // edge_bytes
        share = min(arcs / (2 * sum(edges.rows for edges in tables)), 1)
        shared = _shared_memory(vertices, size_of(segments))
        least = shared + int(_BUILDING.vertex * vertices * share)
        memory = least + (_BUILDING.arc + 8 * is_weighted) * arcs
        arguments = segments, components, firsts[index], firsts[index + 1], is_weighted
        builds.append(Task(_build_bundle, arguments, memory, least, share > 0.25, Sharding(arcs, share, shared)))
    return engine.run("building adjacency", builds)
