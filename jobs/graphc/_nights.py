"""Run the commands on a nightly folder's history: listing it, rolling back and forgetting."""

import datetime
from collections.abc import Iterable
from typing import Any

from graphc._calls import ForgetCall, HistoryCall, RollbackCall
from graphc._jobs import finished, ingested, run_in
from graphc._result import Run
from graphc_ingestion.errors import InputError
from graphc_pipeline.nights.rollback import roll_back
from graphc_pipeline.storage.folder import Folder
from graphc_pipeline.storage.history import History
from graphc_pipeline.storage.manifest import SUMMARY, summary_of, timestamp
from graphc_pipeline.storage.store import modified


def _describe(folder: Folder, path: str, current_id: str | None) -> dict[str, Any]:
    """Return one entry of the history. For an earlier release's run, its end is when its summary was written."""
    summary = summary_of(folder.manifest)
    run, graph, quality = summary["run"], summary["graph"], summary["quality"]
    written = None if run["finished"] else modified(folder.store.info(SUMMARY) or {})
    ended = timestamp(datetime.datetime.fromtimestamp(written, datetime.UTC)) if written else run["finished"]
    entry = {"run_id": run["run_id"], "finished": ended, "path": path, "is_current": run["run_id"] == current_id}
    entry |= {name: graph[name] for name in ("vertices", "edges", "negative_edges")} | {"clusters": quality["clusters"]}
    moved = summary["changes"]["vertices"]["moved"] if "changes" in summary else None
    return entry | {"objective": quality.get("objective", quality["loss"]), "moved": moved}


def list_history(call: HistoryCall) -> dict[str, Any]:
    """Return a folder's kept runs, newest first. A current result that has no folder of its own has the path `.`."""
    history = History(folder := ingested(call.folder, call.storage_options))
    runs = [_describe(run.folder, run.path, history.current_id()) for run in history.runs()]
    if not runs or ("cluster" in folder.stages and not history.current()):
        runs.insert(0, _describe(finished(call.folder, call.storage_options), ".", history.current_id()))
    return {"runs": runs}


def roll_back_folder(call: RollbackCall) -> Run:
    """Make a kept run of a folder current again, and return it."""
    folder = ingested(call.folder, call.storage_options)
    roll_back(folder, call.to, call.publish, call.storage_options)
    return run_in(folder, call.storage_options)


def forget_ids(call: ForgetCall) -> dict[str, Any]:
    """Erase some ids from a folder, and return its current run's id and the runs that were dropped."""
    from graphc_pipeline.nights.forgetting import Traces, forget

    given: list[Any] = (
        list(call.ids) if isinstance(call.ids, Iterable) and not isinstance(call.ids, str) else [call.ids]
    )
    if not given or not all(isinstance(one, str) or hasattr(one, "__index__") for one in given) or "" in given:
        raise InputError("The ids to forget must be text or whole numbers, and none may be empty.")
    folder = ingested(call.folder, call.storage_options)
    return forget(folder, Traces(list(map(str, given)), call.kind), call.publish, call.storage_options)
