"""Find the memory limit and the scratch folder of this machine, where Dask would get them wrong."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil

_MEMBERSHIPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
_LIMIT_FILES = {"": ("memory.max", "memory.high"), "memory": ("memory.limit_in_bytes",)}  # Versions 2 and 1.
_DISK_FALLBACK = "/var/tmp"


def _group_limits() -> Iterator[int]:
    """Yield the memory limits of this process's control group and of those above it.

    Dask reads only the root group, which is right in a container. systemd and Slurm set a limit further down.
    """
    lines = _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []
    for _, controllers, name in (line.split(":", 2) for line in lines):
        for controller in _LIMIT_FILES.keys() & controllers.split(","):
            group = Path(name.lstrip("/"))
            for file in (folder / file for folder in (group, *group.parents) for file in _LIMIT_FILES[controller]):
                with contextlib.suppress(OSError, ValueError):  # It is absent, or holds "max".
                    yield int((_GROUPS / controller / file).read_text())


def _slurm_limits() -> Iterator[int]:
    """Yield the memory limits in Slurm's variables. Slurm may enforce them by watching, with no control group."""
    with contextlib.suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_NODE"]) << 20
    with contextlib.suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) << 20


def memory_limit(ceiling: int) -> int:
    """Return the bytes that this process may use: the least of `ceiling` and any limit that is set on it."""
    return min(limit for limit in (ceiling, *_group_limits(), *_slurm_limits()) if limit > 0)


def is_in_memory(folder: str) -> bool:
    """Say whether a folder is on a file system that keeps its files in memory."""
    mounts = [
        mount for mount in psutil.disk_partitions(all=True) if Path(folder).resolve().is_relative_to(mount.mountpoint)
    ]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)  # A later mount hides.
    return nearest is not None and nearest.fstype in ("tmpfs", "ramfs")


def scratch_parent() -> str:
    """Return the folder for scratch files: the temporary folder, unless that is memory and there is a disk."""
    usual = tempfile.gettempdir()
    is_better = is_in_memory(usual) and os.access(_DISK_FALLBACK, os.W_OK) and not is_in_memory(_DISK_FALLBACK)
    return _DISK_FALLBACK if is_better else usual
