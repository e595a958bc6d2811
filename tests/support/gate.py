"""A Dask worker preload that lists the tasks it runs, and holds them while a gate file names their stage and function.

The file's third word is how many such tasks each worker lets through first.
"""

import collections
import os
import time
from pathlib import Path

from graphc_pipeline.execution.tasks import running

GATE = Path(os.environ["TEST_GATE"])
_met = collections.Counter()


def rule_for(assignment):
    rule = tuple(GATE.read_text().split()) if GATE.exists() else None
    return rule if rule and f"/{rule[0]}-" in assignment.folder and assignment.task.name.startswith(rule[1]) else None


def execute_at_the_gate(assignment, *more, execute=running.execute):
    if rule := rule_for(assignment):
        _met[rule] += 1
        if _met[rule] > int(rule[2]):
            GATE.with_name(f"held-{rule[3]}-{os.getpid()}").touch()
            while rule_for(assignment) == rule:
                time.sleep(0.02)
    with GATE.with_name("ran").open("a") as ran:
        print(assignment.task.name, file=ran)
    return execute(assignment, *more)


running.execute = execute_at_the_gate
