"""The ledger: what an ingest has learnt of each input file, so that the next need read only the files that are new.

For each file it holds the probe and the statistics of every parse. A later ingest settles how to read all the files
from those, just as if it had parsed them. If an old file would then be read in another way, all are read again.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from graphc_core import __version__
from graphc_ingestion.detection.detect import Detection
from graphc_pipeline.execution.tasks.context import TaskContext
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.ingest.declared import IdForm
from graphc_pipeline.stages.ingest.reading import Entry, MustReadAll, PlacedBlock, Reading
from graphc_pipeline.storage.inputs import InputFile, Listing
from graphc_pipeline.storage.manifest import LEDGER, ROLES, ROWS, Stage, StageConfig
from graphc_pipeline.storage.parts import digest
from graphc_pipeline.storage.store import Store
from graphc_pipeline.storage.tables import Table, TablePart

_VERSION = [1, __version__]  # Another release may read the same file differently.
_FILES_PER_PART = 2000


class StoredGraph(NamedTuple):
    """An earlier ingest whose input files are all among today's."""

    stage: Stage
    tables: Mapping[str, Table]
    entries: Mapping[int, Entry]  # By each file's place among today's.
    places: list[int]  # That place, for each of its files in turn.

    def check(self, placed: Sequence[PlacedBlock], id_form: IdForm, has_vertices_files: bool) -> None:
        """Raise `MustReadAll` unless today's blocks have been settled just as the stored ones were."""
        stored_form = IdForm(*self.stage["facts"]["ledger"]["id_form"])
        if stored_form.is_bipartite != id_form.is_bipartite or (has_vertices_files and stored_form != id_form):
            raise MustReadAll("the new files change what the ids mean")
        meanings = _meanings(placed)
        if any(entry["meaning"] != meanings.get(place) for place, entry in self.entries.items()):
            raise MustReadAll("the new files change how an old one is read")
        if sum(place.parsed["rejected"] for place in placed if place.is_stored) != self.tables["rejects"].rows:
            raise MustReadAll("some rejected rows have been erased")


def _meanings(placed: Sequence[PlacedBlock]) -> dict[int, str]:
    """Return a digest of the dialects that each file's blocks were settled with, by the file's place."""
    found: dict[int, dict[str, Any]] = {}
    for place in placed:
        found.setdefault(place.file, {})[place.name] = place.dialect
    return {file: digest(dialects) for file, dialects in found.items()}


def _places_among(stored: Sequence[Mapping[str, Any]], files: Sequence[InputFile]) -> list[int]:
    """Return the place of each stored record among today's files. Raises `MustReadAll` unless they all have one."""
    today = {digest(file.record()): place for place, file in enumerate(files)}
    places = [today.get(digest(record), -1) for record in stored]
    if -1 in places:
        raise MustReadAll(f"{stored[places.index(-1)]['path']} has changed or is gone")
    if len(today) < len(files) or places != sorted(set(places)):
        raise MustReadAll("the files come in another order, or twice")
    return places


def stored_graph(store: Store, stage: Stage, listing: Listing, config: StageConfig) -> StoredGraph:
    """Return an earlier ingest as one that the listed files add to. Raises `MustReadAll` with the reason if it is not.

    `config` is that of today's ingest.
    """
    if stage["recipe"]["options"] != config["options"]:
        raise MustReadAll("the options for reading have changed")
    if config["options"].get("last") is not None:
        raise MustReadAll("--last leaves out other rows now")
    if LEDGER not in stage["tables"] or stage["facts"]["ledger"]["version"] != _VERSION:
        raise MustReadAll("the stored graph comes from another release or from a rollback")
    stored = [record for record in stage["recipe"]["inputs"] if "role" not in record]
    if stage["recipe"]["inputs"][len(stored) :] != config["inputs"][len(listing.files) :]:
        raise MustReadAll("the files of --vertices have changed")
    places = _places_among(stored, listing.files)
    tables = {
        name: Table(store, stage["tables"][name]) for name in ("vertices", "edges", "rejects", LEDGER, ROLES, ROWS)
    }
    if tables[LEDGER].rows != len(stored):
        raise MustReadAll("some rejected rows have been erased")
    entries = (json.loads(entry) for part in tables[LEDGER].read(["entry"]) for entry in part["entry"].to_pylist())
    return StoredGraph(stage, tables, dict(zip(places, entries, strict=True)), places)


def facts_of(id_form: IdForm, earlier: StoredGraph | None) -> dict[str, Any]:
    """Return what the manifest stores beside the ledger. `extends` is the fingerprint of any earlier graph."""
    return {"version": _VERSION, "id_form": list(id_form), "extends": earlier.stage["key"] if earlier else None}


def _quotations(entry: Entry) -> Iterator[str]:
    """Yield all that an entry quotes of the rows of its file."""
    sections = [section for parse in entry["parses"].values() for section in parse]
    for text in {one["detection"] for one in (entry["probe"], *sections) if one}:
        detection = Detection.from_json(text)
        yield from (detection.refusal, detection.alternative, *detection.warnings)
    for block in (block for section in sections for block in section["blocks"]):
        yield from (*block["non_values"], *(row["text"] for row in block["first_rejects"]))


def _write_ledger(context: TaskContext, entries: Sequence[str]) -> TablePart:
    """Write a part of the ledger. Its `text` is what `forget` searches for ids."""
    quoted = ("\n".join(sorted(set(_quotations(json.loads(entry))))) for entry in entries)
    texts = [text.encode(errors="replace").decode() for text in quoted]
    return context.save_table(LEDGER, {"entry": pa.array(entries, pa.string()), "text": pa.array(texts, pa.string())})


def ledger_tasks(readings: Sequence[Reading], placed: Sequence[PlacedBlock], files: int) -> list[Task[TablePart]]:
    """Return the tasks that write the ledger of this many files. Those that no wanted row is in have no reading."""
    meanings, rejects_rows, row = _meanings(placed), {}, 0
    for place in placed:
        rejects_rows[id(place.parsed)], row = row, row + place.parsed["rejected"]

    def without_files(block: Mapping[str, Any]) -> dict[str, Any]:
        kept = {name: value for name, value in block.items() if name not in ("file", "rejects")}
        return kept | {"rejects_row": rejects_rows.get(id(block), 0)}

    entries = [json.dumps(Entry(probe=None, parses={}, meaning=None))] * files
    for reading in readings:
        parses: dict[str, Any] = {
            key: [{**section, "blocks": list(map(without_files, section["blocks"]))} for section in sections]
            for key, sections in reading.parses.items()
        }
        entry = Entry(probe=reading.probe, parses=parses, meaning=meanings.get(reading.place))
        entries[reading.place] = json.dumps(entry)
    parts = [entries[first : first + _FILES_PER_PART] for first in range(0, files, _FILES_PER_PART)]
    return [Task(_write_ledger, (part,), 8 * sum(map(len, part))) for part in parts]
