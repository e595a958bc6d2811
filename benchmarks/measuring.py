"""Time a whole command, watch the memory of all its processes, and print tables."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil

_SAMPLE_SECONDS = 0.05


class Measured(NamedTuple):
    seconds: float
    gigabytes: float  # The peak of the resident memory of all processes together.
    process_gigabytes: float  # The most that any one of them ever held, by the kernel's own high-water mark.
    disk_gigabytes: float  # The most that the temporary folder's disk filled up by.
    result: dict[str, Any]  # The JSON that the command printed. Empty if it failed or ran out of time.


def _memory(processes: Iterable[psutil.Process]) -> tuple[int, int]:
    """What they hold now, and the highest peak of any."""
    total = highest = 0
    for process in processes:
        with contextlib.suppress(psutil.Error, OSError, IndexError):
            total += process.memory_info().rss
            highest = max(highest, peak_memory(process.pid))
    return total, highest


def peak_memory(process: int) -> int:
    """Unlike getrusage, this leaves out the parent process."""
    return 1024 * int(Path(f"/proc/{process}/status").read_text().partition("VmHWM:")[2].split()[0])


def measure(module: str, *arguments: object, cores: int | None = None, limit: float | None = None) -> Measured:
    """Run `python -m module`, pinned to so many `cores`. With a time `limit` it is also allowed to fail."""

    def pin() -> None:
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])

    command, peaks = [sys.executable, "-m", module, *map(str, arguments)], [(0, 0)]
    with tempfile.TemporaryFile() as output:
        started = time.perf_counter()
        process = psutil.Popen(command, stdout=output, cwd=Path(__file__).parents[1], preexec_fn=pin if cores else None)
        family, listed, free = [process], 0.0, [shutil.disk_usage(tempfile.gettempdir()).free]
        while process.poll() is None and not (limit and time.perf_counter() - started > limit):
            if time.perf_counter() - listed > 1:  # Listing children reads the whole process table.
                with contextlib.suppress(psutil.Error):
                    family, listed = [process, *process.children(recursive=True)], time.perf_counter()
            free.append(shutil.disk_usage(tempfile.gettempdir()).free)
            peaks.append(_memory(family))
            time.sleep(_SAMPLE_SECONDS)
        seconds = time.perf_counter() - started
        if process.poll() is None:
            process.kill()
        if (code := process.wait()) and not limit:
            raise subprocess.CalledProcessError(code, command)
        output.seek(0)
        together, alone = (max(column) / 1e9 for column in zip(*peaks, strict=True))
        return Measured(
            seconds, together, alone, (free[0] - min(free)) / 1e9, {} if code else json.loads(output.read())
        )


def graphc(*arguments: object, cores: int | None = None) -> Measured:
    return measure("graphc", *arguments, "--json", "--quiet", cores=cores)


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(titles: Sequence[str]) -> None:
    print()
    print_row(*titles)
    print_row("---", *["---:"] * (len(titles) - 1))
