"""Open the engine of a run: on the caller's Dask client, an existing scheduler, or a new local cluster.

Dask is imported late, so that local workers can be starting in the meantime.
"""

import concurrent.futures
import contextlib
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from graphc_ingestion.errors import GraphCError, InputError
from graphc_pipeline.execution.dask_adapter.local_cluster import local_client
from graphc_pipeline.options import EngineOptions
from graphc_pipeline.storage.redaction import protect, scrub
from graphc_pipeline.storage.store import Store

if TYPE_CHECKING:
    from graphc_pipeline.execution.tasks.engine import Engine

IN_PROCESS = object()  # As the `client`, it runs the tasks in the caller's thread, which can see its memory.
_GRACE = 3.0  # Seconds, in which Dask's own error comes first.


def _configured_scheduler() -> str:
    """Return the scheduler address in Dask's own settings, or an empty text."""
    try:
        import dask.config
    except ValueError as error:  # Dask reads its settings as it is imported.
        raise InputError(scrub(" ".join(str(error).split()))) from None
    return str(dask.config.get("scheduler-address", None) or "")


def _connect(address: str, timeout: float) -> Any:
    """Return a client connected to the scheduler, or raise if that takes much longer than `timeout` seconds.

    A separate thread connects, since Dask waits for ever on a port that accepts the connection but never answers.
    """
    from distributed import Client

    connected = concurrent.futures.Future[Any]()

    def connect() -> None:
        try:
            connected.set_result(Client(address, timeout=timeout, set_as_default=False))
        except BaseException as error:
            connected.set_exception(error)

    threading.Thread(target=connect, name="graphc-connect", daemon=True).start()
    if not concurrent.futures.wait([connected], timeout + _GRACE).done:
        raise TimeoutError("it does not answer as a scheduler does. Is that the dashboard's port?")
    return connected.result()


def _remote_client(address: str, timeout: float) -> Any:
    """Connect a client to a scheduler, and turn any failure into an error that names the cause."""
    protect(address)
    try:
        with warnings.catch_warnings(action="ignore"):  # Versions are checked for each worker, and more strictly.
            return _connect(address, max(timeout, 1))
    except (ValueError, TypeError) as error:
        raise InputError(scrub(f"--scheduler {address}: {error}")) from None
    except (FileNotFoundError, PermissionError) as error:
        raise InputError(f"The TLS certificates that Dask's settings name cannot be read: {error.strerror}.") from None
    except Exception as error:
        message = f"Cannot reach the Dask scheduler at {address} within {timeout:g} s (see --cluster-timeout): {error}"
        raise GraphCError(scrub(message)) from None


@contextlib.contextmanager
def given_client(options: EngineOptions) -> Iterator[Any]:
    """Provide a client for the cluster that the options or Dask's settings name, or None if they name none."""
    configured = _configured_scheduler()
    address = options.scheduler or configured
    if options.client is not None or not address:
        yield options.client
    else:
        with contextlib.closing(_remote_client(address, options.cluster_timeout)) as client:
            yield client


@contextlib.contextmanager
def open_engine(
    options: EngineOptions, store: Store, visible: Sequence[tuple[Store, str]], heartbeat: Callable[[], None] | None
) -> Iterator["Engine"]:
    """Provide a started engine that saves its files in `store`, and close it and any cluster of its own afterwards.

    `visible` are files that every worker must see. A run that writes to `store` has a `heartbeat`, which is called
    often.
    """
    if options.client is IN_PROCESS:
        from dask.system import CPU_COUNT

        from graphc_pipeline.execution.tasks.engine import InlineEngine

        yield InlineEngine(store, options.threads or CPU_COUNT, options.shards)
        return
    with contextlib.ExitStack() as stack:
        client = stack.enter_context(given_client(options))
        if is_embedded := client is None:
            client = stack.enter_context(local_client(options))

        from graphc_pipeline.execution.dask_engine import DaskEngine

        engine = DaskEngine(
            client, store, options.cluster_timeout, None if is_embedded else visible, heartbeat, options.shards
        )
        stack.callback(engine.close)
        engine.start()
        yield engine
