"""Bundles: sets stored with their adjacency. A large set is a bundle of its own, and small ones share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from graphc_core.graph.sets import Sets, from_edges, weights_by_arc
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.shuffle import Segment, Segmented, read_arrays, regroup, save_by_key, size_of
from graphc_pipeline.execution.tasks import Result, Task, TaskContext, pack
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import PARTS_AT_ONCE, Table

_PACK = 100_000  # Vertices of small components in one bundle.
_ROUTED = 1 << 23  # Edges in one task.
_MOST_PACKS = 128  # Building a bundle reads a number for every vertex of the graph, so there are few.


class Bundle(TypedDict):
    part: Part
    vertices: int
    arcs: int
    largest: int  # Vertices of its largest set.
    has_negative: bool
    weights: NotRequired[Part]  # Of the arcs of whole components, in a weighted graph.


class Footprint(NamedTuple):
    """The bytes that a step needs for each vertex and for each arc of its bundle."""

    vertex: int
    arc: int


def save_bundle(context: TaskContext, label: str, sets: Sets) -> Bundle:
    return {
        "part": context.save_arrays(label, *sets),
        "vertices": len(sets.vertices),
        "arcs": len(sets.neighbors),
        "largest": int(np.diff(sets.starts).max()),
        "has_negative": bool(np.bitwise_or.reduce(sets.neighbors) & 1),
    }


def load_bundle(context: TaskContext, bundle: Bundle) -> Sets:
    return Sets(*context.arrays(bundle["part"]))


def bundle_task(
    function: Callable[..., Result],
    bundle: Bundle,
    among: Sequence[Bundle],
    footprint: Footprint,
    *arguments: Any,
    **more: Any,
) -> Task[Result]:
    """A bundle with a good share of the work `among` those of its step gets all of a worker's threads."""
    least = footprint.vertex * bundle["vertices"]
    is_wide = 4 * bundle["arcs"] > sum(other["arcs"] for other in among) or bundle["arcs"] > 1 << 24
    return Task(function, (bundle, *arguments), least + footprint.arc * bundle["arcs"], least, is_wide, **more)


def _pack_components(sizes: Sequence[tuple[int, int]], vertices: int) -> list[int]:
    """The first component of each bundle, then the first that is a lone vertex. The graph alone decides."""
    room, firsts, component, filled = max(_PACK, vertices // _MOST_PACKS), [0], 0, 0
    for size, count in sizes:
        while count and size > 1:
            taken = min(count, -(-(room - filled) // size))
            component, count, filled = component + taken, count - taken, filled + taken * size
            if filled >= room:
                firsts.append(component)
                filled = 0
    return [*firsts, component] if filled else firsts


def _edge_bytes(is_weighted: bool) -> int:
    return 16 if is_weighted else 8


def _route_edges(
    context: TaskContext, edges: Table, components: Table, firsts: list[int], is_weighted: bool
) -> list[Segmented]:
    bundle_of = np.repeat(np.arange(len(firsts) - 1, dtype=np.int32), np.diff(firsts))
    component_of = components.column("component")

    def route(index: int) -> Segmented:
        ((sources, targets, signs, *weights),) = edges.only(index, index + 1).edges(is_weighted)
        arcs = targets.view(np.uint32) << 1 | (signs < 0)
        keys = bundle_of.take(component_of.take(sources))
        context.space.advance()
        return save_by_key(context, f"edges-{index}", keys, len(firsts) - 1, sources, arcs, *weights)

    context.space.expect(len(edges.parts))
    return context.space.map(route, range(len(edges.parts)), PARTS_AT_ONCE)


def _build_bundle(
    context: TaskContext, segments: Sequence[Segment], components: Table, first: int, last: int, is_weighted: bool
) -> Bundle:
    space, room, count = context.space, size_of(segments) // _edge_bytes(is_weighted), 0
    columns = [space.edge_array(room, kind) for kind in (np.int32, np.uint32, *[np.float64] * is_weighted)]
    component_of = space.beside(lambda: components.column("component"))
    space.expect(3 * len(segments))  # Reading is about a third of the work.
    for arrays in space.counted(read_arrays(context.store, segments)):
        for column, array in zip(columns, arrays, strict=True):
            column[count : count + len(array)] = array
        count += len(arrays[0])
    sources, targets, *weights = (column[:count] for column in columns)
    sets = from_edges(sources, targets, component_of(), first, last, space)
    bundle = save_bundle(context, "sets", sets)
    if weights:
        bundle["weights"] = context.save_arrays("weights", weights_by_arc(sets, sources, targets, weights[0], space))
    return bundle


def bundle_components(
    engine: Engine, edges: Table, components: Table, sizes: Sequence[tuple[int, int]], is_weighted: bool
) -> list[Bundle]:
    """Every component that has an edge, in order."""
    vertices = components.rows
    firsts = _pack_components(sizes, vertices)
    if len(firsts) == 1:
        return []
    rows = [part["rows"] for part in edges.parts]
    memory = 4 * vertices + 5 * _edge_bytes(is_weighted) * PARTS_AT_ONCE * max(rows)
    runs = pack(rows, max(vertices, _ROUTED))  # Not by workers: every later task is named after these.
    tasks = [
        Task(_route_edges, (edges.only(run.start, run.stop), components, firsts, is_weighted), memory, is_wide=True)
        for run in runs
    ]
    files = [file for run in engine.run("routing edges to components", tasks) for file in run]
    builds = []
    for index, segments in enumerate(regroup(engine, files, len(firsts) - 1)):
        share = size_of(segments) / _edge_bytes(is_weighted) / edges.rows
        least = int(vertices * (20 + 24 * min(share, 1))) + 80 * max(rows)
        arguments = segments, components, firsts[index], firsts[index + 1], is_weighted
        builds.append(
            Task(_build_bundle, arguments, least + (2 + is_weighted) * size_of(segments), least, is_wide=share > 0.25)
        )
    return engine.run("building adjacency", builds)
