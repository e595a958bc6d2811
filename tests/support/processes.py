"""Real processes for the tests: the command, Dask schedulers and workers, and S3. All are on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
GRAPHC = [sys.executable, "-m", "graphc"]


def command(*arguments, code=0, env=None, prefix=(), **more):
    line = [*prefix, *GRAPHC, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, timeout=400, env=os.environ | (env or {}), **more)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Services:
    """Starts processes, each in a working folder of its own, and ends those that it started."""

    def __init__(self, folder):
        self.folder, self.started, self.env = folder, [], {}

    def start(self, *line, env=None):
        home = self.folder / f"process-{len(self.started)}"
        home.mkdir(parents=True)
        with (home / "log").open("w") as log:
            process = psutil.Popen(
                list(map(str, line)), cwd=home, stdout=log, stderr=log, env=os.environ | self.env | (env or {})
            )
        process.home, process.log = home, (home / "log").read_text
        self.started.append(process)
        return process

    def graphc(self, *arguments):
        return self.start(*GRAPHC, *arguments)

    def scheduler(self, protocol="tcp"):
        process = self.start(
            *(sys.executable, "-m", "dask", "scheduler", "--host", "127.0.0.1", "--port", 0, "--protocol", protocol),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", "address.json"),
        )
        file = self.folder / f"process-{len(self.started) - 1}" / "address.json"
        wait_for(lambda: file.exists() and file.read_text().strip().endswith("}"))
        process.address = json.loads(file.read_text())["address"]
        return process

    def worker(self, scheduler, *more, env=None):
        return self.start(
            *(
                sys.executable,
                "-m",
                "dask",
                "worker",
                scheduler.address,
                "--host",
                "127.0.0.1",
                "--nthreads",
                1,
                "--no-nanny",
            ),
            *("--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--local-directory", ".", *more),
            env=env,
        )

    def workers(self, scheduler, count, *more):
        """Returns once all have joined."""
        workers = [self.worker(scheduler, *more) for _ in range(count)]
        wait_for(lambda: all("Registered to" in worker.log() for worker in workers))
        return workers

    def with_id(self, pid):
        return next(process for process in self.started if process.pid == pid)

    def close(self):
        for process in self.started:
            with contextlib.suppress(psutil.NoSuchProcess):
                for member in [*process.children(recursive=True), process]:
                    member.kill()
            process.wait()


class Gate:
    """Holds tasks on the workers that were started with its `preload`."""

    preload = ("--preload", ROOT / "tests/support/gate.py")

    def __init__(self, services):
        services.folder.mkdir(exist_ok=True)
        self._path, self._turn = services.folder / "gate", 0
        services.env["TEST_GATE"] = str(self._path)

    def hold(self, stage="nothing", task="nothing", after=0):
        """Lets go of what was held before."""
        self._turn += 1
        self._path.with_suffix(".new").write_text(f"{stage} {task} {after} {self._turn}")
        self._path.with_suffix(".new").replace(self._path)

    def holder(self, driver):
        """Waits until a worker is inside a held task, and returns its process id."""
        marks = f"held-{self._turn}-*"
        wait_for(lambda: any(self._path.parent.glob(marks)) or driver.poll() is not None)
        assert driver.poll() is None, driver.log()
        return int(next(self._path.parent.glob(marks)).name.rpartition("-")[2])

    def ran(self):
        """The names of all tasks that have been let through."""
        return self._path.with_name("ran").read_text().split()
