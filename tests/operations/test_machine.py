"""Full disks, read-only places, little memory and no root."""

import contextlib
import gc
import importlib
import os
import resource
import shutil
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import psutil
import pytest

import graphc
from graphc_core.runtime.kernel_cache import cache_root
from graphc_pipeline.execution.resources import memory
from graphc_pipeline.execution.tasks.running import Assignment, TaskResources, execute
from graphc_pipeline.execution.tasks.task import Task
from graphc_pipeline.stages.cluster import building
from graphc_pipeline.storage.store import Store
from tests.support.processes import ROOT, command

pytestmark = pytest.mark.slow


def as_nobody():
    """Runs a command as a user who may read everything, and write only what everyone may."""
    if os.geteuid():
        return []
    prefix = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
    prefix += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    if not shutil.which("setpriv") or subprocess.run([*prefix, "true"]).returncode:
        pytest.skip("root cannot be given up here")
    return prefix


def test_a_file_size_limit_is_a_clear_error_and_spares_the_old_result(dump, tmp_path, undisturbed):
    job = [
        "run",
        dump,
        "--out",
        shutil.copytree(dump.with_name("out"), tmp_path / "out"),
        "--overwrite",
        "--effort",
        "low",
    ]
    done = command(
        *job, "--neutral", "drop", code=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (500_000,) * 2)
    )
    assert "Free some space" in done.stderr
    assert graphc.open(tmp_path / "out").labels() == undisturbed


def test_a_full_disk_is_a_clear_error_and_the_run_resumes_once_there_is_room(dump, tmp_path, undisturbed):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-m", "true"], capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root")
    (tmp_path / "disk").mkdir()
    script = """mount -t tmpfs -o size=1500k none disk && ! "$@" && test ! -e disk/out/_SUCCESS &&
                mount -o remount,size=100m disk && "$@" && cp -r disk/out out"""
    prefix = ["unshare", "-m", "sh", "-c", script, "sh"]
    done = command(
        "run", dump, "--out", "disk/out", "--effort", "low", "--partition-size", "300kB", prefix=prefix, cwd=tmp_path
    )
    assert "No space left on device" in done.stderr
    assert "reading: reused" in done.stderr
    assert graphc.open(tmp_path / "out").labels() == undisturbed


def test_it_runs_without_root_on_a_read_only_install_and_home(dump, tmp_path, undisturbed):
    home, scratch = tmp_path / "home", tmp_path / "scratch"
    shutil.copytree(cache_root(), home / ".cache/graphc")
    for path in [home, *home.rglob("*")]:
        path.chmod(0o555)
    scratch.mkdir()
    scratch.chmod(0o777)
    more = {
        "prefix": as_nobody(),
        "cwd": home,
        "env": {"HOME": str(home), "TMPDIR": str(scratch), "XDG_CACHE_HOME": "", "NUMBA_CACHE_DIR": ""},
    }
    assert "cannot write: Permission denied" in command("run", dump, "--out", home / "out", code=2, **more).stderr
    assert "compiling" not in command("run", dump, "--out", scratch / "out", "--effort", "low", **more).stderr
    assert graphc.open(scratch / "out").labels() == undisturbed


def test_the_first_run_says_that_it_is_compiling_and_the_second_does_not(tmp_path):
    (tmp_path / "in").write_text("a b -1\n")
    graphc.ingest(tmp_path / "in", tmp_path / "first")
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    logs = [
        command("components", tmp_path / name, env={"NUMBA_CACHE_DIR": str(tmp_path)}).stderr
        for name in ("first", "second")
    ]
    assert ["compiling" in log for log in logs] == [True, False]


def test_a_finished_task_frees_its_arguments_without_the_garbage_collector():
    given = np.zeros(9)
    watched = weakref.ref(given)
    assignment = Assignment(
        "run", Task(lambda *_: 1, (), is_checkpointed=False, hints=(given,)), Store("memory://"), ""
    )
    gc.disable()
    try:
        assert execute(assignment, TaskResources(2), lambda share, pinned=assignment: None).result == 1
        del given, assignment
        assert watched() is None
    finally:
        gc.enable()


def test_edges_that_do_not_fit_are_mapped_from_disk_with_the_same_labels(bench, monkeypatch, caplog):
    draw = np.random.default_rng(0)
    pairs = draw.integers(3000, size=(400_000, 2)).tolist()
    path = bench.file("".join(f"{u} {v} {1 if (u + v) % 5 else -1}\n" for u, v in pairs))
    expected, folder = bench.run(path, effort="low", partition_size="1MB").labels(), bench.out
    monkeypatch.setattr(memory, "_USABLE_FRACTION", 1e-12)
    monkeypatch.setattr(memory, "RESERVED_BYTES", -20_000_000)
    monkeypatch.setattr(building, "_READ", 1 << 20)
    with caplog.at_level("INFO", "graphc"):
        assert (
            graphc.cluster(
                folder, bench.folder / "mapped", effort="low", client=bench.client, cluster_timeout=0
            ).labels()
            == expected
        )
    assert "refining: mapping the edges from the local disk" in caplog.text

    monkeypatch.setattr(memory, "RESERVED_BYTES", -100_000)
    with pytest.raises(
        graphc.InputError, match=r"3,000 vertices.* needs a worker with \d.* has \d.*`memory_limit` \(of"
    ):
        graphc.cluster(folder, bench.folder / "refused", client=bench.client, cluster_timeout=0)
    assert not list((bench.folder / "refused").rglob("*.checkpoint"))


def test_a_second_install_of_the_same_code_compiles_nothing(dump, undisturbed, tmp_path):
    for package in ("graphc_core", "ingestion/graphc_ingestion", "pipeline/graphc_pipeline", "jobs/graphc"):
        origin = Path(importlib.import_module(package.rpartition("/")[2]).__file__).parent
        shutil.copytree(origin, tmp_path / origin.name, copy_function=shutil.copyfile)
    assert "compiling" not in command("run", dump, "--out", "out", "--effort", "low", cwd=tmp_path).stderr
    assert (tmp_path / "graphc_core/__pycache__").exists() or sys.dont_write_bytecode


@pytest.mark.parametrize("has_certificates", [False, True])
def test_local_commands_run_under_the_dask_settings_of_a_tls_cluster(tmp_path, has_certificates):
    if has_certificates:
        subprocess.run([ROOT / "deploy/make-certificates.sh", tmp_path / "tls"], check=True, capture_output=True)
    (tmp_path / "dask.yaml").write_text((ROOT / "deploy/dask.yaml").read_text().replace("/etc/graphc", str(tmp_path)))
    (tmp_path / "in").write_text("a b -1\n")
    more = {"cwd": tmp_path, "env": {"DASK_CONFIG": str(tmp_path / "dask.yaml")}}
    log = command("run", "in", "--out", "out", *["--workers", 1] * has_certificates, **more).stderr
    assert ("plain TCP on loopback" in log) != has_certificates


@pytest.mark.parametrize(
    "env", [{"SLURM_MEM_PER_NODE": "200"}, {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "2"}]
)
def test_a_slurm_memory_limit_is_seen(dump, tmp_path, env):
    assert "the largest has 210 MB" in command("run", dump, "--out", tmp_path, env=env, code=2).stderr


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/jobs/7/step", {"jobs/7/step/memory.max": "max", "jobs/7/memory.max": 500, "jobs/memory.high": 900}),
        ("3:cpu:/x\n2:memory:/jobs/7", {"memory/jobs/memory.limit_in_bytes": 500, "memory/x/memory.limit_in_bytes": 1}),
    ],
)
def test_the_tightest_control_group_above_the_process_is_its_limit(bench, monkeypatch, membership, files):
    from graphc_pipeline.execution.resources import machine

    for name, limit in files.items():
        bench.file(f"{limit}\n", name)
    monkeypatch.setattr(machine, "_MEMBERSHIPS", bench.file(membership))
    monkeypatch.setattr(machine, "_GROUPS", bench.folder)
    assert (machine.memory_limit(1000), machine.memory_limit(400)) == (500, 400)


def test_scratch_files_avoid_a_temporary_folder_that_is_memory(monkeypatch):
    from graphc_pipeline.execution.resources import machine

    if not Path("/dev/shm").is_mount() or Path("/var/tmp").is_mount():
        pytest.skip("this needs /dev/shm in memory and /var/tmp on disk")
    for usual, chosen in (("/dev/shm", "/var/tmp"), (str(ROOT), str(ROOT))):
        monkeypatch.setattr("tempfile.tempdir", usual)
        assert machine.scratch_parent() == chosen


def test_keeping_a_copy_of_a_large_remote_part_takes_no_memory(tmp_path):
    script = """if True:
        import sys, numpy, psutil
        from graphc_pipeline.execution.resources.scratch import Scratch
        from graphc_pipeline.execution.resources.part_cache import PartCache
        from graphc_pipeline.storage.store import Store
        before, size = psutil.Process().memory_info().rss, 600 << 20
        scratch = Scratch(sys.argv[1], before + (100 << 20), must_map_arcs=True)
        part = {"path": "edges", "bytes": size, "crc32": 0}
        PartCache(Store("memory://out"), scratch).note_written(part, [scratch.zeros(size, numpy.uint8).data])
        peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
        print((int(peak.split()[1]) * 1024 - before) / size)
    """
    assert float(subprocess.check_output([sys.executable, "-c", script, tmp_path])) < 0.5


@pytest.mark.parametrize(
    ("may_pause", "own", "is_mapped"),
    [(True, 11e9, False), (True, 13e9, True), (False, 13e9, False), (False, 15e9, True)],
)
def test_arcs_are_mapped_first_and_the_rest_before_dask_would_step_in(tmp_path, monkeypatch, may_pause, own, is_mapped):
    from graphc_pipeline.execution.resources import scratch

    monkeypatch.setattr(scratch, "_anonymous_memory", lambda: own)
    with contextlib.closing(scratch.Scratch(str(tmp_path), 20e9, must_map_arcs=True, may_pause=may_pause)) as room:
        assert not room.zeros_for_arcs(1 << 20, np.uint8).flags.owndata
        assert room.zeros(1 << 20, np.uint8).flags.owndata != is_mapped


def test_a_part_whose_pages_are_released_takes_no_memory_and_can_still_be_read(tmp_path):
    def work(context):
        numbers = context.array(context.save_arrays("numbers", np.arange(1 << 23)))
        total, held = int(numbers.sum()), psutil.Process().memory_info().shared
        context.space.release_pages()
        return (held - psutil.Process().memory_info().shared) / numbers.nbytes, total, int(numbers.sum())

    assignment = Assignment("run", Task(work, ()), Store(tmp_path), "work")
    freed, *totals = execute(assignment, TaskResources(1), lambda share: None).result
    assert freed > 0.9
    assert totals == [sum(range(1 << 23))] * 2


def test_what_a_large_task_frees_is_kept_for_its_own_kind_and_given_back_before_a_small_one(monkeypatch):
    from graphc_pipeline.execution.dask_adapter import worker

    class Host:
        """Stands for a Dask worker."""

    host, events = Host(), []
    monkeypatch.setattr(worker, "_last_large", weakref.WeakKeyDictionary())
    monkeypatch.setattr(worker, "release_free_memory", lambda: events.append("release"))
    monkeypatch.setattr(worker, "_resources_for", lambda *_: TaskResources(1))

    def work(context, name, small_one_meanwhile):
        events.append(name)
        if small_one_meanwhile:
            run("small", 0)

    def run(name, size, small_one_meanwhile=False):
        task = Task(work, (name, small_one_meanwhile), size, is_checkpointed=False)
        assert not worker._execute(host, name, Assignment("run", task, Store("memory://out"), "work")).error

    run("large", 1 << 30)
    run("large", 1 << 30, small_one_meanwhile=True)
    run("small", 0)
    run("small", 0)
    assert events == ["release", "large", "large", "release", "small", "release", "small", "small"]


def test_dask_settings_that_cannot_be_used_are_named(dump, tmp_path):
    (tmp_path / "broken.yaml").write_text("a: [")
    for settings, cause in ((tmp_path / "broken.yaml", "broken.yaml"), (ROOT / "deploy/dask.yaml", "TLS certificates")):
        job = ["ingest", dump, "--out", tmp_path / "out", "--scheduler", "tls://127.0.0.1:1"]
        assert cause in command(*job, env={"DASK_CONFIG": str(settings)}, code=2).stderr


@pytest.mark.parametrize(("error", "is_logged"), [(TimeoutError, False), (ValueError, True)])
def test_a_timer_that_nobody_waits_for_is_not_printed(client, caplog, error, is_logged):
    client.cluster.loop.asyncio_loop.create_future().set_exception(error())
    gc.collect()
    assert ("never retrieved" in caplog.text) == is_logged
