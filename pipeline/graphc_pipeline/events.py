"""What a run has to say, as records on the `graphc` logger. Displays live with the command line."""

import logging
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

_Item = TypeVar("_Item")

log = logging.getLogger("graphc")


def log_input_warnings(warnings: Sequence[str]) -> None:
    """A program that has not set up logging gets each as a warning, and need not see it twice."""
    for warning in warnings if log.hasHandlers() else ():
        log.warning("%s", warning)


class Progress(NamedTuple):
    step: str
    done: int  # Tasks.
    total: int
    share: float  # Of the work, with what running tasks have done so far.
    seconds: float


class Meter:
    """The progress of one step, whose tasks count by their `weights`. It never goes back."""

    def __init__(self, step: str, weights: Sequence[float]) -> None:
        self._step, self._weights, self._whole = step, weights, sum(weights) or 1
        self._shares, self._work, self._done = [0.0] * len(weights), 0.0, 0
        self._started = time.monotonic()
        self.report()

    def note(self, index: int, share: float) -> None:
        self._work += max(share - self._shares[index], 0) * self._weights[index]
        self._shares[index] = max(share, self._shares[index])

    def finish(self, index: int) -> None:
        self.note(index, 1)
        self._done += 1
        self.report()

    def report(self) -> None:
        share, seconds = min(self._work / self._whole, 1), time.monotonic() - self._started
        progress = Progress(self._step, self._done, len(self._weights), round(share, 4), round(seconds, 1))
        text = "%s: %d%% after %d s, %d of %d tasks finished"
        log.debug(text, self._step, 100 * share, seconds, self._done, progress.total, extra={"progress": progress})


def metered(step: str, items: Sequence[_Item]) -> Iterator[_Item]:
    """For a loop on the driver."""
    if items:
        meter = Meter(step, [1] * len(items))
        for index, item in enumerate(items):
            yield item
            meter.finish(index)
