"""Gather what the summary says of a run itself: its id, its times, its memory and the bytes that it read."""

import datetime
import secrets
from typing import TYPE_CHECKING

from graphc_pipeline.execution.resources.usage import note_memory
from graphc_pipeline.storage.manifest import RunRecord, timestamp

if TYPE_CHECKING:
    from graphc_pipeline.execution.tasks.engine import Engine


class RunMetrics:
    """The metrics of a run that starts as this is made."""

    def __init__(self) -> None:
        self._started = datetime.datetime.now(datetime.UTC)
        self._run_id = f"{self._started:%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"
        note_memory(self._run_id)

    def record(self, engine: "Engine | None" = None) -> RunRecord:
        """Return the record of the run up to now. Its memory is the sum of the peaks of the driver and the workers."""
        peaks = engine.peak_memory() if engine else {}
        driver, own_peak = note_memory(self._run_id)
        peaks[driver] = max(own_peak, peaks.get(driver, 0))
        return {
            "run_id": self._run_id,
            "started": timestamp(self._started),
            "finished": timestamp(datetime.datetime.now(datetime.UTC)),
            "peak_memory": sum(peaks.values()),
            "input_bytes_read": engine.input_bytes if engine else 0,
        }
