import json
import subprocess
import sys

import pytest

import graphc
from graphc_pipeline.execution.tasks import shuffle
from graphc_pipeline.execution.tasks.engine import InlineEngine
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.storage import lease
from graphc_pipeline.storage.store import Store
from tests.support.emulators import SECRET
from tests.support.folders import LASTING
from tests.support.processes import ROOT, command, free_port

pytestmark = pytest.mark.slow


def test_s3_to_s3_over_tls_with_a_failing_store(services, s3, dump, undisturbed, tmp_path):
    subprocess.run([ROOT / "deploy/make-certificates.sh", tmp_path / "tls"], check=True, capture_output=True)
    settings = (ROOT / "deploy/dask.yaml").read_text().replace("/etc/graphc/tls", str(tmp_path / "tls"))
    (tmp_path / "dask.yaml").write_text(settings)
    services.env["DASK_CONFIG"] = str(tmp_path / "dask.yaml")
    scheduler = services.scheduler("tls")
    services.workers(scheduler, 2)
    s3.fs.put(str(dump), "bucket/in/ratings.csv")
    job = ["run", "s3://bucket/in/*.csv", "--out", "s3://bucket/out", "--effort", "low", "--partition-size", "1MB"]
    job += ["--scheduler", scheduler.address, "--cluster-timeout", 5]
    options = {"GRAPHC_STORAGE_OPTIONS": json.dumps(s3.options)}

    stranger = subprocess.run(
        [sys.executable, "-m", "graphc", *map(str, job), "--storage-options", json.dumps(s3.options)],
        capture_output=True,
        text=True,
    )
    assert stranger.returncode
    assert "ingest: done" not in stranger.stderr
    (s3.home / "flaky").touch()
    done = command(*job, env=services.env | options)
    (s3.home / "flaky").unlink()
    assert s3.log().count("failed on purpose") > 10
    assert graphc.open("s3://bucket/out", storage_options=s3.options).labels() == undisturbed
    assert {path.split("/")[3] for path in s3.fs.find("bucket/out/_graphc")} == LASTING
    assert "up to date" in command(*job, env=options).stderr
    said = [done.stdout, done.stderr, stranger.stderr, *(process.log() for process in services.started[1:])]
    assert not any(SECRET in text for text in said)
    assert not any(SECRET.encode() in content for content in s3.fs.cat(s3.fs.find("bucket/out")).values())


def test_credentials_in_a_url_are_used_but_never_shown(s3, bench):
    s3.fs.pipe("bucket/edges.txt", b"a b -1\n")
    place, options = "s3://dummy-key-id:url-s3cret@bucket", {"endpoint_url": s3.options["endpoint_url"]}
    summary = graphc.ingest(
        f"{place}/edges.txt", bench.folder / "out", client=bench.client, storage_options=options
    ).summary
    assert summary["inputs"][0]["path"] == "s3://bucket/edges.txt"
    with pytest.raises(graphc.InputError, match=r"^s3://bucket/absent: no such file"):
        graphc.ingest(f"{place}/absent", bench.folder / "out", storage_options=options)
    with pytest.raises(graphc.InputError, match="bucket or container exist"):
        graphc.ingest(f"{place}/edges.txt", "s3://no-such-bucket/out", storage_options=s3.options)


def test_a_claim_from_another_machine_blocks_only_while_it_beats(s3, monkeypatch):
    monkeypatch.setattr(lease, "_HEARTBEAT_SECONDS", 0.1)
    store = Store("s3://bucket/out", s3.options)
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(lease, "_process_table", lambda: "another machine")
        first = lease.Lease(store).__enter__()
    with pytest.raises(graphc.GraphCError, match="in use by another run"):
        lease.Lease(store).__enter__()
    first._released.set()  # Its machine goes silent.
    first._beater.join()
    monkeypatch.setattr(lease, "_EXPIRY_SECONDS", 0.3)
    with lease.Lease(store), pytest.raises(graphc.GraphCError, match="took the folder over"):
        first.check(afresh=True)


def spill(context, index, buckets):
    import numpy as np

    keys = np.arange(buckets, dtype=np.int32)
    return shuffle.save_by_key(context, "keys", keys, buckets, 1000 * keys + index)


def test_requests_on_an_object_store_grow_with_the_tasks_and_not_their_square(tmp_path, monkeypatch):
    store, tasks, reads = Store(f"memory://{tmp_path.name}"), 200, []
    engine = InlineEngine(store, 1)
    files = engine.run("map", [Task(spill, (index, tasks)) for index in range(tasks)])
    monkeypatch.setattr(store, "read", lambda *at, read=store.read, **more: reads.append(at) or read(*at, **more))
    for bucket, segments in enumerate(shuffle.regroup(engine, files, tasks)):
        assert shuffle.read_columns(store, segments)[0].tolist() == [1000 * bucket + index for index in range(tasks)]
    assert len(reads) < 2 * shuffle.FAN * tasks


def test_clusters_that_cannot_do_the_job_are_errors(services, dump, tmp_path):
    def fails(address, cause, timeout):
        with pytest.raises(graphc.GraphCError, match=cause) as caught:
            graphc.run(dump, tmp_path / "out", scheduler=address, cluster_timeout=timeout)
        assert not isinstance(caught.value, graphc.InputError)

    fails(f"tcp://127.0.0.1:{free_port()}", "Cannot reach the Dask scheduler .* within 1 s", 1)
    scheduler = services.scheduler()
    fails(scheduler.address, "no workers for 2 s", 2)
    preloads = {
        "version 0.0.1 of graphc": "import graphc_core; graphc_core.__version__ = '0.0.1'",
        "version 0 of graphc's code": "import graphc_pipeline.install as i; i.code_digest = lambda: 0",
        "cannot see": "from graphc_pipeline.storage.store import Store; Store.entry = lambda *_: None",
    }
    for cause, code in preloads.items():
        (tmp_path / "preload.py").write_text(code)
        (worker,) = services.workers(scheduler, 1, "--preload", tmp_path / "preload.py")
        fails(scheduler.address, cause, 60)
        worker.kill()
        worker.wait()
    assert not (tmp_path / "out" / "vertices").exists()
