"""Clusters as people run them: workers that pause, come late, fail a check, or start only when there is work."""

import contextlib
import functools
import socket
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from dask.utils import key_split
from distributed import Client, Future, LocalCluster, get_worker
from distributed.core import Status

import graphc
from graphc_pipeline.execution.dask_adapter import registry, requirements
from graphc_pipeline.execution.dask_engine import DaskEngine
from graphc_pipeline.execution.resources.memory import MemoryNeed
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage.faults import StoreError
from graphc_pipeline.storage.store import Store
from tests.support.processes import command, wait_for

pytestmark = pytest.mark.slow

SHARED = {}  # The workers are threads of this process.


@pytest.fixture
def cluster(tmp_path):
    import dask.config

    quiet = {f"distributed.worker.memory.{name}": False for name in ("target", "spill", "pause")}
    places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(quiet),
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp://",
            memory_limit="2GB",
            local_directory=tmp_path,
            scheduler_kwargs={"dashboard": False},
            **places,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.client = client
        SHARED.clear()
        yield cluster


def grow(cluster, count, **options):
    cluster.new_spec["options"] = cluster.new_spec["options"] | options
    cluster.scale(count)
    cluster.client.wait_for_workers(count)


@contextlib.contextmanager
def engine_on(cluster, timeout=60):
    engine = DaskEngine(cluster.client, Store(f"memory://{uuid.uuid4().hex}"), timeout, [], None)
    engine.start()
    with contextlib.closing(engine):
        yield engine


def pause(worker):
    worker.loop.add_callback(setattr, worker, "status", Status.paused)


def where(_, number):
    return get_worker().name


def tasks(function, count, **more):
    return [Task(function, (number,), **more) for number in range(count)]


def test_an_adaptive_cluster_grows_from_nothing_and_the_run_finishes(cluster, bench):
    cluster.new_spec["options"]["memory_limit"] = "16GB"
    cluster.adapt(minimum=0, maximum=2)
    path = bench.file("a b 1\nb c -1\n")
    assert graphc.run(path, bench.folder / "out", client=cluster.client).labels() == bench.run(path).labels()


def count_backlog(_, number):
    if not number:
        wait_for(lambda: len(SHARED["scheduler"].tasks) == 50, 20)
    return sorted({key_split(key) for key in list(SHARED["scheduler"].tasks)})


def test_dask_has_the_whole_backlog_under_the_name_of_the_step(cluster):
    grow(cluster, 1)
    SHARED["scheduler"] = cluster.scheduler
    with engine_on(cluster) as engine:
        assert engine.run("depth 3: growing trees", tasks(count_backlog, 50))[0] == ["growing_trees"]


def pause_the_first(_, number):
    if SHARED.setdefault("paused", get_worker()) is get_worker():
        wait_for(lambda: get_worker().state.ready, 20)  # So that it is left holding a task.
        pause(get_worker())
        wait_for(lambda: get_worker().status == Status.paused)
    else:
        wait_for(lambda: SHARED["paused"].status == Status.paused)
    return get_worker().name


def test_a_paused_worker_delays_nothing_and_only_paused_ones_are_an_error(cluster):
    grow(cluster, 2)
    with engine_on(cluster, timeout=1) as engine:
        assert engine.run("first", tasks(pause_the_first, 12)).count(SHARED["paused"].name) == 1
    with engine_on(cluster, timeout=1) as engine:
        assert set(engine.run("second", tasks(where, 3))) == {1 - SHARED["paused"].name}
        pause(cluster.workers[1 - SHARED["paused"].name])
        wait_for(lambda: not cluster.scheduler.running)
        with pytest.raises(graphc.GraphCError, match=r"Every Dask worker has been paused for 1 s.*--memory-limit"):
            engine.run("third", tasks(where, 3))


def test_a_large_worker_that_comes_late_is_waited_for(cluster):
    grow(cluster, 1)
    with engine_on(cluster, timeout=0.5) as engine, pytest.raises(graphc.InputError, match=r"the largest has 2\.0 GB"):
        engine.require("this", MemoryNeed(3 * 10**9))
    with engine_on(cluster) as engine:
        (late := threading.Timer(0.7, grow, (cluster, 2), {"memory_limit": "5GB"})).start()
        assert engine.run("large", tasks(where, 4, memory=3 * 10**9)) == [1] * 4
        late.join()


def test_a_late_joiner_that_fails_its_check_is_checked_again(cluster, monkeypatch, caplog):
    faults = [StoreError("the store was slow")]

    def check(*_):
        if faults:
            raise faults.pop()

    monkeypatch.setattr(requirements.Requirements, "check", check)
    monkeypatch.setattr(registry, "_RECHECK_SECONDS", 0.2)
    with engine_on(cluster) as engine:
        grow(cluster, 1)
        assert engine.run("work", tasks(where, 3)) == [0] * 3
    assert "cannot take part: the store was slow" in caplog.text


def crowd(_, number):
    SHARED[number] = True
    time.sleep(0.05)
    others = sum(SHARED.values()) - 1
    SHARED[number] = False
    return others


@pytest.mark.parametrize("kind", [{"memory": 10**9}, {"uses_all_threads": True}], ids=str)
def test_tasks_that_do_not_fit_together_take_turns(cluster, kind):
    grow(cluster, 1, nthreads=3)
    with engine_on(cluster) as engine:
        assert engine.run("work", tasks(crowd, 6, **kind)) == [0] * 6


def meet(_, number):
    SHARED["meeting"].wait()
    return True


def test_tasks_that_fit_together_run_together(cluster):
    grow(cluster, 1, nthreads=3)
    SHARED["meeting"] = threading.Barrier(3, timeout=20)
    with engine_on(cluster) as engine:
        assert engine.run("work", tasks(meet, 3, memory=4 * 10**8)) == [True] * 3


def test_two_runs_on_one_worker_share_its_memory(cluster):
    grow(cluster, 1, nthreads=2)
    with engine_on(cluster) as one, engine_on(cluster) as other, ThreadPoolExecutor() as pool:
        batches = [[Task(crowd, (3 * run + number,), memory=10**9) for number in range(3)] for run in range(2)]
        runs = [pool.submit(engine.run, "work", batch) for engine, batch in zip((one, other), batches, strict=True)]
        assert [run.result() for run in runs] == [[0] * 3] * 2


def block(*_):
    return SHARED["go"].wait(60)


def test_our_tasks_and_those_that_wait_for_a_resource_do_not_hold_each_other_up(cluster):
    grow(cluster, 1, nthreads=4, resources={"GPU": 1})
    SHARED["go"], submit = threading.Event(), functools.partial(cluster.client.submit, resources={"GPU": 1}, pure=False)
    with engine_on(cluster) as engine, ThreadPoolExecutor() as pool:
        theirs = [submit(block), submit(block)]
        assert engine.run("first", tasks(where, 2)) == [0, 0]
        assert not any(future.done() for future in theirs)
        SHARED["go"].set()
        cluster.client.gather(theirs)
        SHARED["go"].clear()
        ours = pool.submit(engine.run, "second", tasks(block, 2, uses_all_threads=True))
        wait_for(lambda: cluster.workers[0].state.executing_count, 20)
        assert submit(int).result(timeout=20) == 0
        SHARED["go"].set()
        assert ours.result() == [True, True]


def until_both_work(_, number):
    SHARED[get_worker().name] = True
    time.sleep(0 if {0, 1} <= SHARED.keys() else 1)
    return get_worker().name


def test_a_worker_that_joins_in_mid_batch_takes_some_of_its_tasks(cluster):
    grow(cluster, 1)
    with engine_on(cluster) as engine, ThreadPoolExecutor() as pool:
        batch = pool.submit(engine.run, "work", tasks(until_both_work, 40))
        wait_for(lambda: 0 in SHARED, 20)
        grow(cluster, 2)
        assert set(batch.result()) == {0, 1}


def test_a_task_that_the_cluster_cancels_is_not_said_to_have_failed(cluster):
    grow(cluster, 1)
    SHARED["go"] = threading.Event()
    with engine_on(cluster) as engine, ThreadPoolExecutor() as pool:
        batch = pool.submit(engine.run, "work", tasks(block, 1))
        wait_for(lambda: cluster.workers[0].state.executing_count, 20)
        cluster.client.cancel([Future(key, cluster.client) for key in cluster.scheduler.tasks], force=True)
        with pytest.raises(graphc.GraphCError, match="the cluster cancelled a task"):
            batch.result()
        SHARED["go"].set()


def report_half(context, title):
    def has_been_heard():
        context.space.advance(0)
        return any(progress.step == title and progress.share == 0.5 for progress in SHARED["heard"])

    context.space.expect(2)
    context.space.advance(1)
    return bool(wait_for(has_been_heard, 20))


def test_two_runs_on_one_client_each_get_their_progress(cluster, caplog):
    grow(cluster, 1)
    SHARED["heard"] = []
    caplog.set_level("DEBUG", "graphc")
    caplog.handler.addFilter(lambda record: hasattr(record, "progress") and SHARED["heard"].append(record.progress))
    try:
        with engine_on(cluster) as first:
            with engine_on(cluster) as second:
                assert first.run("one", [Task(report_half, ("one",))]) == [True]
                assert second.run("two", [Task(report_half, ("two",))]) == [True]
            assert first.run("three", [Task(report_half, ("three",))]) == [True]
    finally:
        caplog.handler.filters.clear()


def test_a_run_leaves_no_task_plugin_topic_or_resource_of_its_own_on_the_cluster(cluster):
    def resources():
        return [worker["resources"] for worker in cluster.client.scheduler_info()["workers"].values()]

    def traces():
        return (
            set(cluster.scheduler.worker_plugins),
            set(cluster.scheduler.plugins),
            set(cluster.client.get_events()),
            resources(),
        )

    def run_once():
        with engine_on(cluster) as engine:
            engine.require("this", MemoryNeed(10**9, 8 * 10**8))  # It takes both workers, and so reserves them.
            engine.run("work", tasks(where, 2))
        wait_for(lambda: not cluster.scheduler.tasks, 20)

    grow(cluster, 2)
    run_once()
    before = traces()
    assert not any(resources())
    run_once()
    assert traces() == before


def fail(_, times):
    SHARED[times] = SHARED.get(times, 0) + 1
    if SHARED[times] <= times:
        raise StoreError("a passing fault")
    return SHARED[times]


def test_a_fault_of_the_store_is_tried_four_times(cluster):
    grow(cluster, 1)
    with engine_on(cluster) as engine:
        assert engine.run("work", tasks(fail, 4)) == [1, 2, 3, 4]
        with pytest.raises(graphc.GraphCError, match="a task failed 4 times: a passing fault"):
            engine.run("work", [Task(fail, (4,))])


def test_parts_are_published_many_at_a_time(bench, monkeypatch):
    meeting, move = threading.Barrier(3, timeout=20), Store.move
    monkeypatch.setattr("graphc_pipeline.storage.store._MANY", 3)
    monkeypatch.setattr(Store, "move", lambda *arguments, **more: (meeting.wait(), move(*arguments, **more))[1])
    assert bench.ingest("a b -1\n").summary["graph"]["edges"] == 1


def test_a_port_that_is_not_a_scheduler_is_given_up_on(tmp_path):
    (source := tmp_path / "edges.csv").write_text("source,target,sign\na,b,1\nb,c,-1\n")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        done = command("run", source, "--out", tmp_path / "out", "--scheduler", address, "--cluster-timeout", 1, code=1)
    assert "Cannot reach the Dask scheduler" in done.stderr
