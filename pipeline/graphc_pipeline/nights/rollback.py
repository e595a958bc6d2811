"""Make a kept run the current one again."""

from collections.abc import Mapping
from typing import Any

from graphc_ingestion.errors import InputError
from graphc_pipeline.events import log
from graphc_pipeline.nights.publishing import publish_labels, target_to_follow
from graphc_pipeline.storage.folder import Folder, encode
from graphc_pipeline.storage.history import History, KeptRun
from graphc_pipeline.storage.manifest import FORMAT_VERSION, load_versioned
from graphc_pipeline.storage.parts import LostPart
from graphc_pipeline.storage.store import PRIVATE

# While this file is there, a rollback is unfinished. Without it, running one again would go back a second step.
_UNFINISHED = f"{PRIVATE}/rollback.json"


def _choose(folder: Folder, history: History, to: str | None) -> KeptRun:
    """Return the run to go back to: the one named, that of an unfinished rollback, or the one before the current.

    Raises `InputError` if no such run is kept.
    """
    runs, current = {run.run_id: run for run in history.runs()}, history.current()
    unfinished = load_versioned(folder.store, _UNFINISHED)
    if to is None and unfinished and history.current_id() in (unfinished["from"], unfinished["to"]):
        log.info("finishing the rollback that was cut short")
        to = unfinished["to"]
    wanted = [to] if to else current.lineage["earlier"] if current else list(runs)
    if found := next((runs[run_id] for run_id in wanted if run_id in runs), None):
        return found
    others = [run_id for run_id in runs if run_id != history.current_id()]
    there = f"It also keeps {', '.join(others)}; name one with --to" if others else "It keeps no other run"
    raise InputError(f"{folder.store} has no run {to or 'before the current one'}. {there}.")


def roll_back(folder: Folder, to: str | None, publish: str | None, storage: Mapping[str, Any] | None) -> None:
    """Make a kept run current again, in `_LATEST`, the top-level tables and the published table if there is one.

    Raises `InputError`, and changes nothing, if that run is not kept or is damaged.
    """
    history = History(folder)
    with folder.leased():
        run, target = _choose(folder, history, to), target_to_follow(folder, publish, storage)
        try:
            for stage in run.folder.stages.values():
                run.folder.require(stage)
        except LostPart as lost:
            raise InputError(f"{lost.store}/{lost.path} is missing or damaged; choose another run with --to.") from None
        note = {"format_version": FORMAT_VERSION, "from": history.current_id(), "to": run.run_id}
        folder.store.write(_UNFINISHED, encode(note), durable=True)
        history.restore(run)
        if target:
            publish_labels(folder, target)
    folder.store.remove([_UNFINISHED])
    log.info("run %s is the current one again", run.run_id)
