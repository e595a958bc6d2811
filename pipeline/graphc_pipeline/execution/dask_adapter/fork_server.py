"""Start local worker processes from a fork server, which imports everything once for all of them."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from multiprocessing import forkserver, resource_tracker
from typing import Any

_ours: set[int] = set()  # The process id of the fork server, while there is one that this module has started.


@contextlib.contextmanager
def main_module_hidden() -> Iterator[None]:
    """Hide the main script while workers start, since each would run it again, `__main__` guard or not."""
    main = vars(sys.modules["__main__"])
    saved: dict[str, Any] = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)


def _start_fork_server(server: Any) -> bool:
    """Start multiprocessing's fork server with our modules preloaded, and say whether that was possible."""
    if server._forkserver_pid is not None or sys.platform != "linux":  # The caller's own is left alone.
        return False
    server.set_forkserver_preload(["graphc_pipeline.preload"])
    was_set = "PYTHONSAFEPATH" in os.environ
    os.environ.setdefault("PYTHONSAFEPATH", "1")  # Or it would import from the working folder.
    resource_tracker.ensure_running()  # The server would start this first, which resets the mask below.
    # Ctrl-C reaches every process of a terminal's job, but only the driver should act on it. Children inherit the mask.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        server.ensure_running()
    except OSError:  # The temporary folder's path is too long for a socket.
        return False
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        if not was_set:
            del os.environ["PYTHONSAFEPATH"]
    return True


@contextlib.contextmanager
def start_method() -> Iterator[str]:
    """Provide the name of the way to start worker processes, and stop any fork server afterwards.

    The server makes its imports while the driver makes its own, so enter this early. It may be entered again within.
    CPython has no public way to see whether a server runs, or to stop it. Without private ones, workers are spawned.
    """
    server: Any = vars(forkserver).get("_forkserver")
    if getattr(server, "_forkserver_pid", None) in _ours:
        yield "forkserver"
        return
    is_ours = hasattr(server, "_forkserver_pid") and hasattr(server, "_stop") and _start_fork_server(server)
    try:
        _ours.update([server._forkserver_pid] if is_ours else [])
        yield "forkserver" if is_ours else "spawn"
    finally:
        if is_ours:
            _ours.clear()
            os.kill(server._forkserver_pid, signal.SIGKILL)  # It holds nothing, and would exit slowly.
            server._stop()
