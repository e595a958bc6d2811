"""The Dask client of a run: the caller's, one for an existing scheduler, or one with its own local cluster."""

import contextlib
import logging
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.system import MEMORY_LIMIT

from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.admission import RESERVE, Seat, too_big
from graphc_pipeline.dask_engine import DaskEngine
from graphc_pipeline.engine import Engine
from graphc_pipeline.options import EngineOptions
from graphc_pipeline.redaction import protect, scrub
from graphc_pipeline.store import Store

_LOOPBACK = "127.0.0.1"
_EMBEDDED = {
    # Tasks return a few numbers, so there is nothing to spill, and a paused worker would never resume.
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.memory.pause": False,
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.worker-ttl": None,
    "distributed.scheduler.work-stealing": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.limit": "1h",
}


@contextlib.contextmanager
def _main_module_hidden() -> Iterator[None]:
    """A spawned worker runs the main script again if it can find it, `__main__` guard or not."""
    main = vars(sys.modules["__main__"])
    saved = {name: main.pop(name) for name in ("__file__", "__spec__") if name in main}
    main["__spec__"] = None
    try:
        yield
    finally:
        main.update(saved)


@contextlib.contextmanager
def _embedded(options: EngineOptions) -> Iterator[Client]:
    """Kernels release the GIL, so by default the one worker is this process: nothing to spawn or import."""
    workers = options.workers or 1
    is_spawned = bool(options.workers or options.memory_limit)
    limit = int(options.memory_limit or MEMORY_LIMIT // workers)
    if Seat(1, limit).room <= 0:
        raise too_big("even the smallest task", RESERVE // 10, limit)
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask.config.set(_EMBEDDED))
        if is_spawned:
            stack.enter_context(_main_module_hidden())
        scratch = stack.enter_context(
            tempfile.TemporaryDirectory(
                prefix="graphc-", dir=dask.config.get("temporary-directory"), ignore_cleanup_errors=True
            )
        )
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=options.threads or max(1, CPU_COUNT // workers),
            memory_limit=limit,
            processes=is_spawned,
            protocol="tcp://",
            host=_LOOPBACK,
            scheduler_port=0,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False, "local_directory": scratch},
            local_directory=scratch,
            silence_logs=logging.CRITICAL,
        )
        stack.enter_context(cluster)
        client = Client(cluster, set_as_default=False)
        stack.callback(client.close)
        yield client


def _remote(address: str, timeout: float) -> Client:
    protect(address)
    try:
        with warnings.catch_warnings(action="ignore"):  # Versions are checked for each worker, and more strictly.
            return Client(address, timeout=max(timeout, 1), set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(scrub(f"--scheduler {address}: {error}")) from None
    except Exception as error:
        raise GraphCError(
            scrub(f"Cannot reach the Dask scheduler at {address} within {timeout:g} s (see --cluster-timeout): {error}")
        ) from None


@contextlib.contextmanager
def open_engine(
    options: EngineOptions,
    store: Store,
    visible: Sequence[tuple[Store, str]],
    heartbeat: Callable[[], None] | None = None,
) -> Iterator[Engine]:
    """`visible` are files that every worker must see. A run that writes to `store` has a `heartbeat`."""
    address = options.scheduler or dask.config.get("scheduler-address", None)
    with contextlib.ExitStack() as stack:
        client, is_embedded = options.client, False
        if client is None and address:
            client = _remote(address, options.cluster_timeout)
            stack.callback(client.close)
        elif client is None:
            client, is_embedded = stack.enter_context(_embedded(options)), True
        checks = None if is_embedded else visible
        engine = DaskEngine(
            client, store, options.cluster_timeout, checks, bool(heartbeat), heartbeat or (lambda: None)
        )
        stack.callback(engine.close)
        engine.start()
        yield engine
