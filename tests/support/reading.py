"""Ingest without Dask or a folder, and follow the options that its messages name."""

import re
import uuid
from typing import NamedTuple

import pyarrow as pa

import graphc
from graphc._calls import IngestCall
from graphc_pipeline.execution.tasks.engine import InlineEngine
from graphc_pipeline.stages.ingest.stage import ingest
from graphc_pipeline.storage.inputs import list_inputs
from graphc_pipeline.storage.store import Store
from graphc_pipeline.storage.tables import Table


class Read(NamedTuple):
    edges: list  # (id, id, sign), the ids sorted unless the graph is bipartite.
    is_bipartite: bool
    stats: dict
    weights: list
    bytes_read: int


def read(*paths, storage_options=None, **options):
    call, out = IngestCall(paths, "unused", **options), Store(f"memory://reading-{uuid.uuid4().hex}")
    engine = InlineEngine(out, 1)
    engine.folder = "work"
    try:
        listing = list_inputs(paths, storage_options, hints=call.hints(), as_of=call.as_of)
        tables, stats = ingest(engine, listing, call, call, False)
        vertices, edges = (pa.concat_tables(Table(out, tables[name]).read()) for name in ("vertices", "edges"))
    finally:
        out.remove(out.listing())
    ids, order = vertices["id"].to_pylist(), tuple if stats["options"]["bipartite"] else sorted
    rows = sorted(
        (*order((ids[row["source"]], ids[row["target"]])), row["sign"], row.get("weight")) for row in edges.to_pylist()
    )
    return Read(
        [row[:3] for row in rows], stats["options"]["bipartite"], stats, [row[3] for row in rows], engine.input_bytes
    )


def as_keywords(flags):
    options = {}
    values = r"(?:-?\d|\w+,|sign|NA|na|null|unknown|stars|negative|latest|matrix)[\w.,]*?"
    for name, value in re.findall(rf"--([\w-]+)(?:[= ]({values})(?=[.,;)]?(?::|\s|$)))?", flags):
        is_off = name.startswith("no-")
        options[name.removeprefix("no-").replace("-", "_")] = value or not is_off
    return options


def advice_in(message):
    """The options of each sentence that says to pass some, short of any alternative."""
    found = re.findall(r"(?:[Pp]ass|[Aa]dd|as in) (--.*?)(?:, or | to take | if |[.;)](?:\s|:|$)|$)", message)
    return [as_keywords(flags) for flags in found if "--values sign" not in flags or "If they are all" not in message]


def outcome(*paths, **options):
    """What was read, if anything, and all that was said of it."""
    try:
        result = read(*paths, **options)
    except graphc.InputError as error:
        return None, str(error)
    return result, "\n".join(f"{warning}." for warning in result.stats["warnings"])
