"""A Dask worker preload that records each task's estimate of its memory, and how large the worker got while it ran."""

import json
import os
import re
from pathlib import Path

from graphc_pipeline.execution.tasks import running


def resident(field):
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def execute_and_measure(assignment, *more, execute=running.execute):
    Path("/proc/self/clear_refs").write_text("5")  # This resets the high-water mark.
    before, outcome = resident("VmRSS"), execute(assignment, *more)
    found = {"task": repr(assignment), "estimate": assignment.task.memory, "before": before, "peak": resident("VmHWM")}
    with Path(os.environ["TEST_PEAKS"]).open("a") as file:
        print(json.dumps(found), file=file)
    return outcome


def dask_setup(worker):
    """Dask calls this once in each worker, whereas it may import the file twice."""
    running.execute = execute_and_measure
