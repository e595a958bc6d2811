"""Write `profiles/`: the vertices that are typical of each group, and those that it likes and dislikes most.

A task for each part of `vertices/` counts the edges that reach it and nominates its best. A task for each range of
groups then chooses among the nominees.
"""

from collections.abc import Iterator, Sequence
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints, Longs
from graphc_core.graph.profiles import Given, best_of_each, count_given, typicality
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.shuffle import Segment, ShuffleFile, read_columns, read_rows, save_rows
from graphc_pipeline.stages.describe.groups import Groups
from graphc_pipeline.storage.parts import Part
from graphc_pipeline.storage.tables import Table, TablePart

ROLES = ("typical", "popular", "disliked")
PER_ROLE = 10
_HEADLINES, _PER_HEADLINE = 10, 3


class Layout(TypedDict):
    """The groups as the tasks share them, and how the two tables are cut into parts."""

    groups: Part  # The arrays of `Groups`.
    levels: int
    profile_starts: list[int]  # The first group of each part.
    connection_starts: list[int]  # The first `other` of each part.


class Written(TypedDict):
    """One part of `profiles/`, and the summary's line on each of the largest clusters in it."""

    part: TablePart
    headlines: list[dict[str, Any]]


def _candidates(given: Given, received: Ints, likes: Longs, total: int) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
    """Yield the rows that could have each role in turn, with their scores."""
    members = np.flatnonzero(given.is_member & (given.positive > 0))
    scores = typicality(given.positive[members], received[given.vertices[members]], likes[given.groups[members]], total)
    yield members[scores > 0], scores[scores > 0]
    liked = np.flatnonzero(given.positive)
    yield liked, given.positive[liked]
    disliked = np.flatnonzero(given.negative > given.positive)
    yield disliked, given.negative[disliked] - given.positive[disliked]


def _names_at(names: Table | None, vertices: Ints) -> pa.Array:
    """Return the name of each vertex in one part of `names/`, or null."""
    if names is None:
        return pa.nulls(len(vertices), pa.large_string())
    (part,) = names.read(["vertex", "name"])
    return part["name"].cast(pa.large_string()).take(pc.index_in(vertices, part["vertex"].combine_chunks()))


def nominate(
    context: TaskContext,
    segments: Sequence[Segment],
    vertices: Table,
    first: int,
    names: Table | None,
    layout: Layout,
    likes: tuple[Part, int],
) -> ShuffleFile:
    """Send each group's best vertices in one part of `vertices/`, which starts at `first`, to the group's range.

    The `segments` hold the arcs that reach the part. `likes` are the positive edges that each group gives, and all do.
    """
    groups, (receivers, arcs) = Groups(*context.arrays(layout["groups"])), read_columns(context.store, segments)
    receivers -= first
    totals = np.bincount(2 * receivers + (arcs & 1), minlength=2 * vertices.rows).astype(np.int32).reshape(-1, 2)
    given = count_given(receivers, arcs, groups.deepest[first:][: vertices.rows], groups.parents, layout["levels"])
    del receivers, arcs
    chosen, roles, scores = [], [], []
    for role, (rows, own) in enumerate(_candidates(given, totals[:, 0], context.array(likes[0]), likes[1])):
        best = np.sort(best_of_each(given.groups[rows], own, PER_ROLE)[0])
        chosen.append(rows[best])
        scores.append(own[best].astype(np.float64))
        roles.append(np.full(len(best), role, np.int8))
    given, (part,) = Given._make(column[np.concatenate(chosen)] for column in given), vertices.read(["id", "kind"])
    nominees = {"group": given.groups, "role": np.concatenate(roles), "score": np.concatenate(scores)}
    nominees |= {name: part[name].cast(pa.large_string()).take(given.vertices) for name in ("id", "kind")}
    nominees |= {"vertex": given.vertices + first, "name": _names_at(names, given.vertices + first)}
    nominees |= {"positive": given.positive, "negative": given.negative}
    nominees |= {"total_positive": totals[given.vertices, 0], "total_negative": totals[given.vertices, 1]}
    starts = layout["profile_starts"]
    ranges = np.searchsorted(starts[1:], given.groups, side="right").astype(np.int32)
    return save_rows(context, "nominees", ranges, len(starts), pa.table(nominees))


def _headlines(rows: pa.Table, groups: Groups) -> list[dict[str, Any]]:
    """Return the number, the size and the most typical vertices of each of the largest clusters among these rows."""
    found: dict[int, dict[str, Any]] = {}
    for row in rows[: _HEADLINES * len(ROLES) * PER_ROLE].to_pylist():
        if (group := row["group"]) < _HEADLINES and groups.parents[group] < 0 and ROLES[row["role"]] == "typical":
            headline = found.setdefault(group, {"cluster": group, "size": int(groups.sizes[group]), "typical": []})
            headline["typical"] = [*headline["typical"], row["name"] or row["id"]][:_PER_HEADLINE]
    return list(found.values())


def write_profiles(context: TaskContext, segments: Sequence[Segment], layout: Layout, first: int) -> Written:
    """Choose among the nominees of the range of groups that starts at `first`, and write a part of `profiles/`."""
    groups, nominees = Groups(*context.arrays(layout["groups"])), read_rows(context.store, segments)
    lists = (nominees["group"].to_numpy() - first) * len(ROLES) + nominees["role"].to_numpy()
    chosen, ranks = best_of_each(lists, nominees["score"].to_numpy(), PER_ROLE)
    rows = nominees.drop_columns("score").take(chosen)
    del nominees
    columns = {name: rows[name] for name in ("id", "kind", "name")}
    counts = ("vertex", "positive", "negative", "total_positive", "total_negative")
    columns |= {name: rows[name].to_numpy() for name in counts}
    columns |= {"cluster": groups.numbers[rows["group"].to_numpy()], "rank": ranks}
    columns["role"] = pa.DictionaryArray.from_arrays(rows["role"].to_numpy(), pa.array(ROLES))
    return {"part": context.save_table("profiles", columns), "headlines": _headlines(rows, groups)}
