"""Make many small requests of a store at once, from the driver."""

import collections
import concurrent.futures
from collections.abc import Callable, Sequence
from typing import TypeVar

from graphc_pipeline.events import metered

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_GRACE = 5.0  # Seconds for the requests under way to end, after one has failed.


def for_each(step: str, request: Callable[[_Item], _Result], items: Sequence[_Item], at_once: int) -> list[_Result]:
    """Call `request` on each item, `at_once` at a time, and return the results in order. A failure stops the rest."""
    if at_once == 1 or len(items) < 2:
        return [request(item) for item in metered(step, items)]
    pool = concurrent.futures.ThreadPoolExecutor(at_once, "graphc-store")
    in_flight: collections.deque[concurrent.futures.Future[_Result]] = collections.deque()
    try:
        results = []
        for item in metered(step, items):
            in_flight.append(pool.submit(request, item))
            if len(in_flight) > 2 * at_once:
                results.append(in_flight.popleft().result())
        return results + [future.result() for future in in_flight]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        concurrent.futures.wait([future for future in in_flight if not future.cancelled()], _GRACE)
