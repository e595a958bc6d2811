"""Report what a run does, as records on the `graphc` logger. The command line has the displays."""

import logging
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

_Item = TypeVar("_Item")

log = logging.getLogger("graphc")


def log_input_warnings(warnings: Sequence[str]) -> None:
    """Log each warning about the input, if the program has set up logging.

    Without a log handler nothing is logged, since the user would see each one twice: it is also a Python warning.
    """
    for warning in warnings if log.hasHandlers() else ():
        log.warning("%s", warning)


class Progress(NamedTuple):
    """How far a batch of tasks has got. It is attached to a log record as `progress`."""

    step: str
    done: int  # Tasks.
    total: int
    share: float  # Of the work, with what running tasks have done so far.
    seconds: float


class Meter:
    """Tracks and logs the progress of one batch, whose tasks count by their `weights`. Progress never goes back."""

    def __init__(self, step: str, weights: Sequence[float]) -> None:
        self._step, self._weights, self._whole = step, weights, sum(weights) or 1
        self._shares, self._work, self._done = [0.0] * len(weights), 0.0, 0
        self._started = time.monotonic()
        self.report()

    def note(self, index: int, share: float) -> None:
        """Record that the task at `index` has done this share of its work."""
        self._work += max(share - self._shares[index], 0) * self._weights[index]
        self._shares[index] = max(share, self._shares[index])

    def finish(self, index: int) -> None:
        """Record that the task at `index` has finished, and log the progress."""
        self.note(index, 1)
        self._done += 1
        self.report()

    def report(self) -> None:
        """Log the progress so far, at the debugging level."""
        share, seconds = min(self._work / self._whole, 1), time.monotonic() - self._started
        progress = Progress(self._step, self._done, len(self._weights), round(share, 4), round(seconds, 1))
        text = "%s: %d%% after %d s, %d of %d tasks finished"
        log.debug(text, self._step, 100 * share, seconds, self._done, progress.total, extra={"progress": progress})


def metered(step: str, items: Sequence[_Item]) -> Iterator[_Item]:
    """Yield the items of a loop on the driver, and log progress after each."""
    if items:
        meter = Meter(step, [1] * len(items))
        for index, item in enumerate(items):
            yield item
            meter.finish(index)
