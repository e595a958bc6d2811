"""Gather what the report shows of a described run: its largest groups, their profiles, and its busiest vertices.

It reads each table a part at a time, and holds a few integers for each vertex.
"""

import collections
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_core.graph.arrays import Ints
from graphc_core.graph.hostility import SURE
from graphc_core.graph.ordering import inverse_permutation, largest_first
from graphc_core.graph.profiles import best_of_each
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.stages.describe.groups import Groups, read_groups
from graphc_pipeline.stages.describe.profiles import ROLES
from graphc_pipeline.stages.describe.rings import find_rings
from graphc_pipeline.stages.validate.recurrence import LEAST_SIZE
from graphc_pipeline.storage.tables import Table

MOST_GROUPS, MOST_VERTICES = 6000, 60_000
MAIN_MEMBERS = 5  # Of each group.
LISTED = 10  # Distrusted groups, and opposed pairs.
DRAWN = 12  # Clusters in the picture.
_CURVE_POINTS = 400
_TOP_SPLITS = 24


class Survey(TypedDict):
    """The data from which the report is drawn. A `group` in it is a place in `groups`, or -1."""

    # The most needed first, and each after its `parent`. A cluster has its row of `clusters/`, and a community that of
    # `communities/`. Each has its rows of `profiles/` by role, and its `main` members.
    groups: list[dict[str, Any]]
    vertices: dict[int, dict[str, Any]]  # By number: `id`, `kind`, `name`, `group`, `cluster_size` and the degrees.
    busiest: list[int]  # Vertices that no group needs, the most needed first.
    distrusted: list[dict[str, Any]]  # Each is a `Ring` with its `group`, the most distrusted first.
    opposed: list[dict[str, Any]]  # Rows of `connections/`, with the two `groups`.
    found: dict[str, int]  # How many are `distrusted` and `opposed` in all, and the vertices in `dust`.
    between: list[list[list[int]]]  # Edges by sign, then by pair of the largest clusters; the rest come last.
    sizes: list[tuple[int, int]]  # Each cluster size, and how many clusters have it.
    curve: list[dict[str, Any]]  # Rows of `splits/`, thinned out.
    top_splits: list[dict[str, Any]]  # The splits of the largest sets, whose parents are thus among them.
    rejects: list[tuple[str, int]]  # By reason.


def _dust(clusters: Table) -> int:
    """Count the vertices in small clusters that have a friend outside to join."""
    parts = clusters.arrays("size", "pos_leaving")
    return sum(int(sizes[(sizes < LEAST_SIZE) & (positive > 0)].sum()) for sizes, positive in parts)


def _relations(connections: Table, notable: int) -> tuple[list[dict[str, Any]], int, NDArray[Any]]:
    """Return the most opposed pairs of the `notable` largest clusters, how many are opposed, and `between`."""
    best, count, between = [], 0, np.zeros((2, DRAWN + 1, DRAWN + 1), np.int64)
    for part in connections.read():
        ones, others, positive, negative, sureness = (column.to_numpy() for column in part.columns[:5])
        for cells, counts in zip(between, (positive, negative), strict=True):
            np.add.at(cells, (ones.clip(max=DRAWN), others.clip(max=DRAWN)), counts)
        opposed = part.filter((others < notable) & (sureness >= SURE) & (negative > positive))
        count += len(opposed)
        best += opposed.sort_by([("opposition", "descending")])[:LISTED].to_pylist()
    return sorted(best, key=lambda row: -row["opposition"])[:LISTED], count, between + between.transpose(0, 2, 1)


def _rows_by_number(table: Table, numbers: NDArray[Any]) -> list[dict[str, Any]]:
    """Return the whole rows of a table that have these numbers, in their order."""
    with table.opened(0) as file:
        columns = file.schema_arrow.names
    rising, places = np.unique(numbers, return_inverse=True)
    return list(table.rows_at(rising, *columns).take(places).to_pylist())


def _describe_groups(
    tables: Mapping[str, Table], groups: Groups, shown: NDArray[Any], places: Ints
) -> list[dict[str, Any]]:
    """Return what the tables hold of the `shown` groups. `places` has the place of each group among them, or -1."""
    rows: list[dict[str, Any]] = [{"typical": [], "popular": [], "disliked": [], "main": []} for _ in shown]
    for name in filter(tables.__contains__, ("communities", "clusters", "stability")):
        known = np.flatnonzero(shown < tables[name].rows)
        for place, row in zip(known.tolist(), _rows_by_number(tables[name], shown[known]), strict=True):
            rows[place] |= row
    for row, parent in zip(rows, groups.parents[shown].tolist(), strict=True):
        row["parent"] = int(places[parent]) if parent >= 0 else -1
    by_number = dict(zip(groups.numbers[shown].tolist(), rows, strict=True))
    for part in tables["profiles"].read(["cluster", "role", "vertex", "positive", "negative"], coded=["role"]):
        for profile in part.filter(pc.is_in(part["cluster"], pa.array(list(by_number)))).to_pylist():
            by_number[profile.pop("cluster")][profile.pop("role")].append(profile)
    return rows


def _degrees(context: TaskContext, edges: Table, vertices: int) -> NDArray[np.int32]:
    """Return each vertex's positive and negative edges, as a row."""
    degrees = np.zeros(2 * vertices, np.int32)
    context.space.expect(2 * len(edges.parts))  # The vertices take about as long again.
    for sources, targets, signs in context.space.counted(edges.edges(is_weighted=False)):
        for ends in (sources, targets):
            np.add.at(degrees, 2 * ends + (signs < 0), np.int32(1))
    return degrees.reshape(-1, 2)


def _nearest_shown(places: Ints, parents: Ints) -> Ints:
    """Return the place of each group among those shown, or else that of its nearest ancestor there, or -1."""
    nearest, above = places.copy(), parents.copy()
    while len(lost := np.flatnonzero((nearest < 0) & (above >= 0))):
        nearest[lost], above[lost] = places[above[lost]], parents[above[lost]]
    return nearest


def _add_main_members(rows: list[dict[str, Any]], homes: Ints, edges: Ints) -> None:
    """Set the `main` members of each group: those with most edges, among the vertices that have it as their home."""
    members = np.flatnonzero(homes >= 0).astype(np.int32)
    chosen, _ = best_of_each(homes[members], edges[members], MAIN_MEMBERS)
    for vertex in members[chosen].tolist():
        rows[homes[vertex]]["main"].append(vertex)


def _busiest(edges: Ints, names: Table | None) -> list[int]:
    """Return the vertices with most edges, of which those with a name come first."""
    order = largest_first(edges)
    if names:
        is_named = np.zeros(len(edges), bool)
        is_named[names.column("vertex")] = True
        order = np.append(order[is_named[order]][:MOST_VERTICES], order[~is_named[order]][:MOST_VERTICES])
    return list(order[:MOST_VERTICES].tolist())


def _look_up(tables: Mapping[str, Table], numbers: NDArray[Any]) -> dict[int, dict[str, Any]]:
    """Return the `id`, the `kind` and the `name` of the vertices with these rising numbers."""
    rows = tables["vertices"].rows_at(numbers, "id", "kind").to_pylist()
    found = {number: row | {"name": None} for number, row in zip(numbers.tolist(), rows, strict=True)}
    for part in tables["names"].read(["vertex", "name"]) if "names" in tables else ():
        for row in part.filter(pc.is_in(part["vertex"], pa.array(numbers, pa.int32()))).to_pylist():
            found[row["vertex"]]["name"] = row["name"]
    return found


def _reasons(rejects: Table) -> list[tuple[str, int]]:
    """Return how many rows were rejected for each reason, the commonest first."""
    reasons: collections.Counter[str] = collections.Counter()
    for part in rejects.read(["reason"]):
        reasons.update({row["values"]: row["counts"] for row in pc.value_counts(part["reason"]).to_pylist()})
    return reasons.most_common()


def survey(context: TaskContext, tables: Mapping[str, Table], graph: Mapping[str, int]) -> Survey:
    """Read the tables of a run that has been described, and return the data for its report."""
    groups, clusters = read_groups(tables), tables["clusters"].rows
    degrees = _degrees(context, tables["edges"], len(groups.clusters))
    rings, ring_count = find_rings(tables, graph, groups.clusters, degrees, LISTED)
    notable = int(np.count_nonzero(groups.sizes[:clusters] >= LEAST_SIZE))
    opposed, opposed_count, between = _relations(tables["connections"], notable if notable > 1 else clusters)

    needed = [*range(min(clusters, DRAWN)), *(ring["cluster"] for ring in rings)]
    needed += [row[end] for row in opposed for end in ("cluster", "other")]
    shown = np.array(list(dict.fromkeys([*needed, *largest_first(groups.sizes)[:MOST_GROUPS].tolist()])), np.int32)
    places = inverse_permutation(shown, len(groups.sizes))
    rows = _describe_groups(tables, groups, shown, places)

    edges, homes = degrees.sum(axis=1, dtype=np.int32), _nearest_shown(places, groups.parents)[groups.deepest]
    _add_main_members(rows, homes, edges)
    busiest = _busiest(edges, tables.get("names"))
    profiled = [one["vertex"] for row in rows for role in ROLES for one in row[role]]
    members = [one for row in rows for one in row["main"]] + [one for ring in rings for one in ring["members"]]
    vertices = _look_up(tables, np.unique([*profiled, *members, *busiest]))
    for number, vertex in vertices.items():
        vertex |= dict(zip(("positive", "negative"), degrees[number].tolist(), strict=True))
        vertex |= {"group": int(homes[number]), "cluster_size": int(groups.sizes[groups.clusters[number]])}

    sizes, counts = np.unique(groups.sizes[:clusters], return_counts=True)
    splits = pa.concat_tables(tables["splits"].read())
    thinned = np.unique(np.geomspace(1, max(len(splits), 1), _CURVE_POINTS).round().astype(int) - 1)[: len(splits)]
    return {
        "groups": rows,
        "vertices": vertices,
        "busiest": busiest,
        "distrusted": [{**ring, "group": int(places[ring["cluster"]])} for ring in rings],
        "opposed": [row | {"groups": places[[row["cluster"], row["other"]]].tolist()} for row in opposed],
        "found": {"distrusted": ring_count, "opposed": opposed_count, "dust": _dust(tables["clusters"])},
        "between": between.tolist(),
        "sizes": list(zip(sizes.tolist(), counts.tolist(), strict=True)),
        "curve": splits.take(pa.array(thinned, pa.int64())).to_pylist(),
        "top_splits": splits.sort_by([("size", "descending"), ("depth", "ascending")])[:_TOP_SPLITS].to_pylist(),
        "rejects": _reasons(tables["rejects"]),
    }
