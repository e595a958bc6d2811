"""Send news from the workers to the driver of a run, as Dask events.

All runs share one topic, because a scheduler keeps every topic for as long as it lives. A client has one handler for
each topic, so the runs on one client share a handler that sorts the events by run.
"""

import functools
import threading
import weakref
from collections.abc import Callable
from typing import Any

_TOPIC = "graphc"
COMPILING, PROGRESS, RETRYING = "compiling", "progress", "retrying"

Listener = Callable[[str, Any], None]  # It takes the kind of an event and its detail.

_lock = threading.Lock()
_listeners: weakref.WeakKeyDictionary[Any, dict[str, Listener]] = weakref.WeakKeyDictionary()  # By client and run.


def send_event(worker: Any, run_id: str, kind: str, detail: Any = None) -> None:
    """Send an event from a Dask worker to the listener of a run."""
    worker.log_event(_TOPIC, [run_id, kind, detail])


def _dispatch(by_run: dict[str, Listener], event: tuple[float, Any]) -> None:
    """Pass one event to the listener of its run, if that is on this client."""
    run_id, kind, detail = event[1]
    if listener := by_run.get(run_id):
        listener(kind, detail)


def subscribe(client: Any, run_id: str, listener: Listener) -> None:
    """Have `listener` called, on the client's own thread, for each event of the run."""
    with _lock:
        by_run = _listeners.setdefault(client, {})
        if not by_run:
            client.subscribe_topic(_TOPIC, functools.partial(_dispatch, by_run))
        by_run[run_id] = listener


def unsubscribe(client: Any, run_id: str) -> None:
    """Stop listening to a run. The client leaves the topic with its last run."""
    with _lock:
        by_run = _listeners.get(client, {})
        if by_run.pop(run_id, None) and not by_run and client.status == "running":
            client.unsubscribe_topic(_TOPIC)
