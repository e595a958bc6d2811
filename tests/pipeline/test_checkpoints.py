"""Work is reused exactly when its inputs are the same and its files are still there."""

import os
from pathlib import Path

import numpy as np
import pytest

from graphc_pipeline.execution.tasks.engine import InlineEngine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage.store import Store

CALLS = []


@pytest.fixture
def engine(tmp_path):
    CALLS.clear()
    return InlineEngine(Store(tmp_path), 1)


def save_number(context, number, *hints):
    CALLS.append(number)
    return context.save_arrays("number", np.array([number]))


def test_a_task_is_run_again_only_for_other_arguments_or_a_lost_file(engine, tmp_path):
    one, two = engine.run("work", [Task(save_number, (1,)), Task(save_number, (2,))])
    engine.run("work", [Task(save_number, (1,), hints=("anything",)), Task(save_number, (3,))])
    assert CALLS == [1, 2, 3]
    (tmp_path / one["path"]).unlink()
    (tmp_path / two["path"]).write_bytes(b"")
    assert engine.run("work", [Task(save_number, (number,)) for number in (1, 2, 3)])[:2] == [one, two]
    assert CALLS == [1, 2, 3, 1, 2]


def save_two_and_keep_one(engine, number):
    return engine.run("work", [Task(save_number, (number,)), Task(save_number, (-number,))])[0]


def test_several_batches_keep_only_the_files_that_their_result_names(engine):
    kept = [engine.checkpoint("pair", save_two_and_keep_one, number) for number in (1, 2, 1)]
    assert CALLS == [1, -1, 2, -2]
    assert {path for path in engine.store.listing() if path.endswith(".number")} == {part["path"] for part in kept}


def doubled(values):
    CALLS.append(values.tolist())
    return 2 * values, len(values)


def double_and_fail(context, *lists):
    for values in lists:
        twice, length = context.executor.checkpoint(doubled, np.array(values))
        assert (twice.tolist(), length) == ([2 * value for value in values], len(values))
    raise KeyboardInterrupt


def test_a_call_within_a_task_is_known_by_the_content_of_its_arrays(engine):
    for hints in (([1, 2], [2, 1]), ([2, 1], [1, 3], [1, 2])):
        with pytest.raises(KeyboardInterrupt):
            engine.run("work", [Task(double_and_fail, (), hints=hints)])
    assert CALLS == [[1, 2], [2, 1], [1, 3]]


def test_a_closure_is_refused_since_its_inputs_cannot_be_seen(engine):
    def work(context, number):
        return context.executor.checkpoint(lambda: number)

    with pytest.raises(Exception, match="is a closure"):
        engine.run("work", [Task(work, (1,))])


@pytest.mark.usefixtures("without_dask")
def test_the_tables_names_are_on_disk_before_the_success_mark_is(bench, monkeypatch):
    out, synced, sync = bench.folder / "out", [], os.fsync

    def record(descriptor):
        synced.append((Path(f"/proc/self/fd/{descriptor}").readlink(), (out / "_SUCCESS").exists()))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", record)
    bench.run("a b 1\nb c -1\n", out)
    assert {(out / table, False) for table in ("vertices", "edges", "labels", "clusters", "_graphc")} <= set(synced)
    assert (out, True) in synced
