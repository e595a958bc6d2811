"""Measure the most memory that this process holds during a run. A worker may serve many runs in its life."""

import contextlib
import math
import os
import re
import socket
import time
from pathlib import Path

import psutil

_REMEMBERED_RUNS = 64

_SECONDS_BETWEEN_LOOKS = 0.02
_last_looks: dict[str, float] = {}
_by_run: dict[str, tuple[int, int]] = {}  # The process's high-water mark as the run began, and the run's peak so far.


def _resident() -> tuple[int, int]:
    """Return the bytes that this process holds now, and the most that it ever has as far as the system tells."""
    with contextlib.suppress(OSError, KeyError):
        kilobytes = dict(re.findall(r"(VmRSS|VmHWM):\s*(\d+)", Path("/proc/self/status").read_text()))
        return 1024 * int(kilobytes["VmRSS"]), 1024 * int(kilobytes["VmHWM"])
    now = int(psutil.Process().memory_info().rss)
    return now, now


def glance_at_memory(run_id: str) -> None:
    """Call `note_memory`, unless that was done for this run a moment ago."""
    if time.monotonic() - _last_looks.get(run_id, -math.inf) > _SECONDS_BETWEEN_LOOKS:
        _last_looks.clear()
        _last_looks[run_id] = time.monotonic()
        note_memory(run_id)


def note_memory(run_id: str) -> tuple[str, int]:
    """Look at this process's memory, and return a name for the process and its peak since the run's first look.

    The peak is exact if the process has never been larger. Otherwise it is the most that was seen at any look.
    """
    now, high_water = _resident()
    at_start, peak = _by_run.get(run_id, (high_water, 0))
    _by_run[run_id] = at_start, (peak := max(peak, high_water if high_water > at_start else now))
    for old in list(_by_run)[:-_REMEMBERED_RUNS]:
        _by_run.pop(old, None)
    return f"{socket.gethostname()}:{os.getpid()}", peak
