"""Ingest as map, shuffle and reduce, twice: once to number the ids, and once to deduplicate the pairs."""

import collections
import itertools
from collections.abc import Sequence
from typing import Any

from graphc_core.graph.arrays import MOST_VERTICES
from graphc_ingestion import weights
from graphc_ingestion.dialect import Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import EDGE_LIST, Values
from graphc_pipeline.events import log
from graphc_pipeline.execution.engine import Engine
from graphc_pipeline.execution.shuffle import regroup, segment, size_of
from graphc_pipeline.execution.tasks import Task, pack
from graphc_pipeline.options import GraphOptions, ReadOptions
from graphc_pipeline.stages.ingest import linking
from graphc_pipeline.stages.ingest.reading import PlacedBlock, read_inputs
from graphc_pipeline.stages.ingest.rejects import first_rejects, reject_tasks
from graphc_pipeline.storage.inputs import InputFile
from graphc_pipeline.storage.manifest import StageResult, refuse_bad_rows


def _is_bipartite(placed: Sequence[PlacedBlock]) -> bool:
    """Stars mean bipartite and weights do not, unless the file says otherwise. All files must agree."""
    verdicts = {}
    for place in placed:
        is_bipartite = place.dialect.bipartite
        verdicts[place.dialect.values == "stars" if is_bipartite is None else is_bipartite] = place.name
    if len(verdicts) > 1:
        raise InputError(
            f"{verdicts[True]} links users to items, but {verdicts[False]} links vertices of one kind; "
            "pass --bipartite or --no-bipartite."
        )
    return True in verdicts


def _may_be_ratings(place: PlacedBlock) -> bool:
    dialect, evidence = place.dialect, place.evidence
    return dialect.layout == EDGE_LIST.name and dialect.bipartite is None and evidence.least >= 0 and evidence.most > 1


def _may_be_weights(place: PlacedBlock) -> bool:
    """Whether it was only their range that made stars of the values."""
    dialect = place.dialect
    return dialect.values == "stars" and dialect.bipartite is None and not dialect.is_sure_of_values


def _describe(placed: Sequence[PlacedBlock], is_bipartite: bool) -> list[dict[str, Any]]:
    kinds = collections.defaultdict(set)
    for place in placed:
        dialect = place.dialect
        columns = dialect.names or tuple(str(position + 1) for position in dialect.positions)
        kinds[dialect.layout, dialect.syntax, columns, dialect.values].add(place.name)
    return [
        {
            "layout": layout,
            "syntax": syntax,
            "columns": list(columns),
            "values": values,
            "bipartite": is_bipartite,
            "files": len(names),
        }
        for (layout, syntax, columns, values), names in kinds.items()
    ]


def _in_words(kind: dict[str, Any], threshold: float | None) -> str:
    values = "star ratings" if kind["values"] == "stars" else "signed weights"
    values = values if threshold is None else f"values above and below {threshold:g}"
    shape = "bipartite" if kind["bipartite"] else "not bipartite"
    return f"{kind['layout']} ({kind['syntax']}), columns {', '.join(kind['columns'])}: {values}, {shape}"


def _reading(place: PlacedBlock) -> Values | None:
    """With a threshold, a block holds each value's distance from it, which is a signed weight."""
    return place.dialect.values if place.dialect.threshold is None else "sign"


def _build(
    engine: Engine,
    placed: Sequence[PlacedBlock],
    buckets: int,
    task_rows: int,
    is_bipartite: bool,
    options: GraphOptions,
) -> StageResult:
    rows = [place.parsed["rows"] for place in placed]
    runs = pack(rows, task_rows + task_rows // 4)
    files = [place.parsed["file"] for place in placed]
    numbered = engine.run(
        "numbering vertices",
        [
            Task(linking.number_bucket, (segments, [run.start for run in runs], is_bipartite), 5 * size_of(segments))
            for segments in regroup(engine, files, buckets)
        ],
    )
    firsts = [0, *itertools.accumulate(bucket["vertices"] for bucket in numbered)]
    if firsts[-1] > MOST_VERTICES:
        raise InputError(f"The input has {firsts[-1]:,} vertices, and the limit is {MOST_VERTICES:,}.")

    ranges = sum(rows) // task_rows + 1
    link_tasks = []
    for run, answers in zip(runs, regroup(engine, [bucket["answers"] for bucket in numbered], len(runs)), strict=True):
        blocks = [(segment(files[index], buckets), _reading(placed[index])) for index in run]
        arguments = blocks, answers, firsts, is_bipartite, options.weighted, options.neutral, ranges
        link_tasks.append(
            Task(linking.link_rows, arguments, (90 + 40 * options.weighted) * sum(rows[index] for index in run))
        )
    linked = engine.run("linking rows", link_tasks)
    vertex_tasks = [
        Task(linking.write_vertices, (bucket["ids"], first), 4 * bucket["ids"]["bytes"])
        for bucket, first in zip(numbered, firsts, strict=False)
    ]
    edge_tasks = [
        Task(
            linking.write_edges,
            (segments, options.duplicates, options.neutral, options.weighted),
            6 * size_of(segments) + 40 * firsts[-1] // ranges,
        )
        for segments in regroup(engine, [run["rows"] for run in linked], ranges)
    ]
    tasks: list[Task[Any]] = [*edge_tasks, *vertex_tasks, *reject_tasks(placed)]
    written = engine.run("writing vertices and edges", tasks)
    edges, vertices, rejects = (written[:ranges], written[ranges : ranges + buckets], written[ranges + buckets :])
    graph: dict[str, Any] = {"self_loops": sum(run["self_loops"] for run in linked)}
    graph |= {name: sum(part[name] for part in edges) for name in ("duplicates", "inconsistent", "neutral_dropped")}
    graph |= {"vertices": firsts[-1], "edges": sum(part["edges"]["rows"] for part in edges)}
    graph["negative_edges"] = sum(part["negative_edges"] for part in edges)
    facts: dict[str, Any] = {"graph": graph}
    if options.weighted:
        totals = weights.total([part["weighed"] for part in edges])
        facts["grain"] = totals["grain"]
        graph |= {"positive_weight": totals["positive_weight"], "negative_weight": totals["negative_weight"]}
        if totals["is_uniform"] and graph["edges"] > 1:
            log.warning("every edge has the same weight; if another column holds the weights, name it with --columns")
    return StageResult({"vertices": vertices, "edges": [part["edges"] for part in edges], "rejects": rejects}, facts)


def ingest(
    engine: Engine, files: Sequence[InputFile], options: GraphOptions, reading: ReadOptions, is_for_communities: bool
) -> StageResult:
    """A graph with no negative edge is likely misread, unless it `is_for_communities`."""
    columns = tuple(map(str, options.columns)) if options.columns else None
    hints = Hints(
        options.format,
        columns,
        options.values,
        options.bipartite,
        options.encoding,
        options.threshold,
        options.weighted,
    )
    placed, sizes = read_inputs(engine, files, hints, int(reading.partition_size))
    valid, anonymous, rejected = (
        sum(place.parsed[name] for place in placed) for name in ("rows", "anonymous", "rejected")
    )
    counts = {"rows": valid + anonymous + rejected, "rejected": rejected, "anonymous": anonymous}
    examples = first_rejects(placed)
    refuse_bad_rows(counts, examples, reading.max_bad_rows)
    if not valid:
        raise InputError("\n  ".join([f"{files[0].store}: the input has no rows that make an edge.", *examples]))
    is_bipartite = _is_bipartite([place for place in placed if place.parsed["rows"]])
    detected = _describe(placed, is_bipartite)
    log.info("detected %s", "; ".join(_in_words(kind, options.threshold) for kind in detected))
    if options.weighted and options.threshold is None and any(map(_may_be_weights, placed)):
        log.warning("the values are taken for star ratings, negative below 3; if they are weights, pass --values sign")
    if options.threshold is not None and any(map(_may_be_ratings, placed)) and not is_bipartite:
        log.warning("sources and targets are taken for one kind of vertex; for users and items, pass --bipartite")

    tables, facts = _build(engine, placed, sizes.buckets, sizes.rows, is_bipartite, options)
    graph = counts | facts["graph"]
    if rejected:
        log.warning(
            "%s of %s rows were rejected, see rejects/; the first is %s",
            f"{rejected:,}",
            f"{counts['rows']:,}",
            examples[0],
        )
    is_one_sided = graph["negative_edges"] == graph["edges"] or not (graph["negative_edges"] or is_for_communities)
    if graph["edges"] and is_one_sided:
        sign = "negative" if graph["negative_edges"] else "positive"
        log.warning(
            "the graph has one sign only, all %s; if that is wrong, see --values, --threshold and --neutral", sign
        )
    in_force = {"bipartite": is_bipartite} | reading.values_of(ReadOptions)
    if len({kind["values"] for kind in detected}) == 1:
        in_force["values"] = detected[0]["values"]
    return StageResult(
        tables, facts | {"graph": graph, "detected": detected, "options": in_force, "first_rejects": examples}
    )
