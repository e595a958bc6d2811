"""The workspace of a computation: its threads, its time limit, its progress, and room for its large arrays."""

import itertools
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_LEAST_WORK = 1 << 16  # Waking a thread costs about as much as this many array steps.
_RANGES_PER_THREAD = 8


class Cancelled(Exception):
    """The computation was asked to stop."""


class Workspace:
    """Runs kernels on threads, keeps the time, and allocates large arrays.

    A kernel releases the GIL and takes a range of rows. No result may depend on how the ranges are cut.
    """

    def __init__(
        self,
        threads: int = 1,
        seconds: float = math.inf,
        zeros: Callable[[int, DTypeLike], NDArray[Any]] = np.zeros,
        on_progress: Callable[[float], None] = lambda fraction: None,
        release_pages: Callable[[], None] = lambda: None,
        zeros_for_arcs: Callable[[int, DTypeLike], NDArray[Any]] = np.zeros,
    ) -> None:
        self.threads = threads
        self.zeros = zeros  # For large arrays, which it maps from a disk once memory runs short.
        self.zeros_for_arcs = zeros_for_arcs  # For those of a graph, which go there first. Best written in order.
        self.release_pages = release_pages  # Call it when the stored graph will go unread for long.
        self.cancelled = threading.Event()
        self.kept: dict[str, Any] = {}  # What the last step here has left for the next, which may not get it.
        self.stopped_early = False
        self._on_progress, self._expected, self._done = on_progress, 0.0, 0.0
        self._deadline = time.monotonic() + seconds
        self._helpers = ThreadPoolExecutor(max(threads - 1, 1), "graphc")

    def close(self) -> None:
        """Cancel the computation, drop the jobs that have not started, and wait for the threads to end."""
        self.cancelled.set()
        self._helpers.shutdown(cancel_futures=True)

    def keep(self, name: str, value: Any) -> None:
        """Leave a value for the next step on this worker, in place of any other. It must be able to do without."""
        self.kept.clear()
        self.kept[name] = value

    def expect(self, work: float) -> None:
        """Announce work that is to come, in any one unit. Progress is only shown, and decides nothing."""
        self._expected += work

    def advance(self, work: float = 1) -> None:
        """Report that so much of the announced work is done."""
        self._done += work
        self._on_progress(min(self._done / max(self._expected, 1), 0.99))

    def counted(self, items: Iterable[_Item]) -> Iterator[_Item]:
        """Yield the items, and report one unit of progress after each."""
        for item in items:
            yield item
            self.advance()

    def seconds_left(self) -> float:
        """Return the seconds until the time limit, which are negative once it has passed."""
        return self._deadline - time.monotonic()

    def is_out_of_time(self) -> bool:
        """Say whether the time limit has passed, and raise `Cancelled` if the run has been stopped.

        A yes marks the result as cut short, so ask only before work that would then be skipped.
        """
        if self.cancelled.is_set():
            raise Cancelled
        self.stopped_early |= self.seconds_left() <= 0
        return self.seconds_left() <= 0

    def submit(self, job: Callable[[], _Result]) -> Callable[[], _Result]:
        """Start `job` on a spare thread, and return a function that waits for its result.

        With only one thread nothing is started: `job` itself is returned, and runs when it is called.
        """
        return self._helpers.submit(job).result if self.threads > 1 else job

    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], most_threads: int = 1 << 30
    ) -> list[_Result]:
        """Call a function on each item, on several threads, and return the results in order.

        The calling thread works too, so calls may nest and a busy helper thread holds nothing up. If the run has been
        stopped, this raises `Cancelled` before the next item.
        """
        todo = list(items)
        results: list[Any] = [None] * len(todo)
        tickets = itertools.count()

        def work() -> None:
            while (ticket := next(tickets)) < len(todo):
                if self.cancelled.is_set():
                    raise Cancelled
                results[ticket] = function(todo[ticket])

        jobs = [work]  # Emptied below: a cancelled job lingers in the queue, and must not pin the arrays.
        helpers: list[Future[None]] = [
            self._helpers.submit(lambda: jobs[0]()) for _ in range(min(self.threads, most_threads, len(todo)) - 1)
        ]
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
            jobs.clear()
        return results

    def starmap(self, function: Callable[..., _Result], rows: Iterable[Iterable[Any]]) -> list[_Result]:
        """Call a function with each row of arguments, on several threads, and return the results in order."""
        return self.map(lambda row: function(*row), rows)

    def ranges(self, offsets: NDArray[np.int64], start: int = 0, stop: int = -1) -> list[tuple[int, int]]:
        """Cut the rows `start` to `stop` of an offsets array into ranges of about equal length in arcs."""
        stop = len(offsets) - 1 if stop < 0 else stop
        first, last = int(offsets[start]), int(offsets[stop])
        count = self._range_count(last - first + stop - start)
        if count == 1:
            return [(start, stop)]
        inner = np.searchsorted(offsets, [first + (last - first) * i // count for i in range(1, count)])
        return list(itertools.pairwise(sorted({start, stop, *inner.clip(start, stop).tolist()})))

    def parallel_for(
        self, kernel: Callable[..., _Result], over: int | NDArray[np.int64], *arguments: Any
    ) -> list[_Result]:
        """Call `kernel(*arguments, start, stop)` on ranges that cover `over`, and return the result for each range.

        `over` is a length, or an offsets array whose rows are then cut into ranges of about as many arcs.
        """
        if isinstance(over, int):
            count = self._range_count(over)
            ranges = list(itertools.pairwise(over * i // count for i in range(count + 1)))
        else:
            ranges = self.ranges(over)
        return self.map(lambda bounds: kernel(*arguments, *bounds), ranges)

    def _range_count(self, work: int) -> int:
        """Return how many ranges to cut this many array steps into."""
        return 1 if self.threads == 1 else max(1, min(self.threads * _RANGES_PER_THREAD, work // _LEAST_WORK))
