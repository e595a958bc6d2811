"""Run a graphc command on Dask workers that are Slurm jobs, and cancel them when it ends. `slurm.sh` calls this.

The partition, the account and all else that is not an argument here come from dask-jobqueue's own settings.
"""

import argparse
import os
import signal
import socket
import subprocess
import sys

from dask_jobqueue import SLURMCluster
from distributed.security import Security

_NO_DASHBOARD = "127.0.0.1:0"


def main() -> int:
    """Start the cluster, run the command on it, and return the command's exit code."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workers", type=int, required=True)
    parser.add_argument("--cores", type=int, required=True, help="of each worker")
    parser.add_argument("--memory", required=True, help="of each worker")
    parser.add_argument("--walltime", required=True, help="of each worker")
    parser.add_argument("command", nargs="+")
    given, interface = parser.parse_args(), os.environ.get("INTERFACE")
    # Without an interface, each worker listens on the address from which it reaches this node's name.
    address = {"interface": interface} if interface else {"host": socket.gethostname()}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # So that scancel closes the cluster too.
    with SLURMCluster(
        n_workers=given.workers,
        cores=given.cores,
        memory=given.memory,
        walltime=given.walltime,
        processes=1,
        job_name="graphc-worker",
        interface=interface,
        security=Security(),
        local_directory=os.environ.get("DASK_TEMPORARY_DIRECTORY", "/var/tmp"),
        worker_extra_args=["--no-dashboard", "--dashboard-address", _NO_DASHBOARD],
        scheduler_options={**address, "dashboard": False, "dashboard_address": _NO_DASHBOARD},
    ) as cluster:
        return subprocess.run([*given.command, "--scheduler", cluster.scheduler_address]).returncode


if __name__ == "__main__":
    sys.exit(main())
