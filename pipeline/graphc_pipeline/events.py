"""What a run has to say, as records on the `graphc` logger. Displays live with the command line."""

import logging
from typing import NamedTuple

log = logging.getLogger("graphc")


class Progress(NamedTuple):
    step: str
    done: int
    total: int


def report_progress(step: str, done: int, total: int) -> None:
    log.debug("%s: %d of %d tasks", step, done, total, extra={"progress": Progress(step, done, total)})
