"""Run the describe stage: one pass over the edges, whose output two shuffles turn into the tables.

In a bipartite graph only users give edges, and only items receive them. In any other, each edge counts both ways.
"""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import ShuffleFile, regroup, save_by_key, size_of
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.describe.connections import scatter_pairs, write_connections
from graphc_pipeline.stages.describe.groups import Groups, add_up_to_ancestors, read_groups
from graphc_pipeline.stages.describe.names import join_names
from graphc_pipeline.stages.describe.profiles import PER_ROLE, ROLES, Layout, nominate, write_profiles
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.manifest import StageResult
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table

_ROWS_PER_TASK = 1 << 21  # Of nominees or of pairs, at the most.


class _Scattered(TypedDict):
    """What one part of `edges/` sends on."""

    arcs: ShuffleFile  # By part of `vertices/`.
    pairs: ShuffleFile  # By range of clusters.
    likes: Part  # The deepest groups that give positive edges, and how many each.


def _starts(loads: NDArray[Any]) -> list[int]:
    """Cut a list of loads into ranges that one task can hold, and return where each starts."""
    totals = np.cumsum(loads)
    return sorted({0, *np.searchsorted(totals, np.arange(_ROWS_PER_TASK, totals[-1], _ROWS_PER_TASK)).tolist()})


def _lay_out(context: TaskContext, tables: Mapping[str, Table], levels: int) -> Layout:
    """Save the groups, and cut them into ranges by the rows that each can be sent."""
    groups, clusters = read_groups(tables), tables["clusters"]
    degree = 2 * tables["edges"].rows / len(groups.clusters)
    nominees = (groups.sizes * (1 + degree)).clip(max=len(ROLES) * PER_ROLE * len(tables["vertices"].parts))
    leaving = np.concatenate([sum(columns) for columns in clusters.arrays("pos_leaving", "neg_leaving")])
    pairs = np.minimum(leaving, 2 * len(tables["edges"].parts) * np.arange(clusters.rows))
    return {
        "groups": context.save_arrays("groups", *groups),
        "levels": levels,
        "profile_starts": _starts(nominees),
        "connection_starts": _starts(pairs),
    }


def _scatter_edges(
    context: TaskContext, edges: Table, layout: Layout, vertex_starts: list[int], is_bipartite: bool
) -> _Scattered:
    """Send each edge of one part to the vertex that receives it, and count the edges between clusters."""
    groups, ((givers, receivers, signs),) = Groups(*context.arrays(layout["groups"])), edges.edges(is_weighted=False)
    ends, is_negative = (groups.clusters.take(givers), groups.clusters.take(receivers)), signs < 0
    pairs = scatter_pairs(context, *ends, is_negative, layout["connection_starts"])
    del ends
    if not is_bipartite:
        givers, receivers = np.append(givers, receivers), np.append(receivers, givers)
        is_negative = np.tile(is_negative, 2)
    homes = groups.deepest.take(givers)
    parts = np.searchsorted(vertex_starts[1:], receivers, side="right").astype(np.int32)
    return {
        "arcs": save_by_key(context, "arcs", parts, len(vertex_starts) - 1, receivers, homes << 1 | is_negative),
        "pairs": pairs,
        "likes": context.save_arrays("likes", *np.unique(homes[~is_negative], return_counts=True)),
    }


def _add_likes(context: TaskContext, parts: Sequence[Part], layout: Layout) -> tuple[Part, int]:
    """Return the file of the positive edges that each group gives, and the number that all the clusters give."""
    parents = Groups(*context.arrays(layout["groups"])).parents
    likes = np.zeros(len(parents), np.int64)
    for groups, counts in map(context.arrays, parts):
        likes[groups] += counts
    return context.save_arrays("likes", add_up_to_ancestors(likes, parents)), int(likes.sum())


def describe(
    engine: Engine,
    tables: Mapping[str, Table],
    summary: Mapping[str, Any],
    name_files: Sequence[InputFile],
    name_columns: Sequence[str] | None,
) -> StageResult:
    """Write `profiles/` and `connections/` for the `tables` of a finished run, and `names/` if there are titles."""
    vertices, edges, graph = tables["vertices"], tables["edges"], summary["graph"]
    names = join_names(engine, vertices, name_files, name_columns) if name_files else None
    levels = len(summary["nested"]["levels"]) if "nested" in summary else 1
    shared = 8 * vertices.rows + 28 * tables.get("communities", tables["clusters"]).rows
    (layout,) = engine.run("reading the clusters", [Task(_lay_out, (dict(tables), levels), 3 * shared)])

    arguments = layout, vertices.starts, summary["options"]["bipartite"]
    tasks: list[Task[Any]] = [
        Task(_scatter_edges, (edges.only(at, at + 1), *arguments), shared + 110 * part["rows"], 110 * part["rows"])
        for at, part in enumerate(edges.parts)
    ]
    scattered: list[_Scattered] = engine.run("counting edges by cluster", tasks)
    (likes,) = engine.run("adding up likes", [Task(_add_likes, ([one["likes"] for one in scattered], layout), shared)])

    tasks = []
    for at, segments in enumerate(regroup(engine, [one["arcs"] for one in scattered], len(vertices.parts))):
        own_names, part = names.only(at, at + 1) if names else None, vertices.only(at, at + 1)
        memory = shared + (6 + 20 * levels) * size_of(segments) + 100 * part.rows
        tasks.append(Task(nominate, (segments, part, vertices.starts[at], own_names, layout, likes), memory))
    nominees, starts = engine.run("nominating vertices", tasks), layout["profile_starts"]
    tasks = [
        Task(write_profiles, (segments, layout, first), 5 * size_of(segments))
        for segments, first in zip(regroup(engine, nominees, len(starts)), starts, strict=True)
    ]
    negative_share = graph["negative_edges"] / max(graph["edges"], 1)
    tasks += [
        Task(write_connections, (segments, negative_share), 16 * size_of(segments))
        for segments in regroup(engine, [one["pairs"] for one in scattered], len(layout["connection_starts"]))
    ]
    written = engine.run("writing profiles and connections", tasks)

    profiles, connections = written[: len(starts)], written[len(starts) :]
    parts = {"profiles": [one["part"] for one in profiles], "connections": connections}
    parts |= {"names": list(names.parts)} if names else {}
    rows = {name: sum(part["rows"] for part in own) for name, own in parts.items()}
    largest = [headline for one in profiles for headline in one["headlines"]]
    return StageResult(parts, {"description": {"names": 0} | rows | {"largest": largest}})
