import json
import signal

import psutil
import pytest

import graphc
from tests.support.folders import LASTING
from tests.support.processes import command, is_alive, wait_for

pytestmark = pytest.mark.slow

# Each is late in its stage, so that there is finished work to reuse.
GATES = {"ingest": "link_rows", "components": "rank_components", "cluster": "cluster_bundle"}


@pytest.fixture
def job(dump, tmp_path):
    return ["run", dump, "--out", tmp_path / "out", "--effort", "low", "--partition-size", "300kB"]


def assert_finished(out, labels):
    assert graphc.open(out).labels() == labels
    assert {path.name for path in (out / "_graphc").iterdir()} == LASTING


def test_a_worker_killed_in_each_stage_changes_nothing(services, gate, job, tmp_path, undisturbed):
    gate.hold("ingest", GATES["ingest"])
    scheduler = services.scheduler()
    services.workers(scheduler, 2, *gate.preload)
    driver = services.graphc(*job, "--scheduler", scheduler.address)
    for following in ("components", "cluster", "nothing"):
        services.with_id(gate.holder(driver)).kill()
        services.worker(scheduler, *gate.preload)  # This one joins in mid-run.
        gate.hold(following, GATES.get(following))
    assert driver.wait(200) == 0, driver.log()
    assert driver.log().count("will run elsewhere") >= 2
    assert_finished(tmp_path / "out", undisturbed)


@pytest.mark.parametrize("victim", ["driver", "scheduler"])
def test_a_rerun_after_a_kill_in_each_stage_reuses_finished_work(services, gate, job, tmp_path, undisturbed, victim):
    logs, scheduler = [], None
    for stage in GATES:
        gate.hold(stage, GATES[stage])
        if victim == "scheduler" or not scheduler:
            scheduler = services.scheduler()
            workers = services.workers(scheduler, 2, *gate.preload)
        driver = services.graphc(*job, "--scheduler", scheduler.address, "--cluster-timeout", 5)
        gate.holder(driver)
        if victim == "driver":
            driver.kill()
            driver.wait()
        else:
            scheduler.kill()
            assert driver.wait(100) == 1
            assert "scheduler went away" in driver.log()
            assert "Traceback" not in driver.log()
            for worker in workers:
                worker.kill()
        logs.append(driver.log())
        assert not (tmp_path / "out" / "_SUCCESS").exists()
    logs.append(command(*job).stderr)
    assert "reading: reused" in logs[1]
    assert "ingest: reusing" in logs[2]
    assert "finding components: reused" in logs[2]
    assert "components: reusing" in logs[3]
    assert "hierarchy: reused" in logs[3]
    assert_finished(tmp_path / "out", undisturbed)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_no_process_and_a_second_run_is_refused(services, gate, job, tmp_path, undisturbed, stop):
    gate.hold("cluster", GATES["cluster"])
    services.env["DASK_DISTRIBUTED__WORKER__PRELOAD"] = repr([str(gate.preload[1])])
    services.env["TMPDIR"] = str(services.folder)
    driver = services.graphc(*job, "--workers", 2)
    gate.holder(driver)
    with pytest.raises(graphc.GraphCError, match=f"in use by another run .process {driver.pid}"):
        graphc.run(job[1], job[3], effort="low")
    family = psutil.Process(driver.pid).children(recursive=True)
    driver.send_signal(stop)
    assert driver.wait(60) == (-stop if stop == signal.SIGKILL else 1)
    wait_for(lambda: not any(map(is_alive, family)), 20)
    assert len(family) >= 2
    assert "Traceback" not in driver.log()
    graphc.run(job[1], job[3], effort="low")
    assert_finished(tmp_path / "out", undisturbed)


def test_a_night_on_s3_outlasts_a_worker_and_the_driver(services, gate, s3, bench, dump):
    rows, out = dump.read_text().splitlines(keepends=True), "s3://bucket/clusters"
    services.env["GRAPHC_STORAGE_OPTIONS"] = json.dumps(s3.options)
    services.workers(scheduler := services.scheduler(), 2, *gate.preload)
    job = ["run", "s3://bucket/lake", "--out", out, "--previous", out, "--effort", "low"]
    job += ["--scheduler", scheduler.address]
    s3.fs.pipe("bucket/lake/1.csv", (older := "".join(rows[:-600])).encode())
    command(*job, env=services.env)
    s3.fs.pipe("bucket/lake/2.csv", "".join(rows[-600:]).encode())
    gate.hold("cluster", "join_by_order")
    services.with_id(gate.holder(driver := services.graphc(*job))).kill()
    gate.hold("cluster", "write_labels")
    gate.holder(driver)
    driver.kill()
    driver.wait()
    yesterday = bench.run(older, effort="low")
    assert graphc.open(out, storage_options=s3.options).labels() == yesterday.labels()
    gate.hold()
    assert "changes   vertices: " in command(*job, env=services.env).stdout
    run, today = graphc.open(out, storage_options=s3.options), bench.run(dump, previous=yesterday, effort="low")
    assert all(run.table(name) == today.table(name) for name in ("labels", "clusters", "changes"))
