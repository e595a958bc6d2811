"""What the report shows of a clustering, gathered in one pass with a few integers per vertex."""

import collections
from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from graphc_pipeline.execution.tasks import TaskContext
from graphc_pipeline.storage.tables import KINDS, USER, Table

LARGEST = 12
_MEMBERS = 5
_CURVE_POINTS = 400
_TOP_SPLITS = 24
_LONGEST_ID = 80


class Survey(TypedDict):
    sizes: list[tuple[int, int]]  # Each cluster size, and how many clusters have it.
    largest: list[dict[str, Any]]  # Rows of `clusters/`, with their best-connected `members`.
    between: list[list[list[int]]]  # Edges by sign, then by pair of the largest clusters; the rest come last.
    curve: list[dict[str, Any]]  # Rows of `splits/`, thinned out.
    top_splits: list[dict[str, Any]]  # The splits of the largest sets, whose parents are thus among them.
    rejects: list[tuple[str, int]]  # By reason.


def _members(labels: Table, friends: np.ndarray, count: int) -> list[list[dict[str, Any]]]:
    best: list[list[dict[str, Any]]] = [[] for _ in range(count)]
    for part in labels.read(["id", "kind", "vertex", "cluster"]):
        clusters, scores = part["cluster"].to_numpy(), friends[part["vertex"].to_numpy()]
        is_shown = pc.not_equal(part["kind"], KINDS[USER]).to_numpy() & (clusters < count)
        for cluster, members in enumerate(best):
            rows = np.flatnonzero(is_shown & (clusters == cluster))
            for row in rows[np.argsort(-scores[rows], kind="stable")[:_MEMBERS]].tolist():
                text = part["id"][row].as_py()
                members.append(
                    {"id": text[:_LONGEST_ID] + "…" * (len(text) > _LONGEST_ID), "friends": int(scores[row])}
                )
    return [sorted(members, key=lambda member: -member["friends"])[:_MEMBERS] for members in best]


def survey(context: TaskContext, tables: Mapping[str, Table]) -> Survey:
    largest = next(tables["clusters"].read())[:LARGEST].to_pylist()
    width = len(largest) + 1
    groups = tables["labels"].column("cluster").clip(max=width - 1).astype(np.uint8)
    between, friends = np.zeros(2 * width * width, np.int64), np.zeros(len(groups), np.int32)
    context.space.expect(2 * len(tables["edges"].parts))  # The labels take about as long again.
    for sources, targets, signs in context.space.counted(tables["edges"].arrays("source", "target", "sign")):
        one, other = groups.take(sources), groups.take(targets)
        between += np.bincount(((signs < 0) * width + one) * width + other, minlength=len(between))
        for ends in (sources, targets):
            np.add.at(friends, ends[(one == other) & (signs > 0)], np.int32(1))
    directed = between.reshape(2, width, width)
    for row, members in zip(largest, _members(tables["labels"], friends, len(largest)), strict=True):
        row["members"] = members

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
