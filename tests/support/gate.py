"""A Dask worker preload that holds a task for as long as a gate file names its stage and function."""

import os
import time
from pathlib import Path

from graphc_pipeline.execution import worker

GATE = Path(os.environ["TEST_GATE"])


def is_held(assignment):
    try:
        stage, _, task = GATE.read_text().partition(" ")
    except FileNotFoundError:
        return False
    return f"/{stage}-" in assignment.folder and assignment.task.name.startswith(task)


def execute_at_the_gate(assignment, *more, execute=worker.execute):
    if is_held(assignment):
        GATE.with_name(f"held-{os.getpid()}").touch()
        while is_held(assignment):
            time.sleep(0.02)
    return execute(assignment, *more)


worker.execute = execute_at_the_gate
