"""What this machine grants a process, where Dask would not notice."""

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
    """Dask reads only the root group, which is right in a container. systemd and Slurm set a limit further down."""
    lines = _MEMBERSHIPS.read_text().splitlines() if _MEMBERSHIPS.exists() else []
    for _, controllers, name in (line.split(":", 2) for line in lines):
        for controller in _LIMIT_FILES.keys() & controllers.split(","):
            group = Path(name.lstrip("/"))
            for file in (folder / file for folder in (group, *group.parents) for file in _LIMIT_FILES[controller]):
                with contextlib.suppress(OSError, ValueError):  # It is absent, or holds "max".
                    yield int((_GROUPS / controller / file).read_text())


def _slurm_limits() -> Iterator[int]:
    """Slurm may enforce its limit by watching, with no control group."""
    with contextlib.suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_NODE"]) << 20
    with contextlib.suppress(KeyError, ValueError):
        yield int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"]) << 20


def memory_limit(ceiling: int) -> int:
    return min(limit for limit in (ceiling, *_group_limits(), *_slurm_limits()) if limit > 0)


def is_in_memory(folder: str) -> bool:
    mounts = [
        mount for mount in psutil.disk_partitions(all=True) if Path(folder).resolve().is_relative_to(mount.mountpoint)
    ]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)  # A later mount hides.
    return nearest is not None and nearest.fstype in ("tmpfs", "ramfs")


def scratch_parent() -> str:
    """The temporary folder, unless that is memory and there is a disk to be had: scratch files must relieve memory."""
    usual = tempfile.gettempdir()
    is_better = is_in_memory(usual) and os.access(_DISK_FALLBACK, os.W_OK) and not is_in_memory(_DISK_FALLBACK)
    return _DISK_FALLBACK if is_better else usual
