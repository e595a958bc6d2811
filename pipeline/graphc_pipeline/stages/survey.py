"""Gather what the report shows of a clustering, in one pass and with a few integers for each vertex."""

import collections
import itertools
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.storage.tables import KINDS, USER, Table

LARGEST = 12
_MEMBERS, _POPULAR = 5, 2
_SURENESS = 3  # Standard deviations.
_CURVE_POINTS = 400
_TOP_SPLITS = 24


class Survey(TypedDict):
    """The data from which the report is drawn."""

    sizes: list[tuple[int, int]]  # Each cluster size, and how many clusters have it.
    largest: list[dict[str, Any]]  # Rows of `clusters/`, with `stability`, `members` and `popular`.
    between: list[list[list[float]]]  # Weight by sign, then by pair of the largest clusters; the rest come last.
    curve: list[dict[str, Any]]  # Rows of `splits/`, thinned out.
    top_splits: list[dict[str, Any]]  # The splits of the largest sets, whose parents are thus among them.
    rejects: list[tuple[str, int]]  # By reason.


def _loyalty(positives_inside: NDArray[Any], degrees: NDArray[Any]) -> NDArray[Any]:
    """Return a lower confidence bound on the share of each vertex's edges that are positive and inside its cluster.

    This is the Wilson (1927) score bound, so a vertex with few edges scores low.
    """
    degrees = degrees.clip(1).astype(np.float64)
    margin = _SURENESS * np.sqrt(positives_inside * (1 - positives_inside / degrees) + _SURENESS**2 / 4)
    return np.asarray((positives_inside + _SURENESS**2 / 2 - margin) / (degrees + _SURENESS**2))


def _add_members(
    largest: list[dict[str, Any]], labels: Table, positives_inside: NDArray[Any], degrees: NDArray[Any]
) -> None:
    """Add lists of example vertices, `members` and `popular`, to each row of `largest`.

    `members` score highest by `_loyalty`, and `popular` have the most positive edges inside the cluster. Users are
    listed only if the cluster has nothing but users.
    """
    lists = {"members": _MEMBERS, "popular": _POPULAR}
    best: dict[tuple[int, str], list[tuple[float, dict[str, Any]]]] = collections.defaultdict(list)
    for part in labels.read(["id", "kind", "vertex", "cluster"]):
        clusters, vertices = part["cluster"].to_numpy(), part["vertex"].to_numpy()
        is_user = pc.equal(part["kind"], KINDS[USER]).to_numpy()
        for cluster, row in enumerate(largest):
            rows = np.flatnonzero((clusters == cluster) & (is_user == (row["users"] == row["size"])))
            inside, edges = positives_inside[vertices[rows]], degrees[vertices[rows]]
            for name, scores in zip(lists, (_loyalty(inside, edges), inside), strict=True):
                for at in np.argsort(-scores, kind="stable")[: lists[name]].tolist():
                    member = {column: part[column][rows[at]].as_py() for column in ("id", "kind")}
                    best[cluster, name].append(
                        (scores[at], member | {"friends": int(inside[at]), "edges": int(edges[at])})
                    )
    for (cluster, name), found in best.items():
        largest[cluster][name] = [member for _, member in sorted(found, key=lambda pair: -pair[0])[: lists[name]]]


def survey(context: TaskContext, tables: Mapping[str, Table], is_weighted: bool) -> Survey:
    """Read a finished run's tables, and return the data for its report."""
    largest = next(tables["clusters"].read())[:LARGEST].to_pylist()
    stability = next(tables["stability"].read())["stability"][:LARGEST].to_pylist() if "stability" in tables else []
    for row, value in itertools.zip_longest(largest, stability):
        row["stability"] = value
    width = len(largest) + 1
    groups = tables["labels"].column("cluster").clip(max=width - 1).astype(np.uint8)
    between, (positives_inside, degrees) = np.zeros(2 * width * width), np.zeros((2, len(groups)), np.int32)
    context.space.expect(2 * len(tables["edges"].parts))  # The labels take about as long again.
    for sources, targets, signs, *weights in context.space.counted(tables["edges"].edges(is_weighted)):
        one, other = groups.take(sources), groups.take(targets)
        cells = ((signs < 0) * width + one) * width + other
        between += np.bincount(cells, weights[0] if weights else None, len(between))
        for ends in (sources, targets):
            np.add.at(positives_inside, ends[(one == other) & (signs > 0)], np.int32(1))
            np.add.at(degrees, ends, np.int32(1))
    directed = between.reshape(2, width, width)
    _add_members(largest, tables["labels"], positives_inside, degrees)

    sizes, counts = np.unique(tables["clusters"].column("size"), return_counts=True)
    splits = pa.concat_tables(tables["splits"].read())
    thinned = np.unique(np.geomspace(1, max(len(splits), 1), _CURVE_POINTS).round().astype(int) - 1)[: len(splits)]
    reasons: collections.Counter[str] = collections.Counter()
    for part in tables["rejects"].read(["reason"]):
        reasons.update({row["values"]: row["counts"] for row in pc.value_counts(part["reason"]).to_pylist()})
    return {
        "sizes": list(zip(sizes.tolist(), counts.tolist(), strict=True)),
        "largest": largest,
        "between": (directed + directed.transpose(0, 2, 1) * (1 - np.eye(width, dtype=int))).tolist(),
        "curve": splits.take(pa.array(thinned, pa.int64())).to_pylist(),
        "top_splits": splits.sort_by([("size", "descending"), ("depth", "ascending")])[:_TOP_SPLITS].to_pylist(),
        "rejects": reasons.most_common(),
    }
