"""Erase from a folder every trace of ids that are no longer vertices."""

import copy
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from graphc_ingestion.errors import InputError
from graphc_pipeline.metrics import RunMetrics
from graphc_pipeline.nights.publishing import publish_labels, target_to_follow
from graphc_pipeline.stages.lookup import find_vertices
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.history import History
from graphc_pipeline.storage.manifest import CHANGES, LEDGER, RESULT, Manifest, Stage, run_of
from graphc_pipeline.storage.parts import LostPart, checksum, digest
from graphc_pipeline.storage.store import FRAMES, WORK
from graphc_pipeline.storage.tables import Table, to_parquet

_QUOTING_INPUT = ("first_rejects", "warnings")  # Among the statistics of ingest.
_ERASED = "[erased]"


class Traces:
    """Finds some ids in a result: as vertices, in `changes/`, and as whole words in the text of rejected rows.

    With a `kind`, only vertices of that kind count.
    """

    def __init__(self, ids: Sequence[str], kind: str | None) -> None:
        self._ids, self._kind = ids, kind
        spellings = {text for one in ids for text in (one, json.dumps(one)[1:-1], repr(one)[1:-1])}
        words = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
        self._in_text = re.compile(rf"(?:(?<![^\W_])|(?<=\\[tn])|(?<=\\x01))(?:{words})(?![^\W_])")

    def vertices_in(self, folder: Folder) -> list[dict[str, Any]]:
        """Return the vertices of a folder's result that have one of the ids."""
        tables = {name: parts for stage in folder.stages.values() for name, parts in stage["tables"].items()}
        vertices = Table(folder.store, tables.get("labels") or tables["vertices"])
        found = find_vertices(vertices, self._ids, len(vertices.parts))
        return [vertex for vertex in found if self._kind in (None, vertex["kind"])]

    def _is_trace(self, name: str, rows: pa.Table) -> pa.Array:
        """Return which rows of a part of `changes/`, `rejects/` or the ledger hold one of the ids."""
        if name != CHANGES:
            return pa.array([bool(self._in_text.search(text)) for text in rows["text"].to_pylist()], pa.bool_())
        wanted = pa.array([text.encode(errors="surrogateescape") for text in self._ids], pa.binary())
        has_id = pc.is_in(rows["id"].cast(pa.binary()), wanted)
        return pc.and_(has_id, pc.equal(rows["kind"], self._kind)) if self._kind else has_id

    def cleaned_parts(self, folder: Folder) -> Iterator[tuple[str, str, int, pa.Table]]:
        """Yield the stage, the table, the index and the remaining rows of each part that has rows with the ids."""
        for stage, name in (("ingest", "rejects"), ("ingest", LEDGER), ("cluster", CHANGES)):
            parts = folder.stages[stage]["tables"].get(name, []) if stage in folder.stages else []
            for index, part in enumerate(parts):
                if name == LEDGER and folder.store.entry(part["path"]) is None:
                    continue
                (rows,) = Table(folder.store, [part]).read()
                if pc.any(is_trace := self._is_trace(name, rows)).as_py():
                    yield stage, name, index, rows.filter(pc.invert(is_trace))

    def cleaned_manifest(self, manifest: Manifest) -> Manifest:
        """Return a copy of a manifest, with the ids blanked in the messages that quote the input."""
        cleaned = copy.deepcopy(manifest)
        stats = (cleaned["source"]["stages"] if "source" in cleaned else cleaned["stages"])["ingest"]["facts"]
        for name in stats.keys() & _QUOTING_INPUT:
            stats[name] = [self._in_text.sub(_ERASED, message) for message in stats[name]]
        return cleaned

    def are_in(self, folder: Folder) -> bool:
        """Say whether a folder's result has any trace of the ids."""
        is_quoted = self.cleaned_manifest(folder.manifest) != folder.manifest
        return is_quoted or bool(self.vertices_in(folder)) or any(self.cleaned_parts(folder))


def _may_hold(folder: Folder, traces: Traces) -> bool:
    """Say whether a kept run has a trace of the ids. One that is too damaged to tell may have."""
    try:
        return traces.are_in(folder)
    except LostPart:
        return True


def _refuse_vertices(folder: Folder, traces: Traces) -> None:
    """Raise `InputError` if one of the ids is still a vertex of the current result."""
    if found := traces.vertices_in(folder):
        kind, other = found[0]["kind"], {"user": "item", "item": "user"}.get(found[0]["kind"])
        raise InputError(
            f"{kind} {found[0]['id']!r} is still a vertex in {folder.store}, so nothing was erased. Delete its rows "
            "from the input, and run a night first."
            + (f" If the {other} with that id is meant, pass --kind {other}." if other else "")
        )


def _commit_without(folder: Folder, traces: Traces) -> None:
    """Commit a folder's result again as a new run, without the rows and the quotations that hold the ids."""
    metrics, manifest = RunMetrics(), traces.cleaned_manifest(folder.manifest)
    stages: dict[str, Stage] = {name: stage for name, stage in manifest["stages"].items() if name in RESULT}
    for stage, name, index, rows in traces.cleaned_parts(folder):
        content, count = to_parquet(name, {column: rows[column].combine_chunks() for column in rows.column_names})
        (size, crc), path = checksum([content]), f"{WORK}/forget-{digest([name, index])}"
        folder.store.write(path, [content], durable=True)
        stages[stage]["tables"][name][index] = {"path": path, "bytes": size, "crc32": crc, "rows": count, "stamp": ""}
    History(folder).publish(stages, manifest.get("source"), metrics.record(), is_night=False)


def forget(folder: Folder, traces: Traces, publish: str | None, storage: Mapping[str, Any] | None) -> dict[str, Any]:
    """Erase some ids from a folder, and return the current `run_id`, the `dropped_runs` and `was_found`.

    The current result is published anew if it has any, the kept runs that have any are dropped, and so are all
    temporary files. Raises `InputError`, and changes nothing, if one of the ids is still a vertex.
    """
    history = History(folder)
    with folder.leased():
        if "cluster" not in folder.stages and history.runs():
            raise InputError(f"{folder.store} has a new graph that is not clustered yet; run graphc cluster first.")
        _refuse_vertices(folder, traces)
        target = target_to_follow(folder, publish, storage)
        if was_current := traces.are_in(folder):
            _commit_without(folder, traces)
        if target and "cluster" in folder.stages:
            publish_labels(folder, target)
        others = (run for run in history.runs() if run.run_id != history.current_id())
        dropped = [run.run_id for run in others if _may_hold(run.folder, traces)]
        history.drop(dropped)
        folder.store.remove(folder.store.listing(FRAMES))
        folder.tidy()
    return {
        "run_id": run_of(folder.manifest)["run_id"],
        "dropped_runs": dropped,
        "was_found": was_current or bool(dropped),
    }
