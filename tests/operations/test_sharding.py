"""One component on many worker processes, which come and go."""

import json
import os
import re
import sys

import pytest
from distributed import Client
from distributed.core import Status

import graphc
from graphc_pipeline.storage.store import Store
from tests.support import small_shards
from tests.support.processes import wait_for

pytestmark = pytest.mark.slow

SMALL = ("--preload", small_shards.__file__)
OPTIONS = {"effort": "low", "iterations": 64, "gamma": 2000, "epsilon": 0.1}


@pytest.fixture(autouse=True)
def small(monkeypatch):
    for setting in small_shards.SETTINGS:
        monkeypatch.setitem(*setting)


def assert_same(run, other):
    assert run.summary["quality"] == other.summary["quality"]
    assert all(run.table(name) == other.table(name) for name in ("labels", "clusters", "splits"))


def test_any_number_of_workers_gives_the_same_tables(services, bench, dump, tmp_path, caplog):
    scheduler, workers, graph = services.scheduler(), [], bench.run(dump, **OPTIONS)
    for count in (1, 2, 3, 7):
        workers += services.workers(scheduler, count - len(workers), *SMALL)
        with caplog.at_level("INFO", "graphc"):
            run = graphc.cluster(graph, tmp_path / str(count), scheduler=scheduler.address, **OPTIONS)
        assert ("shards" not in caplog.text) if count == 1 else (f"refining: in {count} shards" in caplog.text)
        assert_same(run, graph)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "paper", "iterations": 70, "gamma": 2000, "epsilon": 0.02},
        {"method": "paper", "iterations": 2, "gamma": 2000, "epsilon": 0.02, "trees": "random"},
        OPTIONS | {"weighted": True, "resolution": 1, "balance": "counts", "max_clusters": 30, "min_size": 3},
        OPTIONS | {"alpha": 0.4, "beta": 0.9},
        {"method": "nested", "effort": "low", "weighted": True},
    ],
    ids=["paper", "random trees", "communities", "own prices", "nested"],
)
def test_all_methods_and_every_objective_travel_through_dask(bench, dump, options):
    assert_same(bench.run(dump, shards=2, **options), bench.run(dump, **options))


def pause(dask_worker):
    dask_worker.status = Status.paused


@pytest.mark.parametrize("store", ["folder", "s3"])
def test_the_sweeps_outlast_workers_and_the_driver(services, gate, bench, dump, tmp_path, store, request):
    """Each process has a working folder of its own, so on S3 they share no disk."""
    source, out, access, options = dump, tmp_path / "out", {}, OPTIONS | {"effort": "normal"}
    if store == "s3":
        s3 = request.getfixturevalue("s3")
        s3.fs.put(str(dump), source := "s3://bucket/ratings.csv")
        out, access = "s3://bucket/out", s3.options
    services.env |= {"GRAPHC_STORAGE_OPTIONS": json.dumps(access), "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False"}
    scheduler = services.scheduler()
    services.workers(scheduler, 3, *SMALL, *gate.preload)
    job = [sys.executable, small_shards.__file__, "run", source, "--out", out, "--scheduler", scheduler.address]
    job += [f"--{name}={value}" for name, value in options.items()]

    def in_mid_sweep(shards):
        """Lets the run go on until it sweeps in so many shards, and returns a worker that is held in a phase."""
        while True:
            gate.hold("cluster", "sweep_phase", after=4)
            holder = gate.holder(driver)
            if driver.log().rpartition("refining: in ")[2].startswith(f"{shards} shards"):
                return holder

    def count_checkpoints():
        return sum(
            bool(re.search(r"cluster_bundle-\w+\..+\.checkpoint", path)) for path in Store(out, access).listing()
        )

    def address_of(pid):
        return next(address for address, own in client.run(os.getpid).items() if own == pid)

    driver = services.start(*job)
    with Client(scheduler.address, set_as_default=False) as client:
        services.with_id(in_mid_sweep(3)).kill()
        wait_for(lambda: "left" in driver.log())
        in_mid_sweep(2)
        services.workers(scheduler, 2, *SMALL, *gate.preload)
        client.run(pause, workers=[address_of(in_mid_sweep(4))])
        client.retire_workers([address_of(in_mid_sweep(3))])
        while count_checkpoints() < 5:  # The reduction and the start come first, and then those of the annealing.
            in_mid_sweep(2)
    driver.kill()
    driver.wait()
    gate.hold()
    services.workers(scheduler, 1, *SMALL, *gate.preload)
    saved = count_checkpoints()
    before, rerun = len(gate.ran()), services.start(*job)
    assert rerun.wait(200) == 0, rerun.log()
    assert_same(graphc.open(out, storage_options=access), bench.run(dump, **options))
    earlier, later = gate.ran()[:before], gate.ran()[before:]
    assert {"grow_level", "find_joiners"} <= set(earlier) - set(later)
    assert "sweep_phase" in later
    assert "refining: in 3 shards" in rerun.log()
    assert f"refining: reused {saved} " in rerun.log()
