"""Validate a clustering in rounds. Each clusters a copy of the graph from cold, and only its measures are kept."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

from graphc_core.graph.feasibility import Pairs
from graphc_core.graph.measures import COUNTS, fraction
from graphc_core.runtime.seeds import derive
from graphc_pipeline.events import log
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import ShuffleFile
from graphc_pipeline.options import ClusterOptions
from graphc_pipeline.stages.cluster.constraints import read_pairs
from graphc_pipeline.stages.cluster.stage import cluster
from graphc_pipeline.stages.components import components
from graphc_pipeline.stages.quality import objective_of, weigh_clusters
from graphc_pipeline.stages.validate.bits import measure_bits
from graphc_pipeline.stages.validate.copies import EdgeSet, hold_out, rewired
from graphc_pipeline.stages.validate.recurrence import Recurrence, match_round, sum_up
from graphc_pipeline.stages.validate.verdict import judge
from graphc_pipeline.storage.manifest import Stage, StageResult
from graphc_pipeline.storage.tables import Table


class _TrialResult(TypedDict):
    """What is kept of one round."""

    measures: dict[str, Any]
    files: dict[str, ShuffleFile]


def _round(engine: Engine, name: str, function: Callable[..., _TrialResult], *inputs: Any) -> _TrialResult:
    """Run one round under a checkpoint, which frees its temporary files so that they do not grow with the rounds."""
    log.info("%s: starting", name)
    return engine.checkpoint(name, function, *inputs)


def _cluster_copy(
    engine: Engine, copy: EdgeSet, vertices: Table, options: ClusterOptions, pairs: Pairs | None = None
) -> StageResult:
    """Run the components and cluster stages on a copy of the graph."""
    parts, stats = components(engine, copy.edges, vertices.rows)
    tables = {"vertices": vertices, "edges": copy.edges, "components": Table(engine.store, parts["components"])}
    stages = {"ingest": copy.stats, "components": stats}
    return cluster(engine, stages, tables, options, time.monotonic(), is_trial=True, pairs=pairs)


def _rewired_round(
    engine: Engine, graph: EdgeSet, tables: Mapping[str, Table], options: ClusterOptions
) -> _TrialResult:
    """Cluster a rewired copy of the graph, and return its measures."""
    copy = rewired(engine, graph, options.seed)
    quality = _cluster_copy(engine, copy, tables["vertices"], options).stats["quality"]
    return {"measures": quality | {"edges": copy.edges.rows}, "files": {}}


def _held_out_round(
    engine: Engine, graph: EdgeSet, tables: Mapping[str, Table], options: ClusterOptions, number: int
) -> _TrialResult:
    """Cluster the graph without a tenth of its edges. Measure the result on those, and match it with the run's
    clusters.
    """
    seen, unseen = hold_out(engine, graph, options.seed, number)
    reseeded = dataclasses.replace(options, seed=derive(options.seed, "round", number))
    pairs = read_pairs(tables["constraints"]) if "constraints" in tables else None
    parts, stats = _cluster_copy(engine, seen, tables["vertices"], reseeded, pairs)
    labels, clusters = Table(engine.store, parts["labels"]), stats["quality"]["clusters"]
    objective = objective_of(unseen.stats, options)
    measures, _ = weigh_clusters(engine, objective, labels, unseen.edges, clusters)
    measures |= {"positives": objective.positives, "negatives": objective.negatives}
    measures["stopped_early"] = stats["quality"]["stopped_early"]
    splits = Table(engine.store, parts["splits"]) if options.method == "nested" else None
    measures["bits"] = measure_bits(engine, labels, splits, seen, unseen)
    found = match_round(engine, tables, labels, clusters)
    return {"measures": measures, "files": {"overlaps": found["overlaps"], "members": found["members"]}}


def _pooled(rounds: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Return the measures on the held-out edges of all the rounds together."""

    def mean(name: str, weight: str) -> float:
        return float(fraction(sum(one[name] * one[weight] for one in rounds), sum(one[weight] for one in rounds)))

    counts = {sign: sum(one[f"{sign}_within"] + one[f"{sign}_between"] for one in rounds) for sign in ("pos", "neg")}
    return {
        "pos_in": mean("pos_in", "positives") if counts["pos"] else 1.0,
        "neg_out": mean("neg_out", "negatives") if counts["neg"] else 1.0,
        "chance": mean("chance", "positives"),
        "bits": mean("bits", "positives"),
        "positive_edges": counts["pos"],
        "negative_edges": counts["neg"],
    }


def validate(engine: Engine, stages: Mapping[str, Stage], tables: Mapping[str, Table], count: int) -> StageResult:
    """Run the validate stage, with `count` rounds, on the `stages` and `tables` of a finished run."""
    graph = EdgeSet(tables["edges"], stages["ingest"]["facts"])
    options = ClusterOptions(**stages["cluster"]["recipe"]["options"])
    quality = stages["cluster"]["facts"]["quality"]
    by_chance = _round(engine, "the rewired graph", _rewired_round, graph, tables, options)["measures"]
    rounds = [
        _round(engine, f"round {number + 1}", _held_out_round, graph, tables, options, number)
        for number in range(count)
    ]
    recurrences = [Recurrence(overlaps=one["files"]["overlaps"], members=one["files"]["members"]) for one in rounds]
    parts, stats = sum_up(engine, tables, recurrences)
    measures = [one["measures"] for one in rounds]
    # Release 1.0 stored no objective, and had neither weights nor a resolution.
    counts = [quality[name] for name in COUNTS]
    goal, held_out = objective_of(graph.stats, options), _pooled(measures)
    objective = quality.get("objective", goal.value(counts, 0))
    validation = {
        **judge(objective, goal, by_chance, held_out),
        "objective": objective,
        "rewired_objective": by_chance["objective"],
        "rewired_edges": by_chance["edges"],
        "held_out": held_out,
        **stats,
        "clusters_of_5_or_more": quality["clusters_of_5_or_more"],
        "rounds": count,
        "stopped_early": any(one["stopped_early"] for one in [by_chance, *measures]),
    }
    return StageResult(parts, {"validation": validation})
