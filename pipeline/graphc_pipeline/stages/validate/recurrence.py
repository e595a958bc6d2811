"""Measure which clusters come back in the rounds of a validation, and which vertices come back with them."""

import collections
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

import numpy as np
from numpy.typing import NDArray

from graphc_core.graph.matching import best_matches
from graphc_core.graph.ordering import sizes_of
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import Segment, ShuffleFile, read_arrays, regroup, save_segments
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage import array_bytes
from graphc_pipeline.storage.manifest import StageResult
from graphc_pipeline.storage.tables import Table, TablePart

STABLE, LEAST_SIZE = 0.6, 5


class Recurrence(TypedDict):
    """How well the run's clusters, and the vertices in them, were found again in one validation round."""

    overlaps: ShuffleFile  # For each part of `clusters/`: each one's with its best match.
    members: ShuffleFile  # For each part of `labels/`: whether each vertex is in its cluster's best match.


class _Stability(TypedDict):
    """One part of `stability/`, and what it adds to the summary's counts."""

    part: TablePart
    counts: dict[str, int]


def _save_in_parts(context: TaskContext, label: str, values: NDArray[Any], starts: Sequence[int]) -> ShuffleFile:
    """Write an array to a shuffle file, with a segment for each range between the `starts`."""
    return save_segments(context, label, [array_bytes.encode(values[a:b]) for a, b in itertools.pairwise(starts)])


def _match_clusters(context: TaskContext, labels: Table, found: Table, cluster_starts: list[int]) -> Recurrence:
    """Match each of the run's clusters with the best of those `found` in a round, and save what came back."""
    ours, theirs = labels.column("cluster"), found.column("cluster")
    matches = best_matches(ours, theirs)
    # A lone vertex is in its best match whatever happens, so it comes back only if it is alone again.
    matches.clusters[(sizes_of(ours, len(matches.clusters)) == 1) & (matches.overlaps < 1)] = -1
    return {
        "overlaps": _save_in_parts(context, "overlaps", matches.overlaps, cluster_starts),
        "members": _save_in_parts(context, "members", (matches.clusters[ours] == theirs).view(np.uint8), labels.starts),
    }


def match_round(engine: Engine, tables: Mapping[str, Table], found: Table, clusters: int) -> Recurrence:
    """Run the task that matches the run's clusters with a round's labels, which have this many `clusters`."""
    labels, ours = tables["labels"], tables["clusters"]
    memory = 17 * labels.rows + 20 * ours.rows + 8 * clusters
    return engine.run("matching clusters", [Task(_match_clusters, (labels, found, ours.starts), memory)])[0]


def _mean(context: TaskContext, by_round: Sequence[Segment]) -> NDArray[np.float64]:
    """Return the mean over the rounds of the arrays in these segments."""
    total = sum(values.astype(np.float64) for (values,) in read_arrays(context.store, by_round))
    return np.asarray(total / len(by_round))


def _write_stability(context: TaskContext, part: Table, by_round: Sequence[Segment]) -> _Stability:
    """Write the part of `stability/` for one part of `clusters/`."""
    ((clusters, sizes),), stability = part.arrays("cluster", "size"), _mean(context, by_round)
    is_stable = (stability >= STABLE) & (sizes >= LEAST_SIZE)
    counts = {"stable_clusters": is_stable, "stable_vertices": sizes[is_stable], "largest": is_stable[clusters == 0]}
    return {
        "part": context.save_table("stability", {"cluster": clusters, "stability": stability}),
        "counts": {name: int(values.sum()) for name, values in counts.items()},
    }


def _write_confidence(context: TaskContext, part: Table, by_round: Sequence[Segment]) -> TablePart:
    """Write the part of `confidence/` for one part of `labels/`."""
    (labels,) = part.read(["id", "kind", "vertex", "cluster"], coded=["kind"])
    columns = {name: labels[name] for name in ("id", "kind")}
    columns |= {name: labels[name].to_numpy() for name in ("vertex", "cluster")}
    return context.save_table("confidence", columns | {"confidence": _mean(context, by_round)})


def sum_up(engine: Engine, tables: Mapping[str, Table], rounds: Sequence[Recurrence]) -> StageResult:
    """Write `stability/` and `confidence/` from all the rounds, and count the stable clusters."""

    def tasks(function: Any, table: Table, files: Sequence[ShuffleFile]) -> list[Task[Any]]:
        return [
            Task(function, (table.only(at, at + 1), segments), 5 * part["bytes"] + 110 * part["rows"])
            for at, (part, segments) in enumerate(
                zip(table.parts, regroup(engine, files, len(table.parts)), strict=True)
            )
        ]

    overlaps, members = [one["overlaps"] for one in rounds], [one["members"] for one in rounds]
    stability: list[_Stability] = engine.run("writing stability", tasks(_write_stability, tables["clusters"], overlaps))
    confidence = engine.run("writing confidence", tasks(_write_confidence, tables["labels"], members))
    counts: collections.Counter[str] = collections.Counter()
    for one in stability:
        counts.update(one["counts"])
    stats = {
        "stable_clusters": counts["stable_clusters"],
        "stable_share": counts["stable_vertices"] / tables["labels"].rows,
        "is_largest_stable": bool(counts["largest"]),
    }
    return StageResult({"stability": [one["part"] for one in stability], "confidence": confidence}, stats)
