"""No run waits for ever, and none harms a cluster that it shares. These tests use only the public interface."""

import contextlib
import os
import re
import signal
import subprocess
import sys

import dask.config
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

import graphc
from tests.support.processes import GRAPHC, is_alive, wait_for

pytestmark = pytest.mark.slow

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
WITHOUT_GRAPHC = """import sys

class Hidden:
    def find_spec(name, path=None, target=None):
        if name.startswith("graphc"):
            raise ModuleNotFoundError(f"No module named {name!r}")

sys.meta_path.insert(0, Hidden)
"""


class Arrivals(SchedulerPlugin):
    count = 0

    def add_worker(self, scheduler, worker):
        self.count += 1


@contextlib.contextmanager
def cluster_of(folder, workers, **options):
    """A cluster of one-thread workers, whose `arrivals` count all that it ever had."""
    settings = {"threads_per_worker": 1, "protocol": "tcp://", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=0, local_directory=folder, **settings, **LOOPBACK, **options) as cluster:
        cluster.arrivals = Arrivals()
        cluster.scheduler.add_plugin(cluster.arrivals)
        cluster.scale(workers)
        with Client(cluster, set_as_default=False) as cluster.client:
            yield cluster


def test_a_sharded_run_outlives_all_its_workers_dying_at_once(services, bench, dump, tmp_path):
    graph = bench.run(dump)
    job = ["cluster", bench.out, "--out", tmp_path / "out", "--workers", 2, "--threads", 1, "--shards", 2]
    driver = services.graphc(*job)
    wait_for(lambda: "refining: in 2 shards" in driver.log())
    workers = [process for process in driver.children(recursive=True) if process.ppid() != driver.pid]
    assert len(workers) == 2  # They are the children of the fork server.
    for worker in workers:
        worker.kill()
    assert driver.wait(100) == 0, driver.log()
    assert "left" in driver.log()
    assert graphc.open(tmp_path / "out").labels() == graph.labels()


def test_ctrl_c_in_a_terminal_stops_the_workers_without_a_traceback(dump, tmp_path):
    job = [*GRAPHC, "run", dump, "--out", tmp_path / "out", "--workers", "2", "--effort", "high"]
    with psutil.Popen(job, stderr=subprocess.PIPE, text=True, start_new_session=True) as driver:
        assert any("cluster: starting" in line for line in driver.stderr)
        family = driver.children(recursive=True)
        os.killpg(driver.pid, signal.SIGINT)
        log = driver.stderr.read()
    assert (driver.returncode, "stopped by a signal" in log, "Traceback" in log) == (1, True, False), log
    wait_for(lambda: not any(map(is_alive, family)))


@pytest.mark.timeout(90)
def test_an_adaptive_cluster_of_too_small_workers_is_given_up_on(dump, tmp_path):
    with cluster_of(tmp_path, 0, memory_limit="380MB") as cluster:
        cluster.adapt(minimum=0, maximum=4)
        with pytest.raises(graphc.InputError, match=r"Not enough memory.* the largest has 380 MB"):
            graphc.run(dump, tmp_path / "out", client=cluster.client, cluster_timeout=15)
        assert cluster.arrivals.count <= 2


@pytest.mark.timeout(200)
def test_an_adaptive_cluster_grows_for_a_graph_that_needs_shards(bench, tmp_path):
    size, draw = 600_000, np.random.default_rng(0)
    later = np.arange(1, size)
    tree = {"source": draw.integers(later), "target": later, "sign": draw.choice([1, 1, 1, -1], size - 1)}
    pq.write_table(pa.table(tree), tmp_path / "tree.parquet")
    graph = bench.run(tmp_path / "tree.parquet", effort="low", partition_size="2MB")

    def attempt(cluster, seconds):
        return graphc.cluster(graph, tmp_path / "out", effort="low", client=cluster.client, cluster_timeout=seconds)

    # The workers are threads of this process, whose size says nothing of theirs.
    with dask.config.set({f"distributed.worker.memory.{name}": False for name in ("target", "spill", "pause")}):
        with cluster_of(tmp_path, 1, processes=False, memory_limit="380MB") as cluster:
            cluster.client.wait_for_workers(1)
            with pytest.raises(graphc.InputError) as refusal:
                attempt(cluster, 0)
        almost = int(re.search(r"needs a worker with (\d+) MB", str(refusal.value))[1]) - 3
        with cluster_of(tmp_path, 1, processes=False, memory_limit=f"{almost}MB") as cluster:
            cluster.client.wait_for_workers(1)
            with pytest.raises(graphc.InputError, match="use at least 2 workers"):
                attempt(cluster, 0)
            cluster.adapt(minimum=1, maximum=6)
            assert attempt(cluster, 30).labels() == graph.labels()
            wait_for(lambda: len(cluster.scheduler.workers) == 1, 60)  # The run has let go of the others.


def test_a_worker_without_graphc_is_named_and_left_alive(services, dump, undisturbed, tmp_path):
    (tmp_path / "without.py").write_text(WITHOUT_GRAPHC)
    scheduler = services.scheduler()
    job = ["run", dump, "--out", tmp_path / "out", "--effort", "low", "--scheduler", scheduler.address]
    driver = services.graphc(*job)
    wait_for(lambda: "waiting up to" in driver.log())
    (stranger,) = services.workers(scheduler, 1, "--preload", tmp_path / "without.py")
    wait_for(lambda: "cannot take part" in driver.log() or not is_alive(stranger), 30)
    services.workers(scheduler, 1)
    assert driver.wait(200) == 0, driver.log()
    assert is_alive(stranger)
    assert graphc.open(tmp_path / "out").labels() == undisturbed

    with pytest.raises(graphc.GraphCError, match=r"cannot take part: it has no graphc.*No module named"):
        graphc.run(dump, tmp_path / "other", scheduler=scheduler.address)
    with Client(scheduler.address, set_as_default=False) as client:
        assert stranger.pid in client.run(lambda: psutil.Process().pid).values()


def test_a_program_that_logs_warnings_hears_nothing_from_dask(tmp_path):
    (tmp_path / "in").write_text("source,target,sign\na,b,-1\nb,c,1\n")
    program = "import logging, graphc; logging.basicConfig(level=logging.WARNING); graphc.ingest('in', 'out')"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stderr == ""
