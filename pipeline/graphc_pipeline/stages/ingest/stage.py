"""Ingest as map, shuffle and reduce, twice: once to number the ids, and once to deduplicate the pairs."""

import collections
import itertools
from collections.abc import Iterable, Sequence
from typing import Any

from graphc_core.graph.arrays import MOST_VERTICES
from graphc_ingestion.advice import for_bad_rows
from graphc_ingestion.cleaning.block_stats import IdOverlap, are_whole_numbers
from graphc_ingestion.cleaning.pairs import PairCounts
from graphc_ingestion.conditions import parse_condition
from graphc_ingestion.detection.folders import refusal_with
from graphc_ingestion.detection.grids import MAY_BE_MATRIX
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_ingestion.layouts import Values
from graphc_pipeline.events import log, log_input_warnings
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.execution.tasks.shuffle import ShuffleFile, regroup, size_of
from graphc_pipeline.execution.tasks.task import Task, batch_by_size
from graphc_pipeline.options import GraphOptions, ReadOptions
from graphc_pipeline.stages.ingest import centering, linking
from graphc_pipeline.stages.ingest.declared import IdForm, declared_ids
from graphc_pipeline.stages.ingest.reading import Inputs, PlacedBlock
from graphc_pipeline.stages.ingest.rejects import first_rejects, reject_tasks
from graphc_pipeline.stages.ingest.rules import warnings_on_rules
from graphc_pipeline.stages.ingest.settling import settle
from graphc_pipeline.stages.ingest.window import read_last_days
from graphc_pipeline.storage.inputs import Listing
from graphc_pipeline.storage.manifest import StageResult, refuse_bad_rows


def describe_kinds(files: Iterable[tuple[str, Dialect]], is_bipartite: bool | None) -> list[dict[str, Any]]:
    """Return each kind of file among these names and dialects, with how many there are, for the summary."""
    kinds = collections.defaultdict(set)
    for name, dialect in files:
        columns = dialect.names or tuple(str(position + 1) for position in dialect.positions if dialect.syntax == "csv")
        kinds[dialect.layout, dialect.syntax, columns[: dialect.edge_fields], dialect.values].add(name)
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


def _in_words(kind: dict[str, Any], options: GraphOptions) -> str:
    """Describe one kind of file for the log."""
    values = "star ratings" if kind["values"] == "stars" else "signed weights"
    if options.threshold is not None:
        values = (
            f"{'distances below and above' if options.distances else 'values above and below'} {options.threshold:g}"
        )
    values = "ratings less what their means predict" if options.center else values
    shape = "bipartite" if kind["bipartite"] else "not bipartite"
    columns = f" ({kind['syntax']}), columns {', '.join(kind['columns'])}" * bool(kind["columns"])
    return f"{kind['layout']}{columns}: {values}, {shape}"


def _values_of(place: PlacedBlock) -> Values | None:
    """Return what a block's values are. With a threshold they are distances from it, and so signed weights."""
    return place.dialect.values if place.dialect.threshold is None else "sign"


def _number_vertices(
    engine: Engine, files: Sequence[ShuffleFile], starts: list[int], buckets: int, is_bipartite: bool
) -> list[linking.Numbered]:
    """Run the tasks that number the distinct ids, one for each bucket."""
    tasks = [
        Task(linking.number_bucket, (segments, starts, is_bipartite), 5 * size_of(segments))
        for segments in regroup(engine, files, buckets)
    ]
    return engine.run("numbering vertices", tasks)


def linking_bytes_per_row(floats: int) -> int:
    """Return the memory that linking takes for each row, which has this many floats: a weight, a time or both."""
    return 90 + 40 * floats


def _build(
    engine: Engine,
    placed: Sequence[PlacedBlock],
    declared: Sequence[ShuffleFile],
    buckets: int,
    task_rows: int,
    is_bipartite: bool,
    options: GraphOptions,
) -> tuple[StageResult, IdOverlap]:
    """Turn parsed blocks into `vertices/`, `edges/` and `rejects/`. Return those, and the overlap of sources and
    targets. `declared` holds the ids of `--vertices`.
    """
    cleaning = linking.Cleaning(options.duplicates, options.neutral, options.weighted)
    floats = options.weighted + bool(options.hints().needs_time)
    rows = [place.parsed["rows"] for place in placed]
    runs = batch_by_size(rows, task_rows + task_rows // 4)
    files, starts = [place.parsed["file"] for place in placed], [*(run.start for run in runs), len(placed)]
    numbered = engine.checkpoint("numbering", _number_vertices, [*files, *declared], starts, buckets, is_bipartite)
    firsts = [0, *itertools.accumulate(bucket["vertices"] for bucket in numbered)]
    if firsts[-1] > MOST_VERTICES:
        raise InputError(f"The input has {firsts[-1]:,} vertices, and the limit is {MOST_VERTICES:,}.")

    ranges = sum(rows) // task_rows + 1
    link_tasks = []
    for run, answers in zip(runs, regroup(engine, [bucket["answers"] for bucket in numbered], len(runs)), strict=True):
        blocks = [(files[index]["last"], _values_of(placed[index])) for index in run]
        arguments = blocks, answers, firsts, is_bipartite, cleaning, ranges
        memory = linking_bytes_per_row(floats) * sum(rows[index] for index in run)
        link_tasks.append(Task(linking.link_rows, arguments, memory))
    linked = engine.run("linking rows", link_tasks)
    vertex_tasks = [
        Task(linking.write_vertices, (bucket["ids"], first), 4 * bucket["ids"]["bytes"])
        for bucket, first in zip(numbered, firsts, strict=False)
    ]
    write_edges: Any = centering.save_ratings if options.center else linking.write_edges
    edge_tasks = [
        Task(write_edges, (segments, cleaning), 6 * size_of(segments) + 40 * firsts[-1] // ranges)
        for segments in regroup(engine, [run["rows"] for run in linked], ranges)
    ]
    tasks: list[Task[Any]] = [*edge_tasks, *vertex_tasks, *reject_tasks(placed)]
    written = engine.run("writing vertices and edges", tasks)
    edges, vertices, rejects = (written[:ranges], written[ranges : ranges + buckets], written[ranges + buckets :])
    if options.center:
        edges = centering.center(engine, edges, firsts[-1], options.neutral)
    graph: dict[str, Any] = {"self_loops": sum(run["self_loops"] for run in linked)}
    graph |= {name: sum(part["counts"][name] for part in edges) for name in PairCounts._fields}
    stats = linking.stats_of(edges, firsts[-1])
    stats["graph"] = graph | stats["graph"]
    is_uniform = stats.pop("is_uniform", False) and stats["graph"]["edges"] > 1
    if is_uniform and any(len(place.detection.kinds) > place.dialect.edge_fields for place in placed):
        log.warning("every edge has the same weight; if another column holds the weights, name it with --columns")
    tables = {"vertices": vertices, "edges": [part["edges"] for part in edges], "rejects": rejects}
    return StageResult(tables, stats), IdOverlap(*map(sum, zip(*(bucket["sides"] for bucket in numbered), strict=True)))


def _way_out(placed: Sequence[PlacedBlock], hints: Hints) -> str:
    """Return the advice on too many bad rows, or nothing if the best is to go on without them."""
    if any(MAY_BE_MATRIX in place.detection.warnings for place in placed):
        return "it may be a matrix"
    advice = for_bad_rows((text for place in placed for text in place.parsed["non_values"]), bool(hints.signs))
    is_matrix = any(place.dialect.syntax == "matrix" for place in placed)
    return advice or "mend these cells, or empty them" * is_matrix


def ingest(
    engine: Engine, listing: Listing, options: GraphOptions, reading: ReadOptions, is_for_communities: bool
) -> StageResult:
    """Parse the files, write `vertices/`, `edges/` and `rejects/`, and log any warnings about the input.

    Raises `InputError` if too many rows are rejected or none is valid. `is_for_communities` turns off the warning that
    all edges are positive.
    """
    hints, files = options.hints(), listing.files
    if listing.skipped:
        log.info("passing over %s of the files, in which no row can pass --where", f"{listing.skipped:,}")
    if options.last is None:
        inputs, doubts = Inputs(engine, files, hints, int(reading.partition_size)), list[str]()
    else:
        inputs, doubts = read_last_days(engine, files, hints, int(reading.partition_size), options.last)
    doubts += [*listing.warnings, *inputs.report_passed_over()]
    doubts += filter(None, (parse_condition(text).warning for text in hints.where))
    placed, is_bipartite, warnings, _ = settled = settle(inputs, hints, options.neutral)
    valid, declared, missing, anonymous, rejected = (
        sum(place.parsed[name] for place in placed) for name in ("rows", "declared", "missing", "anonymous", "rejected")
    )
    counts = {
        "rows": valid - declared + anonymous + rejected,
        "rejected": rejected,
        "anonymous": anonymous,
        "missing": missing,
    }
    examples = first_rejects(placed)
    try:
        refuse_bad_rows(counts, examples, reading.max_bad_rows, _way_out(placed, hints))
        if not valid:
            source = files[0].name + f" and {len(files) - 1:,} more" * (len(files) > 1)
            wanted = "make an edge" + " and pass --where" * bool(hints.where)
            raise InputError("\n  ".join([f"{source}: the input has no rows that {wanted}.", *examples]))
    except InputError as error:
        raise refusal_with(str(error), warnings + doubts) from None
    detected = describe_kinds(((place.name, place.dialect) for place in placed), is_bipartite)
    log.info("detected %s", "; ".join(_in_words(kind, options) for kind in detected))

    sizes, has_float_ids = inputs.sizes, are_whole_numbers([place.id_stats for place in placed])
    id_form = IdForm(is_bipartite, has_float_ids, any("source" in place.dialect.extras for place in placed))
    more_ids = declared_ids(engine, listing.vertices, hints.encoding, id_form, sizes.buckets)
    (tables, stats), sides = _build(engine, placed, more_ids, sizes.buckets, sizes.rows, is_bipartite, options)
    graph, warnings = counts | stats["graph"], settled.warnings_with(sides) + doubts
    if not warnings:  # Until those are settled, the counts may be of another graph.
        warnings = warnings_on_rules(graph, placed, is_bipartite, listing.is_unordered, options)
    log_input_warnings(warnings)
    if rejected:
        log.warning(
            "%s of %s rows were rejected, and are in the table rejects; the first is %s",
            f"{rejected:,}",
            f"{counts['rows']:,}",
            examples[0],
        )
    is_one_sided = graph["negative_edges"] == graph["edges"] or not (graph["negative_edges"] or is_for_communities)
    if graph["edges"] and is_one_sided:
        sign = "negative" if graph["negative_edges"] else "positive"
        log.warning(
            "the graph has one sign only, all %s; if that is wrong, see --values, --threshold and --neutral%s",
            sign,
            "" if graph["negative_edges"] else "; its communities need --method nested or a --resolution",
        )
    in_force = {"bipartite": is_bipartite} | reading.values_of(ReadOptions)
    if len({kind["values"] for kind in detected}) == 1:
        in_force["values"] = detected[0]["values"]
    stats |= {"graph": graph, "detected": detected, "warnings": warnings}
    return StageResult(tables, stats | {"options": in_force, "first_rejects": examples})
