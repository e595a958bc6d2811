"""A worker of the size that a task's estimate calls for can run it, and the estimates are not far too high."""

import json

import numpy as np
import pytest

import graphc
from benchmarks import measuring
from benchmarks.shapes import SHAPES, write
from graphc_pipeline.execution.resources.memory import usable_memory
from tests.support.processes import ROOT, command

pytestmark = pytest.mark.slow
ENDED_AT = 0.95  # Of its limit, where Dask ends a worker.


@pytest.mark.parametrize("shape", ["ratings", "blocks"])
def test_no_task_outgrows_the_worker_that_its_estimate_calls_for(shape, tmp_path):
    if shape == "ratings":
        source, options = graphc.generate(6_000_000, tmp_path / "ratings.csv"), []
    else:
        write(SHAPES[shape](np.random.default_rng(0), 5_000_000), tmp_path)
        source, options = tmp_path / "edges.parquet", ["--values", "sign", "--no-bipartite"]
    for name in ("compiling", "measured"):  # Compiling takes memory of its own.
        env = {"DASK_DISTRIBUTED__WORKER__PRELOAD": repr([str(ROOT / "tests/support/peaks.py")])}
        env["TEST_PEAKS"] = str(tmp_path / f"{name}.json")
        log = command("run", source, "--out", tmp_path / name, "--workers", 1, "--threads", 1, *options, env=env).stderr
        if "compiling kernels" not in log:
            break
    tasks = [json.loads(line) for line in (tmp_path / f"{name}.json").read_text().splitlines()]
    assert [task for task in tasks if usable_memory(int(task["peak"] / ENDED_AT)) > task["estimate"]] == []
    largest = max(tasks, key=lambda task: task["estimate"])
    assert largest["estimate"] < 2.5 * (largest["peak"] - largest["before"])


def test_a_dry_run_foresees_at_least_the_memory_of_the_run_and_at_most_three_times_that(tmp_path):
    job = "run", graphc.generate(2_000_000, tmp_path / "ratings.csv"), "--out", tmp_path / "out", "--threads", 2
    plan, run = measuring.graphc(*job, "--dry-run").result, measuring.graphc(*job)
    assert 1 <= plan["memory"] / 1e9 / run.process_gigabytes <= 3
    assert run.result["run"]["peak_memory"] / 1e9 == pytest.approx(run.process_gigabytes, rel=0.1)
