"""An output folder: what it has published, and how finished stages are committed in its place.

Stages write below `_graphc/work`. Publishing writes a commit log of the moves and deletions, takes `_SUCCESS` away,
carries them out, and puts `_SUCCESS` back. After a crash the log is replayed, and until then a reader follows it to
each part, wherever that is. On an object store a move is a copy, and its source is deleted only once the result is
confirmed.
"""

import collections
import contextlib
import copy
import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from graphc_ingestion.errors import InputError
from graphc_pipeline.events import log
from graphc_pipeline.storage.lease import LEASES, Lease
from graphc_pipeline.storage.manifest import (
    FORMAT_VERSION,
    MANIFEST,
    REPORT,
    REPORT_MARK,
    RESULT,
    RUNS,
    SUCCESS,
    SUMMARY,
    Manifest,
    RunRecord,
    Source,
    Stage,
    StageConfig,
    current_stages,
    load_versioned,
    public_tables,
    run_of,
    summary_of,
    tables_made,
    validation_of,
    without_secrets,
)
from graphc_pipeline.storage.parallel import for_each
from graphc_pipeline.storage.parts import LostPart, read_part
from graphc_pipeline.storage.store import PRIVATE, WORK, Store

_COMMIT_LOG = f"{PRIVATE}/journal.json"
_READS_AT_ONCE = 4  # Each holds a whole part.
_OUR_WORK = re.compile(r"[0-9a-f]{16}[^/]*$")  # Every temporary file has a digest in its name.


def parts_of(stages: Iterable[Stage]) -> Iterator[Any]:
    """Yield every part of every table of these stages."""
    return (part for stage in stages for parts in stage["tables"].values() for part in parts)


def encode(content: Any) -> list[bytes]:
    """Return JSON data as the chunks of a readable file."""
    return [json.dumps(content, indent=1).encode() + b"\n"]


def place_parts(stages: Iterable[Stage]) -> list[tuple[str, str]]:
    """Give each part of these stages its path in its table, and return its old and its new path."""
    moves = []
    for table, parts in (pair for stage in stages for pair in stage["tables"].items()):
        for index, part in enumerate(parts):
            ending = "bin" if table.startswith(PRIVATE) else "parquet"  # So that no crawler takes it for a result.
            moves.append((part["path"], f"{table}/part-{index:05}.{ending}"))
            part["path"] = moves[-1][1]
    return moves


class Folder:
    """An output folder in a store, with its manifest as it was last read."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.manifest: Manifest = {"format_version": FORMAT_VERSION, "stages": {}}
        self.is_finished = False  # Known only to one that was opened `to_read`.
        self.reload()

    def reload(self) -> None:
        """Read the manifest and the summary again. If the manifest is missing, the one in memory stays.

        Raises `InputError` if the location is a local file, the manifest is damaged, or the format is too new.
        """
        if self.store.is_local and os.path.isfile(self.store.path()):  # noqa: PTH113
            raise InputError(f"{self.store} is a file, not a folder of results.")
        self._summary = load_versioned(self.store, SUMMARY)
        manifest = load_versioned(self.store, MANIFEST)
        if manifest is not None and "stages" not in manifest:
            raise InputError(f"{self.store}/{MANIFEST} is damaged; move the folder aside, or choose another --out.")
        self.manifest = without_secrets(manifest) if manifest else self.manifest

    @classmethod
    def to_read(cls, store: Store) -> "Folder":
        """Open a folder for reading, and set `is_finished` to say whether it holds a finished result.

        If `_SUCCESS` is missing and a commit is under way or was cut short, this opens the result of that commit, which
        counts as finished.
        """
        folder = cls(store)
        folder.is_finished = store.entry(SUCCESS) is not None
        if not folder.is_finished and not folder.follow_commit_log():
            folder.reload()  # A commit may have ended just now.
            folder.is_finished = store.entry(SUCCESS) is not None
        return folder

    def follow_commit_log(self) -> bool:
        """Take on the manifest of a commit that is under way or was cut short, and say whether there is one.

        Parts that have not been moved yet get their temporary paths, and `is_finished` is set. Nothing is written.
        """
        if not (commit_log := load_versioned(self.store, _COMMIT_LOG)):
            return False
        self.manifest, self.is_finished = without_secrets(commit_log["manifest"]), True
        sources, waiting = {target: source for source, target in commit_log["moves"]}, self.store.listing(WORK)
        for part in parts_of(self.stages.values()):
            if source := sources.get(part["path"]):
                is_moved = source.startswith(WORK) and source not in waiting
                part |= {"path": part["path"] if is_moved else source, "stamp": ""}
        return True

    def is_replaced(self) -> bool:
        """Say whether another run has changed the folder's stages since it was opened."""
        return Folder.to_read(self.store).stages != self.stages

    @property
    def stages(self) -> dict[str, Stage]:
        """The finished stages, by name."""
        return self.manifest["stages"]

    def _lost_part(self, stage: Stage) -> LostPart | None:
        """Return the first part of a stage that is missing or damaged. Only those whose stamp has changed are read."""
        parts = [part for parts in public_tables(stage).values() for part in parts]
        folders = {part["path"].rpartition("/")[0] for part in parts}
        found = {path: entry for folder in folders for path, entry in self.store.listing(folder).items()}
        doubtful = [
            part for part in parts if not part["stamp"] or found.get(part["path"]) != (part["bytes"], part["stamp"])
        ]
        try:
            for_each("checking parts", lambda part: len(read_part(self.store, part)), doubtful, _READS_AT_ONCE)
        except LostPart as lost:
            return lost
        return None

    def require(self, stage: Stage) -> None:
        """Raise `LostPart` unless all of a stage's parts are whole."""
        if lost := self._lost_part(stage):
            raise lost

    def is_intact(self, stage: Stage) -> bool:
        """Say whether all of a stage's parts are whole."""
        return self._lost_part(stage) is None

    def is_at_rest(self) -> bool:
        """Say whether no run is at work here, and the last one left nothing to finish or tidy."""
        leftovers = (
            path
            for path in self.store.listing(PRIVATE)
            if path.startswith((LEASES, _COMMIT_LOG)) or _OUR_WORK.search(path)
        )
        return not any(leftovers) and self._is_marked()

    def _is_marked(self) -> bool:
        """Say whether `summary.json` and `_SUCCESS` are as the stages call for."""
        is_summed_up = bool(self._summary) or not self.stages
        return is_summed_up and self.store.read_if_present(SUCCESS) == self._success()

    def _success(self) -> bytes | None:
        """Return what `_SUCCESS` should hold, or None if there is no clustering and so should be no such file."""
        return self.stages["cluster"]["key"].encode() + b"\n" if "cluster" in self.stages else None

    def refuse_foreign_files(self, configs: Mapping[str, StageConfig]) -> None:
        """Stop if a file that we did not write would be overwritten, or be read as part of a table."""
        ours = {part["path"] for part in parts_of(self.stages.values())}
        tables = [table for stage, config in configs.items() for table in tables_made(stage, config)]
        found = [path for table in tables for path in self.store.listing(table)]
        foreign = [path for path in found if path not in ours and (path.endswith(".parquet") or path in tables)]
        if not self.stages:
            foreign += [path for path in (SUMMARY, SUCCESS) if self.store.entry(path) is not None]
        if foreign:
            raise InputError(f"{self.store}/{foreign[0]} was not written by graphc; move it, or choose another --out.")

    def has_our_report(self) -> bool:
        """Say whether the folder holds a report that graphc wrote."""
        return self.store.entry(REPORT) is not None and REPORT_MARK in self.store.read(REPORT)

    @property
    def is_kept_run(self) -> bool:
        """Whether this is a run's own folder within a nightly one, and not a copy of it elsewhere."""
        own_path = f"/{RUNS}/{run_of(self.manifest)['run_id']}" if "kept" in self.manifest else None
        return own_path is not None and self.store.real().name.endswith(own_path)

    def refuse_if_kept(self) -> None:
        """Raise `InputError` if this is the folder of a kept run, which nothing may write to."""
        if self.is_kept_run:
            raise InputError(
                f"{self.store} is a kept run, which never changes. Make it current with graphc rollback --to, and use "
                "the nightly folder; or give graphc cluster another --out."
            )

    @contextlib.contextmanager
    def leased(self) -> Iterator[Lease]:
        """Hold the folder's lease for the length of a block, after finishing any commit that was cut short."""
        self.refuse_if_kept()
        with Lease(self.store) as lease:
            self.recover()
            yield lease

    def tidy(self, but: tuple[str, ...] = ()) -> None:
        """Delete all temporary files and checkpoints, `but` not those whose paths start so, and empty local folders."""
        found = self.store.listing(PRIVATE)
        ours = sorted(path for path in found if _OUR_WORK.search(path) and not path.startswith(but))
        self.store.remove(ours, sum(found[path].size for path in ours))
        if self.store.is_local:  # Publishing leaves folders empty, too.
            for folder in sorted(Path(self.store.path(WORK)).glob("**"), reverse=True):
                with contextlib.suppress(OSError):
                    folder.rmdir()

    def manifest_after(self, finished: Mapping[str, Stage], source: Source | None, record: RunRecord) -> Manifest:
        """Return the manifest that publishing these stages would give, with each part at its present path.

        Stages made from another graph or other labels are left out. `source` says where the graph is, if that is
        another folder. The run's `record` replaces the stored one, unless the stored result stays. Raises
        `LostPart` for a damaged part, and `InputError` if a file that graphc did not write is in the way.
        """
        self.refuse_foreign_files({name: stage["recipe"] for name, stage in finished.items()})
        for stage in finished.values():
            self.require(stage)
        stages = self.stages | dict(finished)
        graph = (source["stages"] if source else stages)["ingest"]["key"]
        stages = {name: stage for name, stage in stages.items() if stage["recipe"].get("graph", stage["key"]) == graph}
        manifest: Manifest = {"format_version": FORMAT_VERSION, "stages": current_stages(stages)}
        if not validation_of(manifest) and ("validate" in self.stages or "was_validated" in self.manifest):
            if "validate" in self.stages:
                log.warning("the validation was of the labels that this replaces, and is removed with them")
            manifest["was_validated"] = True
        if source:
            manifest["source"] = source
        if "cluster" in finished or ("cluster" not in stages and finished.keys() & RESULT):
            manifest["run"] = record
        elif "run" in self.manifest:
            manifest["run"] = self.manifest["run"]
        return manifest

    def commit(self, manifest: Manifest, new: Collection[str], notes: Mapping[str, str]) -> None:
        """Move the parts of a manifest's `new` stages into their tables, and update the summary and `_SUCCESS`.

        Parts that it no longer names are removed, and so is graphc's report unless it is still true. `notes` are small
        text files, by path, which are written first and belong to the same commit.
        """
        manifest = copy.deepcopy(manifest)
        moves = place_parts(stage for name, stage in manifest["stages"].items() if name in new)
        stale = {part["path"] for part in parts_of(self.stages.values())}
        stale -= {part["path"] for part in parts_of(manifest["stages"].values())}
        is_report_true = set(new) == {"consensus"}  # It shows all the other stages.
        stale |= {REPORT} if not is_report_true and self.has_our_report() else set()
        commit_log = {
            "format_version": FORMAT_VERSION,
            "manifest": manifest,
            "notes": notes,
            "moves": [(source, target) for source, target in moves if source != target],
            "stale": sorted(stale),
            "keeps_result": set(new).isdisjoint(RESULT),
        }
        self.store.write(_COMMIT_LOG, encode(commit_log), durable=True)
        self._replay(commit_log)

    def _replay(self, commit_log: dict[str, Any]) -> None:
        """Carry out a commit log, or what is left of it, and then delete it."""
        for path, text in commit_log.get("notes", {}).items():
            self.store.write(path, [text.encode()], durable=True)
        if not commit_log.get("keeps_result"):
            self.store.remove([SUCCESS])
            self.store.sync_folders([SUCCESS])  # It must be gone before any table changes.
        self.store.remove(commit_log["stale"])
        self.manifest = without_secrets(commit_log["manifest"])
        parts = {part["path"]: part for part in parts_of(self.stages.values())}
        targets_of = collections.defaultdict(list)
        for source, target in commit_log["moves"]:  # Equal tasks give one source several targets.
            targets_of[source].append(target)
            parts[target]["stamp"] = ""  # Until it is seen in place, a part is trusted only by its checksum.

        def move(source: str) -> list[str]:
            targets, size = targets_of[source], parts[targets_of[source][0]]["bytes"]
            last = targets[-1] if source.startswith(WORK) else None  # A kept run's parts stay where they are.
            return [path for path in targets if self.store.move(source, path, size, is_last_use=path == last)]

        moved = [
            path
            for paths in for_each("publishing", move, list(targets_of), self.store.at_once(len(targets_of)))
            for path in paths
        ]
        self.store.sync_folders([*parts, *commit_log["stale"]])
        tables = {path.partition("/")[0] for path in moved}
        found = {path: entry for table in tables for path, entry in self.store.listing(table).items()}
        for path in () if commit_log.get("is_recovered") else found.keys() & moved:
            parts[path]["stamp"] = found[path].stamp
        self.store.write(MANIFEST, encode(self.manifest), durable=True)
        self._summary = None
        self.mark()
        self.store.remove([_COMMIT_LOG])

    def recover(self) -> None:
        """Reload the folder, and finish the commit of a run that died while publishing, if there is one.

        The parts of that commit get no stamps, since they may have changed, so later checks read them in full.
        """
        self.reload()
        if commit_log := load_versioned(self.store, _COMMIT_LOG):
            self._replay({**commit_log, "is_recovered": True})

    def _result(self) -> list[str]:
        """Return the names of the stored stages that `_SUCCESS` vouches for."""
        return [name for name in self.stages if name in RESULT]

    def mark(self) -> None:
        """Write `summary.json` if it is missing or out of date, and `_SUCCESS` if there is an undamaged clustering."""
        if self.stages and not self._summary:
            self._summary = summary_of(self.manifest)
            self.store.write(SUMMARY, encode(self._summary), durable=True)
        success = self._success()
        if success and not self._is_marked() and all(self.is_intact(self.stages[name]) for name in self._result()):
            self.store.write(SUCCESS, [success], durable=True)

    def confirm(self, names: Collection[str]) -> None:
        """Check that the named stages are undamaged, and then write the summary and `_SUCCESS` if they are due.

        If "cluster" is named, the check is of the clustering, its graph in this folder, the summary and `_SUCCESS`.
        Raises `LostPart` if it fails.
        """
        for name in self._result() if "cluster" in names else names:
            self.require(self.stages[name])
        self.mark()
        if "cluster" in names and not self._is_marked():
            raise LostPart(self.store.name, SUCCESS)
