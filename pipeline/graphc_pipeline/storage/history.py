"""The runs that a nightly folder keeps, and the pointer to the current one.

Each run has a folder of its own below `runs/`, which is a whole result and never changes. It is filled before the
run's commit, but only that commit gives it `_SUCCESS` and points `_LATEST` at it. So a folder there without `_SUCCESS`
was either never published or is being deleted. Its parts are hard links, or on an object store copies by the server.
"""

import contextlib
import copy
import re
from collections.abc import Collection
from typing import NamedTuple

from graphc_ingestion.errors import InputError
from graphc_pipeline.events import log
from graphc_pipeline.storage.folder import Folder, encode, parts_of, place_parts
from graphc_pipeline.storage.manifest import (
    LATEST,
    MANIFEST,
    RESULT,
    RUN_FOLDER,
    RUNS,
    SUCCESS,
    SUMMARY,
    Lineage,
    Manifest,
    RunRecord,
    Source,
    Stage,
    next_id_after,
    public_tables,
    run_of,
    summary_of,
)
from graphc_pipeline.storage.parallel import for_each
from graphc_pipeline.storage.parts import LostPart
from graphc_pipeline.storage.store import PRIVATE, Store

# The number is the file's name, so that an older copy of the folder that is laid over this one cannot lower it.
_NEXT_ID = f"{PRIVATE}/next-id"
_OUR_FILE = re.compile(rf"\w+/part-\d{{5,}}\.parquet|{SUMMARY}|{SUCCESS}|{PRIVATE}/.*")


class KeptRun(NamedTuple):
    """A published run in its own folder."""

    run_id: str
    folder: Folder

    @property
    def path(self) -> str:
        """The path of its folder within the nightly one."""
        return f"{RUNS}/{self.run_id}"

    @property
    def lineage(self) -> Lineage:
        """Its place among the folder's runs."""
        return self.folder.manifest["kept"]


def _id_marks(store: Store) -> dict[str, int]:
    """Return the files that mark the lowest unused cluster id in a folder, with the number in each one's name."""
    return {path: int(name) for path in store.listing(_NEXT_ID) if (name := path.rpartition("/")[2]).isdecimal()}


def lowest_unused_id(folder: Folder) -> int:
    """Return the lowest cluster id that no run published in this nightly folder has used, kept or not.

    For a kept run, that is of the nightly folder around it. For any other folder it is 0.
    """
    store = folder.store
    if folder.is_kept_run:
        store = store.at(store.real().path().rsplit("/", 2)[0])
    return max(_id_marks(store).values(), default=0)


class History:
    """The kept runs of a `folder`, as they are now. Whoever changes them must hold the folder's lease."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._store = folder, folder.store

    def _files(self) -> dict[str, list[str]]:
        """Return the files that we wrote below `runs/`, whether their run is whole or not, by run id."""
        files: dict[str, list[str]] = {}
        for found in filter(None, map(RUN_FOLDER.match, self._store.listing(RUNS))):
            if _OUR_FILE.fullmatch(found.string[found.end() :]):
                files.setdefault(found[1], []).append(found.string)
        return files

    def runs(self) -> list[KeptRun]:
        """Return the kept runs, newest first. One whose manifest is damaged is left out."""
        runs = []
        for run_id, files in self._files().items():
            with contextlib.suppress(InputError):
                if f"{RUNS}/{run_id}/{SUCCESS}" in files:
                    runs.append(KeptRun(run_id, Folder(self._store.resolve(f"{RUNS}/{run_id}"))))
        whole = (run for run in runs if "kept" in run.folder.manifest)
        return sorted(whole, key=lambda run: -run.lineage["number"])

    def _pointed_at(self) -> str | None:
        """Return the id of the run that `_LATEST` names, or None."""
        found = RUN_FOLDER.fullmatch(
            (self._store.read_if_present(LATEST) or b"").decode(errors="replace").strip() + "/"
        )
        return found[1] if found else None

    def current_id(self) -> str | None:
        """Return the id of the current run. After `ingest --overwrite`, only `_LATEST` knows it."""
        return run_of(self._folder.manifest)["run_id"] if "cluster" in self._folder.stages else self._pointed_at()

    def current(self) -> KeptRun | None:
        """Return the current run, or None if it is not kept."""
        current_id = self.current_id()
        return next((run for run in self.runs() if run.run_id == current_id), None)

    def _write_run(self, manifest: Manifest, earlier: list[str]) -> str:
        """Fill the folder of the run that a manifest describes, all but its `_SUCCESS`, and return its path.

        The manifest names each part where it is now. `earlier` are the runs that this one descends from.
        """
        store, record = self._store, run_of(manifest)
        path, runs = f"{RUNS}/{record['run_id']}", self.runs()
        own: Manifest = {"format_version": manifest["format_version"], "run": record, "stages": {}}
        own["stages"] = {name: copy.deepcopy(stage) for name, stage in manifest["stages"].items() if name in RESULT}
        for stage in own["stages"].values():
            stage["tables"] = public_tables(stage)
        own["kept"] = {
            "number": 1 + max((run.lineage["number"] for run in runs), default=0),
            "earlier": [run_id for run_id in earlier if any(run.run_id == run_id for run in runs)],
        }
        if "source" in manifest:
            own["source"] = manifest["source"]
        moves, parts = place_parts(own["stages"].values()), list(parts_of(own["stages"].values()))

        def keep(index: int) -> None:
            source, target = moves[index]
            if not store.move(source, f"{path}/{target}", parts[index]["bytes"], is_last_use=False):
                raise LostPart(store.name, source)

        for_each("keeping the run", keep, range(len(moves)), store.at_once(len(moves)))
        found = store.listing(path)
        store.sync_folders(found)
        for part in parts:
            part["stamp"] = entry.stamp if (entry := found.get(f"{path}/{part['path']}")) else ""
        store.write(f"{path}/{MANIFEST}", encode(own), durable=True)
        store.write(f"{path}/{SUMMARY}", encode(summary_of(own)), durable=True)
        return path

    def _pointer_files(self, path: str, clustering: Stage) -> dict[str, str]:
        """Return the id mark, `_SUCCESS` and `_LATEST` for the run in the folder `path`, in the order of writing."""
        next_id = max(next_id_after(clustering["facts"]), lowest_unused_id(self._folder))
        return {f"{_NEXT_ID}/{next_id}": "", f"{path}/{SUCCESS}": clustering["key"] + "\n", LATEST: path}

    def _keep_stored_result(self) -> None:
        """Give the folder's clustering a folder of its own if it has none, as when an earlier release stored it."""
        folder = self._folder
        if "cluster" not in folder.stages or self.current():
            return
        if not all(folder.is_intact(stage) for name, stage in folder.stages.items() if name in RESULT):
            log.warning("the result that this replaces is damaged, and so is not kept")
            return
        path = self._write_run(folder.manifest, [run.run_id for run in self.runs()])
        for name, text in self._pointer_files(path, folder.stages["cluster"]).items():
            self._store.write(name, [text.encode()], durable=True)

    def _is_nightly(self) -> bool:
        """Say whether the folder keeps runs, or holds a clustering whose ids were carried on from another."""
        stored = self._folder.stages.get("cluster")
        return bool(stored and "previous" in stored["recipe"]) or bool(self.runs())

    def publish(self, finished: dict[str, Stage], source: Source | None, record: RunRecord, is_night: bool) -> None:
        """Commit finished stages. A nightly folder keeps the clustering that they replace, and the new one too.

        `is_night` makes the folder a nightly one. Before anything changes, this raises `LostPart` for a damaged part,
        and `InputError` if a file that graphc did not write is in the way.
        """
        folder, notes = self._folder, {}
        manifest = folder.manifest_after(finished, source, record)
        if manifest.get("run") == record and (is_night or self._is_nightly()):
            if self._store.entry(LATEST) is not None and not self._pointed_at() and not self.runs():
                raise InputError(f"{self._store}/{LATEST} was not written by graphc; move it, or choose another --out.")
            self._keep_stored_result()
            if "cluster" in finished:
                replaced = self.current()
                path = self._write_run(manifest, [replaced.run_id, *replaced.lineage["earlier"]] if replaced else [])
                notes = self._pointer_files(path, finished["cluster"])
        folder.commit(manifest, finished, notes)

    def restore(self, run: KeptRun) -> None:
        """Make a kept run the current one, top-level tables included. Raises `LostPart` if it is damaged."""
        self._keep_stored_result()
        stages = copy.deepcopy(run.folder.stages)
        for part in parts_of(stages.values()):
            part["path"] = f"{run.path}/{part['path']}"
        manifest = self._folder.manifest_after(stages, run.folder.manifest.get("source"), run_of(run.folder.manifest))
        self._folder.commit(manifest, stages, {LATEST: run.path})

    def drop(self, run_ids: Collection[str]) -> None:
        """Delete these runs, and what is left of any that is not whole. The current run always stays.

        A run loses its `_SUCCESS` first, so that half of one is never taken for a result.
        """
        staying = {run.run_id for run in self.runs()} - set(run_ids) | {self.current_id(), self._pointed_at()}
        doomed = {run_id: files for run_id, files in self._files().items() if run_id not in staying}
        marks = [f"{RUNS}/{run_id}/{SUCCESS}" for run_id in doomed]
        for run_id in doomed:
            log.info("deleting run %s", run_id)
        self._store.remove(marks)
        self._store.sync_folders(marks)
        self._store.remove(path for files in doomed.values() for path in files)

    def _beyond(self, keep: int) -> list[str]:
        """Return the ids of the runs that there is no room for, if `keep` may stay besides the current one.

        The runs that the current one descends from stay before any that were rolled back.
        """
        current = self.current()
        earlier = current.lineage["earlier"] if current else []
        others = [run.run_id for run in self.runs() if run.run_id != self.current_id()]
        return sorted(others, key=lambda run_id: run_id not in earlier)[keep:]

    def is_tidy(self, keep: int) -> bool:
        """Say whether `tidy` has nothing to do."""
        if not (files := self._files()):
            return True
        current = self.current()
        is_pointer_right = current is None or current.run_id == self._pointed_at()
        are_whole = len(files) == len(self.runs())
        return is_pointer_right and are_whole and not self._beyond(keep) and len(_id_marks(self._store)) < 2

    def tidy(self, keep: int) -> None:
        """Delete all but `keep` runs besides the current one, and write `_LATEST` again if it was lost."""
        if (current := self.current()) and current.run_id != self._pointed_at():
            self._store.write(LATEST, [current.path.encode()], durable=True)
        self.drop(self._beyond(keep))
        marks = _id_marks(self._store)
        self._store.remove(path for path, number in marks.items() if number < max(marks.values()))
