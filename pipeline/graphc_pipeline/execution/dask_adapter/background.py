"""Make requests of a Dask cluster without blocking, so that the driver can watch the workers while it waits."""

import asyncio
import concurrent.futures
from collections.abc import Callable
from typing import Any


def in_background(
    client: Any, method: Callable[..., Any], *arguments: Any, **options: Any
) -> concurrent.futures.Future[Any]:
    """Call a blocking method of `client` on the client's event loop, and return a future that can be cancelled."""

    async def call() -> Any:
        return await method(*arguments, **options, asynchronous=True)

    return asyncio.run_coroutine_threadsafe(call(), client.loop.asyncio_loop)
