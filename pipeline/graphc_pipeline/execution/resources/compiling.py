"""On a new machine, compile the search's kernels on a second core while the run compiles those that it needs first.

numba compiles on one thread of a process, so this takes another process. The two share the kernel cache.
"""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator


def _start_rehearsal(resolution: float, cores: int) -> subprocess.Popen[bytes] | None:
    """Start the process that compiles the search, unless there is no second core or no cache to share."""
    with contextlib.suppress(ImportError, OSError):
        from graphc_core.runtime.kernel_cache import cache_root

        if cores > 1 and cache_root() and sys.executable:
            command = [sys.executable, "-P", "-m", "graphc_core.search.rehearsal", str(resolution)]
            environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            nowhere = subprocess.DEVNULL
            return subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, env=environment)
    return None


@contextlib.contextmanager
def compiling_ahead(resolution: float, cores: int) -> Iterator[None]:
    """Start compiling the search as soon as the block misses any kernel in the cache, and stop when the block ends."""
    from graphc_core.runtime.jit import compile_listeners

    is_first, started = threading.Lock(), list[subprocess.Popen[bytes] | None]()

    def on_miss() -> None:
        if is_first.acquire(blocking=False):
            started.append(_start_rehearsal(resolution, cores))

    compile_listeners.add(on_miss)
    try:
        yield
    finally:
        compile_listeners.discard(on_miss)
        for process in filter(None, started):
            process.kill()
            process.wait()
