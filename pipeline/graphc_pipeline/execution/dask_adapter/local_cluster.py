"""Start the local cluster of a run that was given no other. It listens on loopback alone."""

import asyncio
import contextlib
import logging
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from graphc_ingestion.errors import InputError
from graphc_pipeline.events import log
from graphc_pipeline.execution.dask_adapter.fork_server import main_module_hidden, start_method
from graphc_pipeline.execution.resources.machine import is_in_memory, memory_limit, scratch_parent
from graphc_pipeline.execution.resources.memory import MemoryNeed, not_enough_memory, usable_memory
from graphc_pipeline.options import EngineOptions

_LOOPBACK = "127.0.0.1"
_SETTINGS: dict[str, Any] = {
    # Tasks map their own arrays from disk as memory runs short, and a lone worker that paused would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.disk": False,
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    # These may be set for a standing cluster, and would end this one in mid-run.
    "distributed.scheduler.idle-timeout": None,
    "distributed.scheduler.no-workers-timeout": None,
    "distributed.worker.lifetime.duration": None,
}
_NO_TLS = {"distributed.comm.require-encryption": False, "distributed.comm.tls.ca-file": None}

_silencing = threading.Lock()
_saved_levels: list[int] = []


def _uses_tls() -> bool:
    """Say whether to use TLS: only if Dask's settings ask for it, and this user can read its certificates."""
    import dask.config
    from distributed.security import Security

    if not dask.config.get("distributed.comm.require-encryption"):
        return False
    with contextlib.suppress(OSError, ValueError):
        if all(Security().get_listen_args(role)["ssl_context"] for role in ("scheduler", "worker", "client")):
            return True
    log.warning("Dask's settings ask for TLS, but its certificates cannot be read; using plain TCP on loopback alone")
    return False


def _scratch_folder(chosen: str | None) -> tempfile.TemporaryDirectory[str]:
    """Make the workers' temporary folder inside the `chosen` one, or else in the best place on this machine."""
    parent = chosen or scratch_parent()
    try:
        Path(parent).mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory("", "graphc-", parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(
            f"{parent}: cannot hold scratch files ({error.strerror}); set DASK_TEMPORARY_DIRECTORY."
        ) from None
    if is_in_memory(parent):
        log.warning("%s is in memory; for a graph that may not fit, set DASK_TEMPORARY_DIRECTORY to a disk", parent)
    return folder


def _pass_over_late_timers(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """Handle the event loop's errors as usual, except for a timer of Dask's that fires just as the loop stops."""
    if not (isinstance(context.get("exception"), TimeoutError) and "never retrieved" in context["message"]):
        loop.default_exception_handler(context)


@contextlib.contextmanager
def _dask_logs_silenced() -> Iterator[None]:
    """Keep Dask's log of the local cluster out of the caller's, unless the caller asks for debugging output.

    Dask sets its own loggers to INFO, and its `silence_logs` does not reach handlers on the root logger.
    """
    logger = logging.getLogger("distributed")
    with _silencing:
        _saved_levels.append(logger.level)
        if not logging.getLogger().isEnabledFor(logging.DEBUG):
            logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        with _silencing:
            logger.setLevel(_saved_levels.pop())  # The last cluster to close restores what the first one found.


@contextlib.contextmanager
def local_client(options: EngineOptions) -> Iterator[Any]:
    """Provide a client for a new local cluster, and shut the cluster down afterwards.

    Kernels release the GIL, so by default the one worker is this process, and there is nothing to start or import.
    """
    workers, has_processes = options.workers or 1, options.has_worker_processes
    with contextlib.ExitStack() as stack:
        # A worker process that stops answering is restarted. A worker in this process could only be lost.
        settings = _SETTINGS | {"distributed.scheduler.worker-ttl": "5 minutes" if has_processes else None}
        if has_processes:
            stack.enter_context(main_module_hidden())
            settings["distributed.worker.multiprocessing-method"] = stack.enter_context(start_method())

        import dask.config
        from dask.system import CPU_COUNT
        from distributed import Client, LocalCluster
        from distributed.system import MEMORY_LIMIT

        limit = int(options.memory_limit or memory_limit(MEMORY_LIMIT) // workers)
        if usable_memory(limit) <= 0:
            raise not_enough_memory("even the smallest task", MemoryNeed(1 << 25), usable_memory(limit))
        uses_tls = _uses_tls()
        stack.enter_context(_dask_logs_silenced())
        stack.enter_context(dask.config.set(settings | ({} if uses_tls else _NO_TLS)))
        scratch = stack.enter_context(_scratch_folder(dask.config.get("temporary-directory")))
        cluster: Any = LocalCluster(
            n_workers=workers,
            threads_per_worker=options.threads or max(1, CPU_COUNT // workers),
            memory_limit=limit,
            processes=has_processes,
            protocol="tls://" if uses_tls else "tcp://",
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False, "local_directory": scratch},
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        cluster.loop.asyncio_loop.set_exception_handler(_pass_over_late_timers)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        yield client
