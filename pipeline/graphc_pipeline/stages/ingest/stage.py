"""Ingest as map, shuffle and reduce, twice: once to number the ids, and once to deduplicate the pairs."""

import collections
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from graphc_ingestion.advice import for_bad_rows
from graphc_ingestion.cleaning.block_stats import are_whole_numbers
from graphc_ingestion.conditions import parse_condition
from graphc_ingestion.detection.folders import refusal_with
from graphc_ingestion.detection.grids import MAY_BE_MATRIX
from graphc_ingestion.dialect import Dialect, Hints
from graphc_ingestion.errors import InputError
from graphc_pipeline.events import log, log_input_warnings
from graphc_pipeline.execution.tasks.engine import Engine
from graphc_pipeline.options import GraphOptions, ReadOptions
from graphc_pipeline.stages.ingest.building import MOST_GROWTH, GraphBuilder
from graphc_pipeline.stages.ingest.declared import IdForm, declared_ids
from graphc_pipeline.stages.ingest.ledger import StoredGraph, facts_of, ledger_tasks, stored_graph
from graphc_pipeline.stages.ingest.reading import Inputs, MustReadAll, PlacedBlock
from graphc_pipeline.stages.ingest.rejects import first_rejects
from graphc_pipeline.stages.ingest.rules import warnings_on_rules
from graphc_pipeline.stages.ingest.settling import settle
from graphc_pipeline.stages.ingest.window import read_last_days
from graphc_pipeline.storage.folder import parts_of
from graphc_pipeline.storage.inputs import Listing
from graphc_pipeline.storage.manifest import Stage, StageConfig, StageResult, refuse_bad_rows
from graphc_pipeline.storage.parts import LostPart
from graphc_pipeline.storage.store import Store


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


def _way_out(placed: Sequence[PlacedBlock], hints: Hints) -> str:
    """Return the advice on too many bad rows, or nothing if the best is to go on without them."""
    if any(MAY_BE_MATRIX in place.detection.warnings for place in placed):
        return "it may be a matrix"
    advice = for_bad_rows((text for place in placed for text in place.parsed["non_values"]), bool(hints.signs))
    is_matrix = any(place.dialect.syntax == "matrix" for place in placed)
    return advice or "mend these cells, or empty them" * is_matrix


def _read_inputs(
    engine: Engine, listing: Listing, options: GraphOptions, partition_size: int, earlier: StoredGraph | None
) -> tuple[Inputs, list[str]]:
    """Detect and parse the files that the `earlier` graph lacks. Also return the warnings about the choice of rows."""
    hints, files, doubts = options.hints(), listing.files, list[str]()
    if earlier:
        stored = len(earlier.tables["vertices"].parts)
        inputs = Inputs(
            engine,
            files,
            hints,
            partition_size,
            earlier.entries,
            lambda due: stored if due <= MOST_GROWTH * stored else due,
        )
    elif options.last is None:
        inputs = Inputs(engine, files, hints, partition_size)
    else:
        inputs, doubts = read_last_days(engine, files, hints, partition_size, options.last)
    return inputs, doubts


def ingest(
    engine: Engine,
    listing: Listing,
    options: GraphOptions,
    reading: ReadOptions,
    is_for_communities: bool,
    *,
    earlier: StoredGraph | None = None,
    keeps_ledger: bool = True,
) -> StageResult:
    """Parse the files, write `vertices/`, `edges/` and `rejects/`, and log any warnings about the input.

    Only the files that an `earlier` graph lacks are read, and `MustReadAll` is raised if that would not give the graph
    of them all. Raises `InputError` if too many rows are rejected or none is valid. `is_for_communities` turns off the
    warning that all edges are positive.
    """
    hints, files = options.hints(), listing.files
    inputs, doubts = _read_inputs(engine, listing, options, int(reading.partition_size), earlier)
    placed, is_bipartite, warnings, _ = settled = settle(inputs, hints, options.neutral)
    has_float_ids = bool(placed) and are_whole_numbers([place.id_stats for place in placed])
    id_form = IdForm(is_bipartite, has_float_ids, any("source" in place.dialect.extras for place in placed))
    if earlier:
        earlier.check(placed, id_form, bool(listing.vertices))
        log.info(
            "adding %s of %s files to the stored graph", f"{len(files) - len(earlier.places):,}", f"{len(files):,}"
        )
    if listing.skipped:
        log.info("passing over %s of the files, in which no row can pass --where", f"{listing.skipped:,}")
    doubts += [*listing.warnings, *inputs.report_passed_over()]
    doubts += filter(None, (parse_condition(text).warning for text in hints.where))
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

    more_ids = declared_ids(engine, () if earlier else listing.vertices, hints.encoding, id_form, inputs.sizes.buckets)
    ledger = ledger_tasks(inputs.readings, placed, len(files)) if keeps_ledger and options.last is None else []
    (tables, stats), sides = GraphBuilder(engine, options, inputs.sizes, is_bipartite, earlier, ledger).build(
        placed, more_ids
    )
    stats |= {"ledger": facts_of(id_form, earlier)} if ledger else {}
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


def ingest_onto(
    store: Store, stage: Stage, listing: Listing, config: StageConfig, run: Callable[..., StageResult]
) -> StageResult:
    """Add the new files to the graph that a `stage` in a `store` holds, or else say why not and read them all.

    `run` is `ingest` with all but its last two arguments, and `config` is that of the new stage.
    """
    try:
        return run(earlier=stored_graph(store, stage, listing, config))
    except MustReadAll as error:
        reason = str(error)
    except LostPart as lost:
        if lost.store != store.name or all(part["path"] != lost.path for part in parts_of([stage])):
            raise
        reason = f"{lost.store}/{lost.path} is missing or damaged"
    log.info("reading all the input, and not only what is new, since %s", reason)
    return run()
